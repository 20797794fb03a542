import { LogLevel } from '../../api/options';
import type { ResolvedPath } from '../../api/payloads';
import type { Replacement } from '../../storage/storage';
import { atMost } from '../../support/waiting';
import { Failure } from '../failure';
import type { Claim } from './claims';
import type { Delivery } from './endings';
import { announceDelivery, askAfterUpload } from './endings';
import { permitMovingContents } from './path-gate';
import { isBelow } from './paths';
import type { Scope } from './scope';

export interface Move {
  from: ResolvedPath;
  to: ResolvedPath;
  /** Held on `to`. */
  claim: Claim | undefined;
  /** Set where this rename finishes an upload that was made under a partial name. */
  finishes?: Omit<Delivery, 'target'>;
  /** Whether a file under the new name must come back if the hook rejects. Default: as `atomicUploads` says. */
  protectsOld?: boolean;
  /** Called after each move, before any hook. It is called again, with the old name, if the move is undone. */
  onMoved?: (now: ResolvedPath) => Promise<void>;
}

/** Runs `work` while nothing in the folder, if it is one, can be written. */
export async function withContentsStill(
  scope: Scope,
  from: ResolvedPath,
  to: ResolvedPath,
  work: () => Promise<void>,
): Promise<void> {
  if (isBelow(from.path, to.path)) throw new Failure('impossible', { message: 'A folder cannot move into itself.' });
  const claim = scope.visitor.hub.claims.takeNow(scope.placeOf(from), { kind: 'contents' });
  try {
    await permitMovingContents(scope, from.path, to.path);
    await work();
  } finally {
    claim.release();
  }
}

/** If `afterUpload` rejects a file that this rename has finished, the file gets its partial name back, for another try. */
export async function move(scope: Scope, { from, to, claim, finishes, protectsOld, onMoved }: Move): Promise<void> {
  const { storage, visitor } = scope;
  const { hub, settings } = visitor;
  const noteMove = async (now: ResolvedPath): Promise<void> => {
    for (const end of [from, to]) hub.authorship.noteChange(scope.placeOf(end), { mayBeFolder: !finishes });
    await onMoved?.(now);
  };
  if (claim) await hub.claims.settle(claim);
  let replaced: Replacement | undefined;
  if (finishes && settings.afterUpload && (protectsOld === true || settings.atomicUploads))
    replaced = await storage.replace(from.path, to.path);
  else await storage.rename(from.path, to.path);
  if (!finishes) scope.knownFolders.clear();
  await noteMove(to);

  const delivery = finishes && { ...finishes, target: to };
  try {
    if (delivery) await inTime(askAfterUpload(scope, delivery), settings.stallTimeout);
  } catch (error) {
    await undo(scope, from, to, replaced, () => noteMove(from));
    throw error;
  }
  await replaced?.keep();

  const event = { ...scope.eventFor(to), from: { path: from.path, storagePath: from.storagePath } };
  if (delivery) await announceDelivery(scope, delivery);
  if (settings.afterRename) await inTime(Promise.resolve(settings.afterRename(event)), settings.stallTimeout);
  await visitor.announce('ftp:rename', event);
  scope.log(LogLevel.INFO, `Renamed ${from.path} to ${to.path}`, { event: 'rename', path: to.path, from: from.path });
}

/** A hook that hangs must not hold the name for ever. */
async function inTime(hook: Promise<unknown>, stallTimeout: number): Promise<void> {
  const isDone = await atMost(stallTimeout || Infinity, hook);
  if (!isDone) throw new Error('The hook took longer than the stallTimeout option allows');
}

async function undo(
  { storage, visitor }: Scope,
  from: ResolvedPath,
  to: ResolvedPath,
  replaced: Replacement | undefined,
  onMovedBack: () => Promise<void>,
): Promise<void> {
  try {
    // The hook may have taken the file before it failed.
    if (storage.traits.keepsNothing || (await storage.find(to.path))) {
      await storage.rename(to.path, from.path);
      await onMovedBack();
    }
    await replaced?.undo();
  } catch (error) {
    visitor.report(error, `Undoing the rename of ${from.path} failed`);
  }
}
