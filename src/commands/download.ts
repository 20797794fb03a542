import { LogLevel } from '../api/options';
import type { ResolvedPath } from '../api/payloads';
import type { Transfer } from '../data/transfer';
import { reply, type Reply } from '../protocol/reply';
import { admit } from '../session/path-gate';
import type { Session } from '../session/session';
import { offsetPastEnd, type Source } from '../storage/storage';
import { inSlices } from '../support/batches';
import { ignore } from '../support/errors';
import type { Command } from './command';
import { asFtpError } from './error-replies';
import { FileEvents } from './file-events';
import { openData, transferring } from './transfers';

export const downloadCommands: Command[] = [
  { verb: 'RETR', syntax: '<path>', permissions: ['read'], ...transferring(download) },
];

async function download(session: Session, argument: string, transfer: Transfer, restartAt: number): Promise<Reply> {
  const { connection, shared } = session;
  const target = await transfer.wait(admit(session, argument, 'read'));
  const events = new FileEvents(session, 'file:retr', target.storagePath);
  let source: Source | undefined;
  try {
    await events.open();
    source = await transfer.wait(openSource(session, target, restartAt), (late) => late.close());
    const stream = await openData(session, transfer, `Opening ${connection.mode.toUpperCase()} mode data connection`);
    await transfer.send(stream, source.batches());
    source.close();

    const { bytes } = transfer;
    await events.close(bytes, Boolean(session.options.useReadFile));
    await session.announce('ftp:download', { connection, ...target, bytes, duration: events.duration });
    shared.stats.downloads++;
    session.log(LogLevel.INFO, `Sent ${target.path} (${bytes} bytes)`);
    return reply(226, `Closing data connection, sent ${bytes} bytes`);
  } catch (error) {
    source?.close();
    shared.stats.failedDownloads++;
    events.fail(transfer.bytes, error);
    throw transfer.isAnnounced ? asFtpError(session, error, 'sending') : error;
  } finally {
    shared.stats.bytesDownloaded += transfer.bytes;
  }
}

/** The file as a client gets it, which in whole-file mode is whatever `file:retr:contents` makes of it. */
export async function openSource(session: Session, target: ResolvedPath, start: number): Promise<Source> {
  if (!session.options.useReadFile) return session.storage.read(target.path, start);
  const stored = await session.storage.readFile(target.path);
  const data = await new FileEvents(session, 'file:retr', target.storagePath).contents(stored);
  if (start > data.length) throw offsetPastEnd();
  return { batches: () => inSlices(data.subarray(start)), close: ignore };
}
