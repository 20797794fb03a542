// The checks that a command must pass before its handler runs.
import type { Permission } from '../api/account';
import type { Command, Parts } from './commands/command';
import type { CommandTable } from './commands/table';
import { noDataChannel } from './data/data-channel';
import type { Override } from './dialect';
import { FtpError, notLoggedIn } from './wire/reply';

/** Whether the options, the account and the program's own methods let this verb be used at all. */
export function isAllowed(parts: Parts, verb: string, command: Command | undefined): boolean {
  return findRunner(parts, verb, command) !== undefined;
}

function findRunner(parts: Parts, verb: string, command: Command | undefined): Override | 'table' | undefined {
  const { connection, identity, dialect } = parts;
  const mainVerb = command?.verb ?? verb;
  if (!identity.allowsCommand(verb, mainVerb)) return undefined;
  if (dialect.allowsVerb?.(connection, verb) === false) return undefined;
  const override =
    dialect.findOverride(connection, verb) ??
    (verb === mainVerb ? undefined : dialect.findOverride(connection, mainVerb));
  if (override) return override === 'removed' ? undefined : override;
  const isSwitchedOff = command?.offIfReplaced?.some((other) => dialect.findOverride(connection, other));
  return command && !isSwitchedOff ? 'table' : undefined;
}

/**
 * Throws if the command is refused. Otherwise returns the program's own handler for it, if there is one. `command` is
 * undefined for a verb that only the program knows.
 */
export function passGates(parts: Parts, verb: string, command: Command | undefined): Override | undefined {
  const runner = findRunner(parts, verb, command);
  if (!runner) throw new FtpError(502, 'Command not implemented.');
  if (!command?.beforeLogin || (runner !== 'table' && !runner.beforeLogin)) {
    if (parts.client.options.tlsOnly && !parts.security.tls) {
      throw new FtpError(522, 'This server needs TLS. Send AUTH TLS first.');
    }
    if (!parts.identity.login) throw notLoggedIn();
    if (command?.transfers && !parts.data.isConfigured) throw noDataChannel();
  }
  return runner === 'table' ? undefined : runner;
}

export function usableCommands(parts: Parts, table: CommandTable): Command[] {
  const { login, policy } = parts.identity;
  const isPermitted = (permission: Permission): boolean =>
    login?.files.anywhere(({ permissions }) => permissions.has(permission)) ?? policy.permissions.has(permission);
  const usable = [...new Set(table.values())]
    .filter((command) => isAllowed(parts, command.verb, command))
    .filter((command) => command.permissions?.some(isPermitted) ?? true)
    .filter((command) => command.isOffered?.(parts) ?? true);
  const has = (verb: string): boolean => usable.some((command) => command.verb === verb);
  return usable
    .filter(({ verb }) => !verb.startsWith('SITE ') || has('SITE'))
    .map((command) => ({
      ...command,
      aliases: command.aliases?.filter((alias) => isAllowed(parts, alias, command)),
      // The MLST feature promises MLSD too, and clients would use that in place of LIST.
      feature: command.verb === 'MLST' && !has('MLSD') ? undefined : command.feature,
    }));
}
