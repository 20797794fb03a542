import { commandName } from '../../core/policy';
import type { CommandReply } from '../../api/payloads';
import type { CustomCommand } from '../../api/server';
import { reply } from '../wire/reply';
import { isListOf } from '../../core/settings/checks';
import { checksumCommands } from './checksums';
import type { Command } from './command';
import { dataPortCommands } from './data-ports';
import { directoryCommands } from './directories';
import { downloadCommands } from './download';
import { fileCommands } from './files';
import { informationCommands } from './information';
import { listingCommands } from './listing/listings';
import { loginCommands } from './login';
import { parameterCommands } from './parameters';
import { securityCommands } from './security';
import { uploadCommands } from './upload';

export const BUILT_IN_COMMANDS: readonly Command[] = [
  ...loginCommands,
  ...securityCommands,
  ...informationCommands,
  ...parameterCommands,
  ...dataPortCommands,
  ...directoryCommands,
  ...fileCommands,
  ...listingCommands,
  ...downloadCommands,
  ...uploadCommands,
  ...checksumCommands,
];

/** By verb and by alias. */
export type CommandTable = ReadonlyMap<string, Command>;

/** An application's command takes the place of a built-in one, so that no later release can break it by adding a verb. */
export function buildTable(builtIn: readonly Command[], custom: Record<string, CustomCommand> = {}): CommandTable {
  const rows = new Map(builtIn.map((command) => [command.verb, command]));
  for (const [name, command] of Object.entries(custom)) {
    const verb = commandName(name);
    rows.set(verb, { ...toRow(verb, command), aliases: rows.get(verb)?.aliases });
  }
  const aliases = [...rows.values()].flatMap((row) => (row.aliases ?? []).map((alias) => [alias, row] as const));
  return new Map([...aliases, ...rows]);
}

function toRow(verb: string, command: CustomCommand): Command {
  return {
    verb,
    syntax: command.syntax,
    feature: command.feature,
    verbatim: true,
    beforeLogin: command.needsLogin === false,
    async run(parts, argument) {
      const { code = 0, text = 0 } =
        ((await command.run({
          connection: parts.connection,
          argument,
          resolvePath: async (path, operation) => parts.files.resolve(path, operation),
        })) as Partial<CommandReply> | undefined) ?? {};
      if (!/^[2-5]\d\d$/.test(`${code}`) || text === 0 || !(typeof text === 'string' || isListOf(text, () => true))) {
        throw new TypeError('A custom command must give { code, text }, with a code from 200 to 599');
      }
      return reply(code, text);
    },
  };
}
