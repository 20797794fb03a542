import type { DataStream } from '../data/data-stream';
import { Transfer } from '../data/transfer';
import { FtpError, reply, type Reply } from '../protocol/reply';
import type { Session } from '../session/session';
import type { Command } from './command';

/** How long an upload that has been refused midway is still read and thrown away, so that its client sees the reply. */
const DISCARD_MS = 500;

type TransferHandler = (session: Session, argument: string, transfer: Transfer, restartAt: number) => Promise<Reply>;

/** Gives a handler its transfer, and releases everything however that ends. */
export function transferring(handler: TransferHandler): Pick<Command, 'run' | 'transfers' | 'verbatim'> {
  const run = async (session: Session, argument: string): Promise<Reply> => {
    const { parameters, settings, shared, connection } = session;
    if (session.transfer) throw new FtpError(425, 'Another transfer is running.');
    const transfer = new Transfer(session.data.connectionForTransfer(), {
      stallTimeout: settings.stallTimeout,
      maxInflatedSize: settings.maxInflatedSize,
      compressionLevel: parameters.isCompressed ? parameters.compressionLevel : undefined,
      convertsLineEndings: settings.convertLineEndings === true && connection.mode === 'ascii',
      pacer: session.login?.pacer,
    });
    const { restartAt } = parameters;
    parameters.restartAt = 0;
    session.transfer = transfer;
    shared.stats.activeTransfers++;
    try {
      if (!session.dataTls && session.requiresDataTls) {
        throw new FtpError(521, 'Data connections must use TLS. Send AUTH TLS and PROT P.');
      }
      return await handler(session, argument, transfer, restartAt);
    } finally {
      shared.stats.activeTransfers--;
      session.transfer = undefined;
      release(session, transfer);
    }
  };
  return { run, transfers: true, verbatim: true };
}

function release(session: Session, transfer: Transfer): void {
  const socket = session.visible.dataSocket;
  transfer.finish();
  let lingerMs = 0;
  if (transfer.phase === 'receiving') {
    socket?.resume();
    lingerMs = DISCARD_MS;
  } else if (socket?.destroyed === false && (transfer.phase === 'committing' || transfer.phase === 'done')) {
    session.guard('_closeSocket()', () => session.connection._closeSocket(socket));
    lingerMs = Infinity;
  }
  session.data.afterTransfer(transfer.connection, lingerMs);
}

/** Always 150, never 125. */
export function announceTransfer(session: Session, transfer: Transfer, text: string): void {
  session.reply(reply(150, text));
  transfer.isAnnounced = true;
  transfer.isScripted = session.control.queue.length > 0;
}

/** The 150 comes first, because some clients connect only once they have it. */
export function openData(session: Session, transfer: Transfer, text: string): Promise<DataStream> {
  announceTransfer(session, transfer, text);
  return transfer.connect();
}
