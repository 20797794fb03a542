import type { Upload, WriteIntent } from '../../files/session';
import { uniquePath } from '../../support/file-names';
import { nextTurn } from '../../support/waiting';
import type { DataStream } from '../data/data-stream';
import type { Transfer } from '../data/transfer';
import { toCoreReason } from '../failure-replies';
import { FtpError, reply } from '../wire/reply';
import type { Command } from './command';
import { announceTransfer, transferring, type TransferParts } from './transfers';

const STORED = reply(226, 'Closing data connection');

export const uploadCommands: Command<TransferParts>[] = [
  { verb: 'STOR', syntax: '<path>', permissions: ['write'], ...storing({ append: false }) },
  { verb: 'APPE', syntax: '<path>', permissions: ['write'], ...storing({ append: true }) },
  {
    verb: 'STOU',
    syntax: '[name]',
    permissions: ['write'],
    offIfReplaced: ['STOR'],
    ...transferring('upload', async (parts, suggestion, transfer) => {
      const wanted = suggestion.trim() ? parts.files.withSlashes(suggestion) : 'upload';
      const name = uniquePath(wanted.replace(/(?<=[^/])\/+$/, ''));
      await receive(parts, transfer, { name, intent: { mustBeNew: true }, announcement: `FILE: ${name}` });
      return reply(226, `Transfer complete. FILE: ${name}`);
    }),
  },
];

function storing({ append }: { append: boolean }): ReturnType<typeof transferring> {
  return transferring('upload', (parts, name, transfer, start) => {
    // After REST, APPE writes from that position as STOR does (RFC 3659, 5.5).
    const intent = { append: append && start === 0, start };
    return receive(parts, transfer, { name, intent, announcement: 'Ok to send data' }).then(() => STORED);
  });
}

export async function receive(
  parts: TransferParts,
  transfer: Transfer,
  { name, intent, announcement }: { name: string; intent: WriteIntent; announcement: string },
): Promise<void> {
  const upload = parts.files.write(name, intent);
  const giveWay = (): void => transfer.abort(new FtpError(426, 'Another upload has taken over that name.'));
  upload.onSuperseded = giveWay;
  // Where it would be refused anyway, there is no point in reading on.
  if (parts.settings.unconfirmedUploads !== 'refuse') transfer.upload = upload;
  try {
    await transfer.wait(upload.prepare());
    const stream = await open(parts, transfer, upload, announcement);
    await transfer.receive(stream, (batch) => upload.write(batch), upload.appetite);
    if (await parts.control.hasClientGone()) upload.hasClientLeft = true;
    transfer.beginCommit();
    await transfer.wait(upload.finish());
  } catch (error) {
    throw await upload.abort(toCoreReason(error));
  }
}

/** An existing file stays untouched until the data connection is really there. */
async function open(
  parts: TransferParts,
  transfer: Transfer,
  upload: Upload,
  announcement: string,
): Promise<DataStream> {
  // A connection made just before the command is often accepted just after it. Having it saves the separate check.
  if (!transfer.connection.isReady) await nextTurn();
  const isEarly = transfer.connection.isReady;
  if (!isEarly) {
    await transfer.wait(upload.check());
    announceTransfer(parts, transfer, announcement);
  }
  const stream = await transfer.connect('receive');
  await transfer.wait(upload.open());
  if (isEarly) announceTransfer(parts, transfer, announcement);
  return stream;
}
