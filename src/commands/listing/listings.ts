import type { Transfer } from '../../data/transfer';
import { factFormatter, FACTS, type Entry } from '../../protocol/listing';
import { bodyLine, FtpError, reply, type Reply } from '../../protocol/reply';
import { hasControlCharacter, oneLine } from '../../support/text';
import { admit } from '../../session/path-gate';
import type { Session } from '../../session/session';
import { errorCode } from '../../support/errors';
import type { Command } from '../command';
import { asFtpError } from '../error-replies';
import { openData, transferring } from '../transfers';
import { longRows, type RowFormatter } from './rows';
import { describeInBatches, selectDirectory, selectLoosely, type Selection } from './selection';

export const listingCommands: Command[] = [
  {
    verb: 'LIST',
    syntax: '[path]',
    permissions: ['list'],
    ...transferring(async (session, argument, transfer) => {
      const selection = await transfer.wait(selectLoosely(session, argument));
      return sendListing(session, transfer, selection, longRows(session));
    }),
  },
  {
    verb: 'NLST',
    syntax: '[path]',
    permissions: ['list'],
    ...transferring(async (session, argument, transfer) => {
      const selection = await transfer.wait(selectLoosely(session, argument));
      const { prefix = '' } = selection;
      return sendListing(session, transfer, selection, (entries) => entries.map(({ name }) => prefix + name));
    }),
  },
  {
    verb: 'MLSD',
    syntax: '[path]',
    permissions: ['list'],
    offIfReplaced: ['LIST'],
    ...transferring(async (session, argument, transfer) => {
      const selection = await transfer.wait(selectDirectory(session, orHere(argument))).catch((error: unknown) => {
        throw errorCode(error) === 'ENOTDIR' ? new FtpError(501, 'MLSD takes a directory.') : error;
      });
      const format = factsOf(session);
      return sendListing(session, transfer, selection, (entries) => entries.map(format));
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
    async run(session, argument) {
      const { path } = await admit(session, orHere(argument), 'list');
      const row = factsOf(session)({ name: path, info: await session.storage.stat(path) });
      return reply(250, `Listing ${path}`, [` ${row}`]);
    },
  },
];

const orHere = (argument: string): string => (argument.trim() ? argument : '');
const factsOf = (session: Session): ((entry: Entry) => string) =>
  factFormatter(session.parameters.facts, session.policy.permissions);

export function selectFacts({ parameters }: Session, list: string): Reply {
  const wanted = list.split(';');
  parameters.facts = FACTS.filter((fact) => wanted.includes(fact.toUpperCase()));
  return reply(200, `MLST OPTS ${parameters.facts.map((fact) => `${fact};`).join('')}`.trimEnd());
}

/** Has the first batch ready before it resolves, so that storage that is down gets a plain refusal. */
async function prepareRows(selection: Selection, format: RowFormatter): Promise<AsyncGenerator<string[]>> {
  const formatSafely = (entries: Entry[]): ReturnType<RowFormatter> =>
    format(entries.map((entry) => (hasControlCharacter(entry.name) ? { ...entry, name: oneLine(entry.name) } : entry)));
  const batches = describeInBatches(selection);
  const first = await batches.next();
  const firstRows = first.done ? [] : await formatSafely(first.value);
  return (async function* () {
    yield firstRows;
    for await (const entries of batches) yield await formatSafely(entries);
  })();
}

async function sendListing(
  session: Session,
  transfer: Transfer,
  selection: Selection,
  format: RowFormatter,
): Promise<Reply> {
  const { codec } = session.parameters;
  const rowBatches = await transfer.wait(prepareRows(selection, format));
  async function* encoded(): AsyncGenerator<Buffer[]> {
    for await (const rows of rowBatches) {
      if (rows.length > 0) yield [codec.encode(`${rows.join('\r\n')}\r\n`)];
    }
  }
  const stream = await openData(session, transfer, 'Here comes the directory listing');
  await transfer.send(stream, encoded(), true).catch((error: unknown) => {
    throw asFtpError(session, error, 'sending');
  });
  return reply(226, 'Transfer OK');
}

/** `STAT path`: a listing inside a reply. */
export async function listOnControl(session: Session, argument: string): Promise<Reply | undefined> {
  const rowBatches = await prepareRows(await selectLoosely(session, argument), longRows(session));
  session.respond('213-Status follows');
  try {
    for await (const rows of rowBatches) {
      if (rows.length > 0) session.respond(rows.map(bodyLine).join('\r\n'));
      await session.repliesRead();
      if (session.isClosed) return undefined;
    }
  } catch (error) {
    // The code has been sent. Only a reply that never ends tells the client that the listing is incomplete.
    session.report(error, 'STAT failed');
    session.endControl();
    return undefined;
  }
  return reply(213, 'End of status');
}
