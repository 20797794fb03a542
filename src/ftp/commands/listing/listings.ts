import { describeInBatches, type Directory, type Entry } from '../../../files/session';
import { recordFailure } from '../../../core/record-failure';
import { hasControlCharacter, oneLine } from '../../../support/text';
import type { Transfer } from '../../data/transfer';
import { isKind } from '../../failure-replies';
import { factFormatter, FACTS } from '../../wire/listing';
import { bodyLine, FtpError, reply, type Reply } from '../../wire/reply';
import type { Command, Using } from '../command';
import { openForSending, transferring, type TransferParts } from '../transfers';
import { longRows, type RowFormatter } from './rows';
import { select } from './selection';

export const listingCommands: Command<TransferParts>[] = [
  {
    verb: 'LIST',
    syntax: '[path]',
    permissions: ['list'],
    ...transferring('download', async (parts, argument, transfer) =>
      sendListing(parts, transfer, await transfer.wait(select(parts, argument)), longRows(parts.client)),
    ),
  },
  {
    verb: 'NLST',
    syntax: '[path]',
    permissions: ['list'],
    ...transferring('download', async (parts, argument, transfer) => {
      const { identity, dialect } = parts;
      const selection = await transfer.wait(select(parts, argument));
      const isBare = !selection.isMatches && identity.login && dialect.listsBareNames(identity.login);
      const folder = isBare ? '' : selection.folder;
      return sendListing(parts, transfer, selection, (entries) => entries.map(({ name }) => folder + name));
    }),
  },
  {
    verb: 'MLSD',
    syntax: '[path]',
    permissions: ['list'],
    offIfReplaced: ['LIST'],
    ...transferring('download', async (parts, argument, transfer) => {
      const directory = await transfer.wait(parts.files.list(orHere(argument))).catch((error: unknown) => {
        throw isKind(error, 'not-a-folder') ? new FtpError(501, 'MLSD takes a directory.') : error;
      });
      const format = factsOf(parts, parts.files.pathOf(orHere(argument)));
      return sendListing(parts, transfer, directory, (entries) => entries.map(format));
    }),
  },
  {
    verb: 'MLST',
    syntax: '[path]',
    verbatim: true,
    permissions: ['list'],
    offIfReplaced: ['LIST'],
    feature: ({ parameters }) =>
      `MLST ${FACTS.map((fact) => `${fact}${parameters.facts.includes(fact) ? '*' : ''};`).join('')}`,
    async run(parts, argument) {
      const info = await parts.files.examine(orHere(argument), 'list');
      const path = parts.files.pathOf(orHere(argument));
      return reply(250, `Listing ${path}`, [` ${factsOf(parts, path)({ name: path, info })}`]);
    },
  },
];

const orHere = (argument: string): string => (argument.trim() ? argument : '');

function factsOf({ parameters: { facts }, files }: TransferParts, path: string): (entry: Entry) => string {
  return factFormatter(facts, files.traitsAt(path).permissions);
}

export function selectFacts({ parameters }: Using<'parameters'>, list: string): Reply {
  const wanted = list.split(';');
  parameters.facts = FACTS.filter((fact) => wanted.includes(fact.toUpperCase()));
  return reply(200, `MLST OPTS ${parameters.facts.map((fact) => `${fact};`).join('')}`.trimEnd());
}

/** Reads the first batch of rows before it resolves, so that a failure of storage can still be a plain refusal. */
async function prepareRows(directory: Directory, format: RowFormatter): Promise<AsyncGenerator<string[]>> {
  const formatSafely = (entries: Entry[]): ReturnType<RowFormatter> =>
    format(entries.map((entry) => (hasControlCharacter(entry.name) ? { ...entry, name: oneLine(entry.name) } : entry)));
  const batches = describeInBatches(directory);
  const first = await batches.next();
  const firstRows = first.done ? [] : await formatSafely(first.value);
  return (async function* () {
    yield firstRows;
    for await (const entries of batches) yield await formatSafely(entries);
  })();
}

async function sendListing(
  parts: TransferParts,
  transfer: Transfer,
  directory: Directory,
  format: RowFormatter,
): Promise<Reply> {
  const { codec } = parts.parameters.spelling;
  const { stats } = parts.client.hub;
  const rowBatches = await transfer.wait(prepareRows(directory, format));
  async function* encoded(): AsyncGenerator<Buffer[]> {
    for await (const rows of rowBatches) {
      if (rows.length > 0) yield [codec.encode(`${rows.join('\r\n')}\r\n`)];
    }
  }
  stats.activeTransfers++;
  try {
    await transfer.send(await openForSending(parts, transfer, 'Here comes the directory listing'), encoded(), true);
  } finally {
    stats.activeTransfers--;
  }
  return reply(226, 'Transfer OK');
}

/** `STAT path`: a listing inside a reply. */
export async function listOnControl(
  parts: Using<'files' | 'client' | 'control' | 'replies'>,
  argument: string,
): Promise<Reply | undefined> {
  const { client, control, replies } = parts;
  const rowBatches = await prepareRows(await select(parts, argument), longRows(client));
  replies.sendText('213-Status follows');
  try {
    for await (const rows of rowBatches) {
      if (rows.length > 0) replies.sendText(rows.map(bodyLine).join('\r\n'));
      await replies.read();
      if (control.isClosed) return undefined;
    }
  } catch (error) {
    // The reply's code has been sent already. Leaving the reply unfinished is the only way to show that rows are
    // missing.
    recordFailure(client, error, 'STAT');
    replies.endControl();
    return undefined;
  }
  return reply(213, 'End of status');
}
