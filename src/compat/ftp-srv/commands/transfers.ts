import type { Command, Parts } from '../../../ftp/commands/command';
import { send } from '../../../ftp/commands/download';
import { transferring } from '../../../ftp/commands/transfers';
import { receive } from '../../../ftp/commands/upload';
import type { Transfer } from '../../../ftp/data/transfer';
import { FtpError, reply, type Reply } from '../../../ftp/wire/reply';
import { atMost } from '../../../support/waiting';
import { InnerConnection } from '../inner-connection';
import { asProgramError, Request } from '../request';
import { failureOf, isUnsupported, notify, refusal } from './on-files';

/**
 * ftp-srv waits this long for a data connection, and then gives up. This server then sends the 150, which some clients
 * wait for.
 */
const CONNECTION_WAIT_MS = 5000;

type Handler = (request: Request, transfer: Transfer, start: number) => Promise<Reply>;

export const transferCommands: Command[] = [
  { verb: 'RETR', syntax: '<path>', permissions: ['read'], ...onTransfer('download', 551, retrieve, 'RETR') },
  { verb: 'STOR', syntax: '<path>', permissions: ['write'], ...onTransfer('upload', 550, store, 'STOR') },
  { verb: 'APPE', syntax: '<path>', permissions: ['write'], ...onTransfer('upload', 550, append, 'STOR') },
  { verb: 'STOU', syntax: '[name]', permissions: ['write'], ...onTransfer('upload', 550, storeUnique, 'STOR') },
];

/** `event` is the one that tells the program of a failure. */
export function onTransfer(
  direction: 'upload' | 'download',
  failureCode: number,
  handler: Handler,
  event?: 'STOR' | 'RETR',
): Pick<Command, 'run' | 'transfers' | 'verbatim'> {
  const row = transferring(direction, async (parts, name, transfer, start) => {
    const request = new Request(InnerConnection.of(parts.connection), parts as Parts, name);
    try {
      return await handler(request, transfer, start);
    } catch (error) {
      const failure = isUnsupported(error) ? undefined : failureOf(request, error);
      const outcome = refusal(request, failureCode, failure ?? error);
      if (failure?.cause instanceof FtpError) reportSocketError(request, failure.cause.cause);
      if (event && failure && outcome.code !== 425) notify(request, event, failure.original);
      return outcome;
    }
  });
  return {
    ...row,
    run: (parts, name) => InnerConnection.of(parts.connection).unlessRefused(async () => row.run(parts, name)),
  };
}

/** A program's methods run once the data connection is there. The engine's own disk need not wait for that. */
export async function awaitConnection({ storage }: Request, transfer: Transfer): Promise<void> {
  const { connection } = transfer;
  if (storage && !connection.hasArrived) await transfer.wait(atMost(CONNECTION_WAIT_MS, connection.arrive()));
}

async function retrieve(request: Request, transfer: Transfer, start: number): Promise<Reply> {
  request.preferDisk('read');
  await awaitConnection(request, transfer);
  await send(request.parts, transfer, request.name, start);
  return announceSuccess(request, 'RETR');
}

async function store(
  request: Request,
  transfer: Transfer,
  start: number,
  announcement = 'Ok to send data',
): Promise<Reply> {
  const { name, parts } = request;
  request.preferDisk('write');
  request.permitChanging(name);
  await awaitConnection(request, transfer);
  const intent = { append: request.append === true && start === 0, start };
  await receive(parts, transfer, { name, intent, announcement });
  return announceSuccess(request, 'STOR');
}

function append(request: Request, transfer: Transfer, start: number): Promise<Reply> {
  request.append = true;
  return store(request, transfer, start);
}

async function storeUnique(request: Request, transfer: Transfer, start: number): Promise<Reply> {
  const { name, files } = request;
  request.require('get', 'getUniqueName');
  request.permitChanging(name);
  if (!name.trim() || (await transfer.wait(files.peek(name)))) {
    request.name = String(await transfer.wait(request.call('getUniqueName', name)));
  }
  return store(request, transfer, start, `FILE: ${request.name}`);
}

/** A listener that throws fails the command. None is awaited. */
function announceSuccess({ inner, storage, target, name }: Request, event: 'STOR' | 'RETR'): Reply {
  const { path, clientPath } = storage?.opened ?? { path: target?.storagePath, clientPath: target?.path };
  try {
    inner.outer.emit(event, null, path || name);
  } catch (error) {
    throw asProgramError(error);
  }
  return reply(226, clientPath && typeof clientPath === 'string' ? clientPath : 'Closing data connection');
}

function reportSocketError({ inner: { outer: connection }, parts }: Request, error: unknown): void {
  if (error === undefined) return;
  parts.client.guard('A listener of client-error', () =>
    connection.server.emit('client-error', { connection, context: 'dataSocket', error }),
  );
}
