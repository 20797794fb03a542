// The one way from a client's name to storage: normalised once, checked once, and the same value goes everywhere.
import type { Operation } from '../../api/account';
import type { ResolvedPath } from '../../api/payloads';
import { childPath } from '../../storage/storage';
import type { Eventually } from '../../support/eventually';
import { Failure } from '../failure';
import { IS_WINDOWS, resolvePath } from './paths';
import type { Scope } from './scope';

const MOST_ENTRIES_CHECKED_FOR_RENAME = 10_000;

/** On Windows it always does, since a custom file system gets its paths joined by that platform's rules too. */
export function backslashSeparates({ visitor }: Scope): boolean {
  return IS_WINDOWS || visitor.settings.backslashAsSeparator === true;
}

export function locate(scope: Scope, name: string): ResolvedPath {
  const { cwd, fs } = scope.visitor.connection;
  // An adapter that says what it is knows its own names. Any other may well pass them on to the disk.
  const windowsNames = IS_WINDOWS && (scope.isOnDisk || fs.ftpFeatures === undefined);
  return scope.targetAt(resolvePath(cwd, name, { backslashSeparates: backslashSeparates(scope), windowsNames }));
}

/** May throw as well as reject. */
export function admit(scope: Scope, name: string, operation: Operation): Eventually<ResolvedPath> {
  const target = locate(scope, name);
  // Without a hook to ask, an allowed request has nothing to wait for.
  if (!scope.visitor.settings.authorize && !findRule(scope, target, operation)) return target;
  return permit(scope, target, operation).then(() => target);
}

export async function permit(scope: Scope, target: ResolvedPath, operation: Operation): Promise<void> {
  const obstacle = await findObstacle(scope, target, operation);
  if (obstacle) throw denial(`${operation} ${target.path}`, obstacle);
}

/** Names the option that forbids the operation, if one does. */
export async function findObstacle(
  scope: Scope,
  target: ResolvedPath,
  operation: Operation,
): Promise<string | undefined> {
  const { authorize } = scope.visitor.settings;
  const rule = findRule(scope, target, operation);
  if (rule || !authorize) return rule;
  return (await authorize(Object.assign(scope.eventFor(target), { operation }))) ? undefined : 'authorize';
}

function findRule({ policy }: Scope, target: ResolvedPath, operation: Operation): string | undefined {
  if (operation !== 'enter' && !policy.permissions.has(operation)) return 'permissions';
  return policy.hides(target.path) ? 'deniedPaths' : undefined;
}

export function denial(what: string, option: string): Failure {
  return new Failure('denied', { explanation: `Refused to ${what}, by the ${option} option` });
}

export function protectRoot(target: ResolvedPath): ResolvedPath {
  if (target.path !== '/') return target;
  throw new Failure('denied', { message: 'The root cannot be removed, renamed or changed.' });
}

/** Renaming a folder renames all that is in it, and none of that may move out of `deniedPaths` or into it. */
export async function permitMovingContents({ policy, storage }: Scope, from: string, to: string): Promise<void> {
  if (!policy.deniesPaths || !(await storage.stat(from)).isDirectory) return;
  const folders = [{ from, to }];
  let checked = 0;
  for (const folder of folders) {
    const directory = await storage.list(folder.from);
    checked += directory.names.length;
    if (checked > MOST_ENTRIES_CHECKED_FOR_RENAME) {
      throw new Failure('impossible', { message: 'That folder is too large to rename.' });
    }
    for (const { name, info } of await directory.describe(directory.names)) {
      const child = { from: childPath(folder.from, name), to: childPath(folder.to, name) };
      if (policy.hides(child.from) !== policy.hides(child.to)) throw denial(`move ${child.from}`, 'deniedPaths');
      if (info.isDirectory) folders.push(child);
    }
  }
}
