import type { Command } from '../../../ftp/commands/command';
import { openForSending } from '../../../ftp/commands/transfers';
import type { Transfer } from '../../../ftp/data/transfer';
import { reply, type Reply } from '../../../ftp/wire/reply';
import { inSlices } from '../../../support/batches';
import { oneLine } from '../../../support/text';
import { formatRows, nameOf, type ProgramStats } from '../listing';
import { asProgramError, type Request } from '../request';
import { statsOf } from '../storage/program-storage';
import { onFiles } from './on-files';
import { awaitConnection, onTransfer } from './transfers';

/** Flags of `ls`, which clients put before the name, and ftp-srv also drops after it. */
const FLAGS = /^(?:-(?:\w|[aAlLCFRSdhnprst1]+)(?: +|$))+|(?: -\w)+$/g;

const statusOfFiles = onFiles(450, status);

export const listingCommands: Command[] = [
  { verb: 'LIST', syntax: '[path]', permissions: ['list'], ...listing(longRows) },
  { verb: 'NLST', syntax: '[path]', permissions: ['list'], ...listing(bareRows) },
  {
    verb: 'STAT',
    syntax: '[path]',
    verbatim: true,
    run: (parts, name) => (name.trim() ? statusOfFiles.run(parts, name) : reply(211, 'Status OK')),
  },
];

type RowMaker = (request: Request, entries: ProgramStats[]) => Promise<string[]>;

function listing(makeRows: RowMaker): ReturnType<typeof onTransfer> {
  return onTransfer('download', 451, async (request, transfer: Transfer) => {
    const { parts } = request;
    request.require('get', 'list');
    chooseStorage(request);
    await awaitConnection(request, transfer);
    const rows = await transfer.wait(select(request).then(({ entries }) => makeRows(request, entries)));
    const text = parts.parameters.spelling.codec.encode(rows.map((row) => `${oneLine(row)}\r\n`).join(''));
    const stream = await openForSending(parts, transfer, 'Here comes the directory listing');
    await transfer.send(stream, inSlices(text), true);
    return reply(226, 'Transfer OK');
  });
}

async function status(request: Request): Promise<Reply> {
  request.require('get');
  if (request.fs.list) chooseStorage(request);
  const { entries, isFolder } = await select(request);
  return reply(isFolder ? 213 : 212, 'Status begin', await longRows(request, entries));
}

/** The other formats need the `fs.Stats` that only the base class gives. */
function chooseStorage(request: Request): void {
  if (request.inner.outer.server.options.file_format === 'ls') request.preferDisk('get', 'list');
}

async function select(request: Request): Promise<{ entries: ProgramStats[]; isFolder: boolean }> {
  const { files } = request;
  const typed = request.name.replace(FLAGS, '');
  const name = (request.name = typed.trim() ? typed : '.');
  const info = await files.examine(name, 'list');
  if (!info.isDirectory) return { entries: [statsOf({ name, info })], isFolder: false };
  request.require('list');
  const directory = await files.list(name);
  return { entries: (await directory.describe(directory.names)).map(statsOf), isFolder: true };
}

function bareRows({ name }: Request, entries: ProgramStats[]): Promise<string[]> {
  return Promise.resolve(entries.map((stats) => nameOf(stats, name)));
}

function longRows({ inner, name }: Request, entries: ProgramStats[]): Promise<string[]> {
  return formatRows(entries, inner.outer.server.options.file_format, name).catch((error: unknown) => {
    throw asProgramError(error);
  });
}
