// The options that can refuse an upload which has passed the gate.
import { inspect } from 'node:util';
import { Failure } from '../core/failure';
import { toNumber } from '../core/settings/checks';
import type { UploadQueue } from '../queue/upload-queue';
import { hasVersion } from '../storage/storage';
import { toError } from '../support/errors';
import type { Context } from './context';
import type { Plan } from './plan';
import type { Target } from './resolve';

/** A client that compares sizes would never send a stored file again, so a file that cannot be queued is not begun. */
export function requireQueueRoom(queue: UploadQueue): Promise<void> {
  return queue.checkWritable().catch((error: unknown) => {
    const explanation = `The queue's folder cannot be written: ${toError(error).message}`;
    throw new Failure('full', { message: 'No upload can be taken now. Try again later.', explanation });
  });
}

/** The most bytes that the file may have. A quota that has been overdrawn leaves no room. */
export async function findSizeLimit({ gate }: Context, target: Target): Promise<number> {
  const { maxUploadSize } = target.policy;
  const answer: unknown =
    typeof maxUploadSize === 'number' ? maxUploadSize : await maxUploadSize(gate.eventFor(target));
  const limit = toNumber(answer);
  if (Number.isNaN(limit)) throw new TypeError(`The maxUploadSize function must give a number, not ${inspect(answer)}`);
  return Math.max(0, Math.floor(limit));
}

export function requireWithin(limit: number, size: number): void {
  if (size <= limit) return;
  const explanation = `Refused a file of more than ${limit} bytes, by the maxUploadSize option`;
  throw new Failure('over-quota', { message: `A file can have at most ${limit} bytes.`, explanation });
}

/** Whether the file of this size is one that this user has left unconfirmed, and so may send again. */
export async function isOwnUnconfirmed({ history, sender }: Context, target: Target, size: number): Promise<boolean> {
  const { unconfirmed, sender: last } = history.last(target.name) ?? {};
  if (unconfirmed?.size !== size || last?.username !== sender.username) return false;
  return unconfirmed.tag === undefined || hasVersion(target.storage, target.inner, unconfirmed);
}

/** Rejects if an upload of this many bytes, whose client has gone, must not be committed. */
export async function permitUnconfirmed(context: Context, plan: Plan, bytes: number): Promise<void> {
  const { target, request, existing } = plan;
  const { unconfirmedUploads, atomicUploads } = context.client.settings;
  const { isAtomic, canStage } = target.storage.traits;
  const { method, start } = request;
  if (unconfirmedUploads === 'refuse') throw unconfirmed("the unconfirmedUploads option is 'refuse'");
  const isOldProtected = isAtomic === true || (canStage && (atomicUploads || existing === 'unconfirmed'));
  if (unconfirmedUploads === 'accept' || !isOldProtected || method === 'append' || method === 'create') return;

  const old = await target.find();
  if (!old || (start > 0 && start >= old.size)) return;
  // A client that never confirms must be able to try again, but not to put a fragment in the place of more.
  if (start + bytes >= old.size && (existing === 'own' || (await isOwnUnconfirmed(context, target, old.size)))) return;
  throw unconfirmed("it would replace an older file. Setting unconfirmedUploads to 'accept' would allow that");
}

export function unconfirmed(objection: string): Failure {
  const explanation = `The client left without waiting for the answer, and ${objection}.`;
  return new Failure('interrupted', { message: 'The connection was lost.', origin: 'client', explanation });
}
