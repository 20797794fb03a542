import { posix } from 'node:path';
import { LogLevel } from '../../api/options';
import type { ResolvedPath } from '../../api/payloads';
import { errorCode } from '../../support/errors';
import { permit } from './path-gate';
import type { Scope } from './scope';

export async function makeFolder(scope: Scope, target: ResolvedPath): Promise<void> {
  const { visitor } = scope;
  const claim = visitor.hub.claims.takeNow(scope.placeOf(target), { kind: 'shared' });
  await scope.storage.mkdir(target.path).finally(() => claim.release());
  scope.noteFolder(target);
  await visitor.announce('ftp:mkdir', scope.eventFor(target));
  scope.log(LogLevel.INFO, `Made the folder ${target.path}`, { event: 'mkdir', path: target.path });
}

export async function removeFolder(scope: Scope, target: ResolvedPath): Promise<void> {
  await scope.storage.rmdir(target.path);
  scope.knownFolders.clear();
  scope.visitor.hub.authorship.noteChange(scope.placeOf(target));
  await scope.visitor.announce('ftp:rmdir', scope.eventFor(target));
  scope.log(LogLevel.INFO, `Removed the folder ${target.path}`, { event: 'rmdir', path: target.path });
}

/** Each missing parent passes the gate as if the client had asked for it. */
export async function makeParents(scope: Scope, path: string, onMade?: (folder: ResolvedPath) => void): Promise<void> {
  const missing = await findMissingParents(scope, path);
  for (const folder of missing) await permit(scope, folder, 'mkdir');
  for (const folder of missing) {
    try {
      await makeFolder(scope, folder);
      onMade?.(folder);
    } catch (error) {
      // Another client has just made it.
      if (errorCode(error) !== 'EEXIST') throw error;
    }
  }
}

/** Runs `work` a second time if it fails because a folder that was taken for granted has gone. */
export async function despiteLostParent<Result>(
  scope: Scope,
  path: string,
  work: () => Promise<Result>,
  onMade?: (folder: ResolvedPath) => void,
): Promise<Result> {
  try {
    return await work();
  } catch (error) {
    if (errorCode(error) !== 'ENOENT') throw error;
    scope.knownFolders.clear();
    await makeParents(scope, path, onMade);
    return work();
  }
}

/** Outermost first. Below a missing folder there is no need to look, and in an object store each look is a request. */
async function findMissingParents(scope: Scope, path: string): Promise<ResolvedPath[]> {
  const { storage, knownFolders } = scope;
  const unknown: ResolvedPath[] = [];
  for (let folder = posix.dirname(path); folder !== '/'; folder = posix.dirname(folder)) {
    const target = scope.targetAt(folder);
    if (storage.traits.isAtomic && knownFolders.has(target.storagePath)) break;
    unknown.unshift(target);
  }
  const innermost = unknown.at(-1);
  if (!innermost || (!storage.traits.isAtomic && (await storage.find(innermost.path)))) return [];
  for (const [index, folder] of unknown.entries()) {
    if (!(await storage.find(folder.path))) return unknown.slice(index);
    scope.noteFolder(folder);
  }
  return [];
}
