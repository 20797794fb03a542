// Tells the application of a file that is whole and has its final name, by an upload or by a rename.
import { LogLevel } from '../api/options';
import type { UploadEvent } from '../api/server';
import type { Context } from './context';
import type { LastWrite } from './history';
import { prepareEntry } from './queueing';
import type { Target } from './resolve';

export type Delivery = Pick<UploadEvent, 'bytes' | 'duration' | 'confirmed' | 'offset' | 'size'>;

/** `accept` runs once the hook has agreed, and ends the chance to take the file back. It throws if the client has had its answer. */
export async function deliver(
  context: Context,
  target: Target,
  write: LastWrite,
  delivery: Delivery,
  accept: () => Promise<void>,
  realPath?: string,
): Promise<void> {
  const { visitor, gate } = context;
  const { queue } = visitor.hub;
  const entry = queue && (await prepareEntry(queue, context, target, delivery, realPath));
  try {
    if (visitor.settings.afterUpload) await visitor.settings.afterUpload(gate.eventFor(target, delivery));
  } catch (error) {
    await entry?.discard();
    throw error;
  }
  if (entry) await entry.commit();
  await accept();
  write.state = 'announced';
  const announcing = visitor.announce('ftp:upload', gate.eventFor(target, delivery));
  if (announcing) await announcing;
  if (!visitor.logs(LogLevel.INFO)) return;
  const { bytes, duration, confirmed } = delivery;
  const message = `Stored ${target.path} (${bytes} bytes${confirmed ? '' : ', unconfirmed'})`;
  context.log(LogLevel.INFO, message, { event: 'upload', path: target.path, bytes, duration, confirmed });
}
