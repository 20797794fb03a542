import { splitCommand } from '../protocol/command-lines';
import { UTF8 } from '../protocol/encoding';
import { FtpError, reply, type Reply } from '../protocol/reply';
import type { Session } from '../session/session';
import type { Command, CommandContext } from './command';
import { listOnControl } from './listing/listings';

const VERBS_PER_HELP_LINE = 8;

export const informationCommands: Command[] = [
  { verb: 'NOOP', beforeLogin: true, run: () => reply(200, 'OK') },
  { verb: 'SYST', beforeLogin: true, run: () => reply(215, 'UNIX Type: I') },
  { verb: 'FEAT', beforeLogin: true, run: listFeatures },
  { verb: 'HELP', syntax: '[command]', beforeLogin: true, run: (_session, topic, context) => help(topic, context) },
  {
    verb: 'CLNT',
    syntax: '[name]',
    beforeLogin: true,
    feature: 'CLNT',
    run(session, name) {
      session.connection.clientName = name;
      return reply(200, 'Noted');
    },
  },
  {
    verb: 'STAT',
    syntax: '[path]',
    verbatim: true,
    run(session, argument) {
      if (argument.trim()) return listOnControl(session, argument);
      const { transfer } = session;
      return reply(211, transfer ? `Transfer in progress, ${transfer.bytes} bytes so far` : 'FTP Server Status OK');
    },
  },
  {
    verb: 'SITE',
    syntax: '<command>',
    verbatim: true,
    // Each subcommand has its own gate.
    beforeLogin: true,
    run(_session, line, context) {
      const { verb, argument } = splitCommand(line.trimStart());
      return context.runSubcommand(`SITE ${verb}`, argument);
    },
  },
  { verb: 'SITE HELP', run: (_session, _argument, context) => help('SITE', context) },
];

function listFeatures(session: Session, _argument: string, context: CommandContext): Reply {
  const features = context
    .usableCommands()
    .map(({ feature }) => (typeof feature === 'function' ? feature(session) : feature));
  // Clients that see UTF8 use it without asking, so it stays unsaid while another encoding is in force.
  if (session.parameters.codec === UTF8) features.push('UTF8');
  const lines = features.filter((feature) => feature !== undefined).sort();
  return reply(
    211,
    'Features',
    lines.map((feature) => ` ${feature}`),
  );
}

function help(argument: string, context: CommandContext): Reply {
  const topic = argument.toUpperCase();
  const usable = context.usableCommands();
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
