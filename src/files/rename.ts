import { LogLevel } from '../api/options';
import { Failure } from '../core/failure';
import { renameKeepingOld, restoreOld } from '../storage/staging';
import { ignore, unlessMissing } from '../support/errors';
import { childPath, isBelow, siblingPath } from '../support/paths';
import { atMost } from '../support/waiting';
import type { Context } from './context';
import { deliver, type Delivery } from './deliver';
import type { LastWrite } from './history';
import type { Name } from './name';
import { denial, resolved, type Target } from './resolve';

const MOST_ENTRIES_CHECKED = 10_000;

export interface Move {
  from: Target;
  to: Target;
  /** Set where this rename gives a file of this size its final name, after a partial one. */
  finishedSize?: number;
  /** A file under the new name must come back if the hook rejects, even without `atomicUploads`. */
  protectsOld?: boolean;
  /** Called after the move, before any hook. It is called again, with the old name, if the move is undone. */
  onMoved(now: Target, write: LastWrite): Promise<void> | void;
}

/** Both names must be held. If `afterUpload` rejects a file that this finishes, it gets its partial name back. */
export async function move(context: Context, request: Move): Promise<void> {
  const { from, to, protectsOld } = request;
  const { client, history, names, sender } = context;
  const { afterUpload, afterRename, atomicUploads, stallTimeout } = client.settings;
  const { storage } = from;
  const noteMove = async (source: Target, destination: Target): Promise<LastWrite> => {
    const [inside = []] =
      source.path === destination.path ? [] : [source, destination].map(({ name }) => names.overtake(name));
    const write = history.move(source.name, destination.name, sender);
    await request.onMoved(destination, write);
    // An upload into the folder would look for its fragment under the old path.
    for (const { name, hiddenName } of inside) {
      const moved = destination.inner + name.key.slice(source.name.key.length);
      if (hiddenName) await storage.unlink(siblingPath(moved, hiddenName)).catch(ignore);
    }
    return write;
  };
  const linked = client.hub.queue && from.path !== to.path ? await Promise.all([from, to].map(findLinkedName)) : [];
  const details = findDetails(context, request);
  const replaced = history.last(to.name);
  const keepsOld = details && afterUpload && storage.traits.canStage && (protectsOld === true || atomicUploads);
  const old = await (keepsOld ? renameKeepingOld(storage, from.inner, to.inner) : storage.rename(from.inner, to.inner));
  if (request.finishedSize === undefined) context.knownFolders.clear();
  for (const name of linked) if (name) names.overtake(name);
  const write = await noteMove(from, to);

  // A hook that hangs must not hold the name for ever. It keeps its file, though.
  let isSettled = false;
  const inTime = async (hook: Promise<unknown>): Promise<void> => {
    if (await atMost(stallTimeout || Infinity, hook)) return;
    isSettled = true;
    throw new Error('The hook took longer than the stallTimeout option allows');
  };
  const accept = async (): Promise<void> => {
    isSettled = true;
    if (old) await unlessMissing(storage.unlink(old));
  };
  const undo = async (): Promise<void> => {
    // The hook may have taken the file before it failed.
    if (storage.traits.keepsNothing === true || (await to.find()))
      await storage.rename(to.inner, from.inner).then(() => noteMove(to, from));
    if (old) await restoreOld(storage, old, to.inner);
    if (old && replaced) history.add(replaced);
  };
  if (details) write.size = details.size;
  try {
    if (details) await inTime(deliver(context, { target: to, write, details }, accept));
  } catch (error) {
    if (!(isSettled as boolean))
      await undo().catch((cause: unknown) => client.report(cause, `Undoing the rename of ${from.path} failed`));
    throw error;
  }
  const event = context.gate.eventFor(to, { from: resolved(from) });
  if (afterRename) await inTime(Promise.resolve(afterRename(event)));
  await client.announce('ftp:rename', event);
  context.log(LogLevel.INFO, `Renamed ${from.path} to ${to.path}`, { event: 'rename', path: to.path, from: from.path });
}

/** The real name of a target that is reached through a link. */
async function findLinkedName(target: Target): Promise<Name | undefined> {
  const path = await target.storage.realPath?.(target.inner).catch(ignore);
  const name = path ? target.realName(path) : undefined;
  return name?.key === target.name.key ? undefined : name;
}

/** Only a whole file is announced, and each version once. A size that does not fit shows that another process has written it. */
function findDetails({ history, client }: Context, request: Move): Delivery['details'] | undefined {
  const { from, to, finishedSize: size } = request;
  if (size === undefined) return undefined;
  const { state, size: known = size, duration = 0, unconfirmed } = history.last(from.name) ?? {};
  if (state === 'announced' && size === known) return undefined;
  if (state !== 'broken' || size > known) return { bytes: size, duration, confirmed: !unconfirmed, offset: 0, size };
  const reason = `the upload of ${from.path} was broken off and not resumed`;
  client.log(LogLevel.WARN, `${to.path} is not announced, because ${reason}`);
  return undefined;
}

/** Whether the rename of a folder depends on what is in it. */
export function checksContents({ client }: Context, { policy }: Target): boolean {
  return policy.deniesPaths || (policy.hasPartialFolders && client.hub.queue !== undefined);
}

/** Runs `work` while nothing in the folder, if it is one, can be written. */
export function lockContents(context: Context, from: Target, to: Target, work: () => Promise<void>): Promise<void> {
  if (isBelow(from.path, to.path)) throw new Failure('impossible', { message: 'A folder cannot move into itself.' });
  return context.names.holdContents(from.name, async () => {
    if (checksContents(context, from)) await checkContents(context, from, to);
    await work();
  });
}

/** Nothing in a folder may move out of `deniedPaths` or into it, or get its final name without passing the queue. */
async function checkContents({ client }: Context, from: Target, to: Target): Promise<void> {
  const { policy, storage } = from;
  const folders = (await storage.stat(from.inner)).isDirectory ? [''] : [];
  let checked = 0;
  for (const folder of folders) {
    const directory = await storage.list(from.inner + folder);
    checked += directory.names.length;
    if (checked > MOST_ENTRIES_CHECKED)
      throw new Failure('impossible', { message: 'That folder is too large to rename.' });
    for (const { name, info } of await directory.describe(directory.names)) {
      const rest = childPath(folder, name);
      const [before, after] = [from.path + rest, to.path + rest];
      if (policy.hides(before) !== policy.hides(after)) throw denial(`move ${before}`, 'deniedPaths');
      if (info.isDirectory) folders.push(rest);
      else if (client.hub.queue && policy.isPartial(before, false) && !policy.isPartial(after, false)) {
        const explanation = `Refused to move ${before} with its folder, since the queue would not hear of it`;
        throw new Failure('denied', { message: 'Move the files in that folder one by one.', explanation });
      }
    }
  }
}
