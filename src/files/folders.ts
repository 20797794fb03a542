// Making folders, and the missing parents of a name.
import { posix } from 'node:path';
import { Failure } from '../core/failure';
import { errorCode } from '../support/errors';
import { newInfo, type Context } from './context';
import type { Target } from './resolve';

/** Of a deeper path in an inbox, the folders in between are not remembered, since each would hold a long path in memory. */
const MOST_LEVELS = 32;

export async function createFolder(context: Context, target: Target): Promise<void> {
  const { names } = context;
  // A file that is staged, or on its way into an object store, does not show yet.
  const { isAtomic } = target.storage.traits;
  if (names.uploadsAt(target.name).some(({ isStaged, writer }) => (isAtomic || isStaged) && writer.phase !== 'stored'))
    throw new Failure('exists');
  await names.hold(target.name, 'now', () => target.storage.mkdir(target.inner));
  noteOwnFolder(context, target);
  await context.announce('mkdir', target, `Made the folder ${target.path}`);
}

/** Each missing parent passes the gate as if the client had asked for it. */
export async function makeParents(context: Context, target: Target): Promise<void> {
  const { keepsNothing } = target.storage.traits;
  if (keepsNothing) imagineFolders(context, target, posix.dirname(target.path));
  const missing = keepsNothing ? [] : await findMissingParents(context, target);
  for (const folder of missing) await context.gate.permit(folder, 'mkdir');
  for (const folder of missing) {
    await createFolder(context, folder).catch((error: unknown) => {
      // Another client may just have made it.
      if (errorCode(error) !== 'EEXIST') throw error;
    });
  }
}

/** An inbox has no folders, so `innermost` and its parents are only remembered. */
export function imagineFolders(context: Context, { mount }: Target, innermost: string): void {
  const parts = innermost.split('/', MOST_LEVELS + 1);
  for (const folder of [...parts.map((_, at) => parts.slice(0, at + 1).join('/')), innermost]) {
    if (folder.length > mount.path.length && !context.own.get(folder)?.shown)
      noteOwnFolder(context, context.gate.at(folder));
  }
}

function noteOwnFolder(context: Context, target: Target): void {
  const write = context.history.add({ name: target.name, sender: context.sender, state: 'folder' });
  const shown = target.isInDropBox ? { info: newInfo(true, 0), version: { size: 0 } } : undefined;
  context.noteFolder(target);
  context.own.set(target.path, { realPath: target.path, write, shown });
}

/** Outermost first. Below a missing folder there is no need to look, and in an object store each look is a request. */
async function findMissingParents(context: Context, { path, mount, storage }: Target): Promise<Target[]> {
  const unknown: Target[] = [];
  for (let folder = posix.dirname(path); folder.length > mount.path.length; folder = posix.dirname(folder)) {
    const target = context.gate.at(folder);
    if (context.knownFolders.get(target.storagePath) === target.fs) break;
    unknown.unshift(target);
  }
  if (!storage.traits.isAtomic && (await unknown.at(-1)?.find())) return [];
  for (const [index, folder] of unknown.entries()) {
    if (!(await folder.find())) return unknown.slice(index);
    context.noteFolder(folder);
  }
  return [];
}
