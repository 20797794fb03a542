import { clearDataRefused } from '../data/data-connection';
import type { DataStream } from '../data/data-stream';
import { Transfer } from '../data/transfer';
import { replyToFailure } from '../failure-replies';
import { FtpError, reply, type Reply } from '../wire/reply';
import type { Command, Using } from './command';

export type TransferParts = Using<
  | 'connection'
  | 'settings'
  | 'client'
  | 'identity'
  | 'files'
  | 'parameters'
  | 'control'
  | 'replies'
  | 'security'
  | 'data'
  | 'dialect'
>;

type Handler = (parts: TransferParts, argument: string, transfer: Transfer, restartAt: number) => Promise<Reply>;

/** Wraps a handler: creates its transfer, and releases the data connection whether the handler succeeds or fails. */
export function transferring(
  direction: 'upload' | 'download',
  handler: Handler,
): Pick<Command<TransferParts>, 'run' | 'transfers' | 'verbatim'> {
  const carryOut: Handler = async (parts, argument, transfer, restartAt) => {
    try {
      return await handler(parts, argument, transfer, restartAt);
    } catch (error) {
      const activity = direction === 'upload' ? 'upload' : transfer.isAnnounced ? 'sending' : 'command';
      return replyToFailure(parts, `Sending ${argument || '.'}`, error, activity);
    } finally {
      parts.data.endTransfer(transfer);
    }
  };
  const run = (parts: TransferParts, argument: string): Promise<Reply> => {
    const { parameters, data, security } = parts;
    if (data.transfer) throw new FtpError(425, 'Another transfer is running.');
    const { restartAt } = parameters;
    const transfer = (data.transfer = createTransfer(parts));
    parameters.restartAt = 0;
    if (security.protection !== 'clear' || !security.requiresDataTls)
      return carryOut(parts, argument, transfer, restartAt);
    data.endTransfer(transfer);
    throw clearDataRefused(security);
  };
  return { run, transfers: direction, verbatim: true };
}

function createTransfer({ parameters, settings, connection, identity, data }: TransferParts): Transfer {
  return new Transfer(data.connectionForTransfer(), {
    stallTimeout: settings.stallTimeout,
    orphanTimeout: settings.dataConnectionTimeout,
    maxInflatedSize: settings.maxInflatedSize,
    compressionLevel: parameters.isCompressed ? parameters.compressionLevel : undefined,
    convertsLineEndings: settings.convertLineEndings === true && connection.mode === 'ascii',
    pacer: identity.login?.pacer,
  });
}

/** The preliminary reply is always 150, even where the data connection is open already and 125 would do. */
export function announceTransfer({ replies, control }: TransferParts, transfer: Transfer, text: string): void {
  replies.send(reply(150, text));
  transfer.isAnnounced = true;
  transfer.isScripted = control.queue.length > 0;
}

/** The 150 comes first, because some clients connect only once they have it. */
export function openForSending(parts: TransferParts, transfer: Transfer, text: string): Promise<DataStream> {
  announceTransfer(parts, transfer, text);
  return transfer.connect('send');
}
