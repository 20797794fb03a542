import { splitCommand } from '../wire/command-lines';
import { FtpError, reply, type Reply } from '../wire/reply';
import type { Command, Commands, Parts } from './command';
import { listOnControl } from './listing/listings';

const VERBS_PER_HELP_LINE = 8;

/** FEAT asks every other command what it offers, so this family has all the parts. */
export const informationCommands: Command[] = [
  { verb: 'NOOP', beforeLogin: true, run: () => reply(200, 'OK') },
  { verb: 'SYST', beforeLogin: true, run: () => reply(215, 'UNIX Type: I') },
  { verb: 'FEAT', beforeLogin: true, run: listFeatures },
  { verb: 'HELP', syntax: '[command]', beforeLogin: true, run: ({ commands }, topic) => help(topic, commands) },
  {
    verb: 'CLNT',
    syntax: '[name]',
    beforeLogin: true,
    feature: 'CLNT',
    run({ connection }, name) {
      connection.clientName = name;
      return reply(200, 'Noted');
    },
  },
  {
    verb: 'STAT',
    syntax: '[path]',
    verbatim: true,
    run(parts, argument) {
      if (argument.trim()) return listOnControl(parts, argument);
      const { transfer } = parts;
      return reply(211, transfer ? `Transfer in progress, ${transfer.bytes} bytes so far` : 'FTP Server Status OK');
    },
  },
  {
    verb: 'SITE',
    syntax: '<command>',
    verbatim: true,
    // Each subcommand has its own gate.
    beforeLogin: true,
    run({ commands }, line) {
      const { verb, argument } = splitCommand(line.trimStart());
      return commands.run(`SITE ${verb}`, argument);
    },
  },
  { verb: 'SITE HELP', run: ({ commands }) => help('SITE', commands) },
];

function listFeatures(parts: Parts): Reply {
  const features = parts.commands
    .usable()
    .map(({ feature }) => (typeof feature === 'function' ? feature(parts) : feature));
  // Clients that see UTF8 in FEAT use it without asking, so it is left out while another encoding is in force.
  if (parts.parameters.spelling.readsUtf8) features.push('UTF8');
  const lines = features.filter((feature) => feature !== undefined).sort();
  return reply(
    211,
    'Features',
    lines.map((feature) => ` ${feature}`),
  );
}

function help(argument: string, commands: Commands): Reply {
  const topic = argument.toUpperCase();
  const usable = commands.usable();
  const usage = ({ verb, syntax = '' }: Command): string => `${verb} ${syntax}`.trimEnd();
  if (topic === 'SITE') {
    return reply(
      214,
      'SITE commands',
      usable.filter(({ verb }) => verb.startsWith('SITE ')).map((command) => ` ${usage(command)}`),
    );
  }
  if (topic) {
    const command = usable.find(({ verb, aliases }) => verb === topic || aliases?.includes(topic));
    if (!command) throw new FtpError(502, 'There is no such command here.');
    return reply(214, `Syntax: ${usage(command)}`);
  }
  const verbs = usable.flatMap(({ verb, aliases = [] }) => (verb.includes(' ') ? [] : [verb, ...aliases])).sort();
  const lines: string[] = [];
  while (verbs.length > 0) lines.push(` ${verbs.splice(0, VERBS_PER_HELP_LINE).join(' ')}`);
  return reply(214, 'These commands are available', lines);
}
