// What stands between a command line and its handler.
import { commandName, isNamedIn } from '../access/policy';
import { noDataChannel } from '../data/data-channel';
import { FtpError } from '../protocol/reply';
import type { Session } from '../session/session';
import type { Command } from './command';
import { findOverride, type Method } from './overrides';
import type { CommandTable } from './table';

/** A program's method for any other verb counts on a login. */
const OPEN_IN_NODEFTPD = new Set(['AUTH', 'FEAT', 'NOOP', 'PASS', 'PBSZ', 'PROT', 'QUIT', 'SYST', 'TYPE', 'USER']);
const NOT_ASCII = /[\x80-\xff]/;

/** Whether the options, the account and the program's own methods let this verb be used at all. */
export function isAllowed(session: Session, verb: string, command: Command | undefined): boolean {
  return findRunner(session, verb, command) !== undefined;
}

function findRunner(session: Session, verb: string, command: Command | undefined): Method | 'table' | undefined {
  const { connection, options, policy } = session;
  const mainVerb = command?.verb ?? verb;
  if (options.allowedCommands && !isNamedIn(new Set(options.allowedCommands.map(commandName)), verb)) return undefined;
  if (!policy.allowsCommand(verb, mainVerb)) return undefined;
  const override =
    findOverride(connection, verb) ?? (verb === mainVerb ? undefined : findOverride(connection, mainVerb));
  if (override) return override === 'removed' ? undefined : override;
  return command && !command.offIfReplaced?.some((other) => findOverride(connection, other)) ? 'table' : undefined;
}

/**
 * Throws the refusal, if there is one, and otherwise gives the program's own method, if it has one.
 * `command` is absent for a verb that only such a method knows.
 */
export function passGates(session: Session, verb: string, command: Command | undefined): Method | undefined {
  const runner = findRunner(session, verb, command);
  if (!runner) throw new FtpError(502, 'Command not implemented.');
  if (!command?.beforeLogin || (runner !== 'table' && !OPEN_IN_NODEFTPD.has(verb))) {
    if (session.options.tlsOnly && !session.tls) throw new FtpError(522, 'This server needs TLS. Send AUTH TLS first.');
    session.requireLogin();
    if (command?.transfers && !session.data.isConfigured) throw noDataChannel();
  }
  return runner === 'table' ? undefined : runner;
}

export function decodeArgument({ parameters: { codec } }: Session, bytes: string): string {
  const text = NOT_ASCII.test(bytes) ? codec.decode(Buffer.from(bytes, 'latin1')) : bytes;
  if (text !== undefined) return text;
  throw new FtpError(501, `That is not valid ${codec.name}. The server's encoding option sets the encoding of names.`);
}

export function usableCommands(session: Session, table: CommandTable): Command[] {
  const { permissions } = session.policy;
  const usable = [...new Set(table.values())]
    .filter((command) => isAllowed(session, command.verb, command))
    .filter((command) => command.permissions?.some((permission) => permissions.has(permission)) ?? true)
    .filter((command) => command.isOffered?.(session) ?? true);
  const has = (verb: string): boolean => usable.some((command) => command.verb === verb);
  return usable
    .filter(({ verb }) => !verb.startsWith('SITE ') || has('SITE'))
    .map((command) => ({
      ...command,
      aliases: command.aliases?.filter((alias) => isAllowed(session, alias, command)),
      // The MLST feature promises MLSD too, and clients would use that in place of LIST.
      feature: command.verb === 'MLST' && !has('MLSD') ? undefined : command.feature,
    }));
}
