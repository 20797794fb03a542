// Tells the application of a file that is whole and has its final name, by an upload or by a rename.
import { LogLevel } from '../api/options';
import type { UploadEvent } from '../api/server';
import type { PreparedEntry, UploadQueue } from '../queue/upload-queue';
import type { Context } from './context';
import type { LastWrite } from './history';
import { lostName } from './names';
import type { Target } from './resolve';

export interface Delivery {
  target: Target;
  write: LastWrite;
  details: Pick<UploadEvent, 'bytes' | 'duration' | 'confirmed' | 'offset' | 'size'>;
  /** Saves the queue a look at the disk. */
  realPath?: string;
}

/** `accept` runs once the hook has agreed, and ends the chance to take the file back. It throws if the client has had its answer. */
export async function deliver(context: Context, delivery: Delivery, accept: () => Promise<void>): Promise<void> {
  const { client, gate } = context;
  const { target, write, details } = delivery;
  const { queue } = client.hub;
  const { keepsNothing } = target.storage.traits;
  if (keepsNothing) queue?.warnOfInbox();
  const entry = queue && !keepsNothing ? await prepareEntry(queue, context, delivery) : undefined;
  try {
    if (client.settings.afterUpload) await client.settings.afterUpload(gate.eventFor(target, details));
  } catch (error) {
    await entry?.discard();
    throw error;
  }
  if (entry) await entry.commit();
  await accept();
  write.state = 'announced';
  const announcing = client.announce('ftp:upload', gate.eventFor(target, details));
  if (announcing) await announcing;
  if (!client.logs(LogLevel.INFO)) return;
  const { bytes, duration, confirmed } = details;
  const message = `Stored ${target.path} (${bytes} bytes${confirmed ? '' : ', unconfirmed'})`;
  context.log(LogLevel.INFO, message, { event: 'upload', path: target.path, bytes, duration, confirmed });
}

async function prepareEntry(queue: UploadQueue, context: Context, delivery: Delivery): Promise<PreparedEntry> {
  const { path, storagePath, storage, inner, name } = delivery.target;
  const { bytes, confirmed, offset, size } = delivery.details;
  const hold = context.names.holderOf(name);
  const overtakenBefore = hold?.overtakenAs;
  const { username, address: remoteAddress } = context.sender;
  const { protocol } = context.client.connection;
  const upload = { path, storagePath, username, remoteAddress, protocol, size, offset, bytes, confirmed };
  const original = storage.realPath && (delivery.realPath ?? (await storage.realPath(inner)));
  const preparing = queue.prepare(upload, { original, url: storage.urlOf?.(inner) });
  const entry = await preparing.catch(() => undefined);
  if (original === undefined || hold?.overtakenAs === overtakenBefore) return preparing;
  // The link may be to another file, which has taken the name since the commit.
  await entry?.discard();
  throw lostName();
}
