import type { Transfer } from '../data/transfer';
import { toCoreReason } from '../failure-replies';
import { reply } from '../wire/reply';
import type { Command } from './command';
import { openForSending, transferring, type TransferParts } from './transfers';

export const downloadCommands: Command<TransferParts>[] = [
  {
    verb: 'RETR',
    syntax: '<path>',
    permissions: ['read'],
    ...transferring('download', async (parts, name, transfer, restartAt) => {
      const bytes = await send(parts, transfer, name, restartAt);
      return reply(226, `Closing data connection, sent ${bytes} bytes`);
    }),
  },
];

/** Resolves to the number of bytes sent. */
export async function send(parts: TransferParts, transfer: Transfer, name: string, restartAt: number): Promise<number> {
  const download = parts.files.read(name);
  transfer.download = download;
  try {
    const source = await transfer.wait(download.open(restartAt));
    const announcement = `Opening ${parts.connection.mode.toUpperCase()} mode data connection`;
    await transfer.send(await openForSending(parts, transfer, announcement), source.batches());
    await download.finish(restartAt);
  } catch (error) {
    throw download.abort(toCoreReason(error));
  }
  return download.bytes;
}
