// What each end of an upload means for its file, the hook and the events.
//
//   confirmed    The data has ended cleanly, and the client is still there. The file is stored and announced.
//   unconfirmed  The data has ended cleanly, and the client has gone. That is how some clients finish, and also how a
//                killed one looks. The file is stored and announced as such, unless `unconfirmedUploads` objects.
//   broken       Anything else. Nothing is announced. What had arrived stays, to be resumed, unless it is in the way.
import { LogLevel } from '../../api/options';
import type { ResolvedPath } from '../../api/payloads';
import type { UploadEvent } from '../../api/server';
import { doubtfulCommits } from '../../support/own-adapters';
import type { Sink, Traits } from '../../storage/storage';
import { andThen, type Eventually } from '../../support/eventually';
import { Failure } from '../failure';
import type { Scope } from './scope';
import type { Placement } from './view';

/** A finished file, under its final name. */
export interface Delivery {
  target: ResolvedPath;
  bytes: number;
  duration: number;
  confirmed: boolean;
}

/** Rejects if an upload of this many bytes, whose client has gone, must not be committed. */
export async function permitUnconfirmed(
  scope: Scope,
  placement: Placement,
  traits: Traits,
  bytes: number,
): Promise<void> {
  const { settings, hub } = scope.visitor;
  const { target, mode } = placement;
  if (settings.unconfirmedUploads === 'refuse') throw unconfirmed("the unconfirmedUploads option is 'refuse'");
  const wantsProtection = settings.atomicUploads || placement.replaces === 'unconfirmed';
  const isOldProtected = traits.isAtomic || (wantsProtection && traits.canStage);
  if (settings.unconfirmedUploads === 'accept' || !isOldProtected || mode.append || mode.exclusive) return;

  const old = await scope.storage.find(target.path);
  if (!old || (mode.start > 0 && mode.start >= old.size)) return;
  // A client that never confirms must be able to try again, but not to put a fragment in the place of more.
  const isRetry =
    placement.replaces === 'own' || (await hub.authorship.isOwnUnconfirmed(scope.placeOf(target), old.size));
  if (isRetry && mode.start + bytes >= old.size) return;
  throw unconfirmed("it would replace an older file. Setting unconfirmedUploads to 'accept' would allow that");
}

export function unconfirmed(objection: string): Failure {
  const explanation = `The client left without waiting for the answer, and ${objection}.`;
  return new Failure('interrupted', { message: 'The connection was lost.', origin: 'client', explanation });
}

/** Tells whoever may retry, or rename the file later, that nobody has vouched for it. */
export async function rememberUnconfirmed(scope: Scope, target: ResolvedPath, knownSize?: number): Promise<void> {
  const size = knownSize ?? (await scope.storage.find(target.path).catch(() => undefined))?.size;
  if (size !== undefined) scope.visitor.hub.authorship.noteUnconfirmed(scope.placeOf(target), size);
}

/** A commit that has failed may have stored the file, which must not keep a client without `overwrite` from trying again. */
export function rememberIfInDoubt(scope: Scope, { target, mode }: Placement, failure: Failure, size: number): void {
  const proof = mode.exclusive ? doubtfulCommits.get(failure.original as object) : undefined;
  if (proof) scope.visitor.hub.authorship.noteUnconfirmed(scope.placeOf(target), size, proof);
}

/** Gives nothing for an append, after which only the storage knows. */
export function sizeAfter({ mode }: Placement, bytes: number): number | undefined {
  return mode.append ? undefined : mode.start + bytes;
}

export async function askAfterUpload(scope: Scope, delivery: Delivery): Promise<void> {
  await scope.visitor.settings.afterUpload?.(toEvent(scope, delivery));
}

export function announceDelivery(scope: Scope, delivery: Delivery): Eventually<void> {
  return andThen(scope.visitor.announce('ftp:upload', toEvent(scope, delivery)), () => {
    if (!scope.visitor.logs(LogLevel.INFO)) return;
    const { target, bytes, duration, confirmed } = delivery;
    const message = `Stored ${target.path} (${bytes} bytes${confirmed ? '' : ', unconfirmed'})`;
    scope.log(LogLevel.INFO, message, { event: 'upload', path: target.path, bytes, duration, confirmed });
  });
}

/** Undoes what a broken or rejected upload must not leave behind. */
export async function cleanUp(
  placement: Placement,
  sink: Sink,
  failure: Failure,
  { isOnlyCopy }: { isOnlyCopy: boolean },
): Promise<void> {
  const { append, start, exclusive } = placement.mode;
  const isRefusedByHook = failure.origin === 'application' && failure.kind !== 'fault';
  // A client that has gone cannot be told to send the file again, so its earlier try must not come back in its place.
  if (isOnlyCopy && !isRefusedByHook && placement.replaces) await sink.keep?.();
  await sink.abort(failure.origin === 'client' ? (failure.cause ?? failure) : failure);
  const mustGo = isRefusedByHook
    ? (!append && start === 0) || exclusive
    : !isOnlyCopy && (await placement.blocksRetry());
  if (!mustGo) return placement.onLeftBehind?.();
  placement.onWithdrawn?.();
  await sink.withdraw();
}

function toEvent(scope: Scope, { target, bytes, duration, confirmed }: Delivery): UploadEvent {
  // Fields after a spread would cost Node 20 a slow path on every upload.
  return Object.assign(scope.eventFor(target), { bytes, duration, confirmed });
}
