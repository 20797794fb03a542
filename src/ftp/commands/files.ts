import { Failure } from '../../core/failure';
import { FtpError, reply, type Reply } from '../wire/reply';
import { formatTimestamp, parseTimestamp } from '../wire/times';
import type { Command, Outcome, Using } from './command';

type Used = Using<'files' | 'parameters' | 'identity' | 'commands'>;

const ON_PATH = { syntax: '<path>', verbatim: true };
const SETS_TIME = {
  verbatim: true,
  permissions: ['write', 'overwrite'],
  offIfReplaced: ['STOR'],
  isOffered: ({ identity }: Used) => identity.login?.files.anywhere((traits) => traits.canSetModified) ?? true,
} as const;

export const fileCommands: Command<Used>[] = [
  {
    verb: 'SIZE',
    ...ON_PATH,
    permissions: ['list', 'read'],
    feature: 'SIZE',
    async run({ files }, name) {
      const { isDirectory, size } = await files.examine(name);
      // Media players and PHP tell a folder from a file by whether SIZE fails.
      if (isDirectory) throw new Failure('is-a-folder');
      return reply(213, `${size}`);
    },
  },
  { verb: 'MDTM', ...ON_PATH, permissions: ['list', 'read'], feature: 'MDTM', run: getOrSetTime },
  {
    verb: 'DELE',
    ...ON_PATH,
    permissions: ['delete'],
    async run({ files }, name) {
      await files.removeFile(name);
      return reply(250, 'File deleted');
    },
  },
  {
    verb: 'RNFR',
    ...ON_PATH,
    permissions: ['rename'],
    async run({ files, parameters }, name) {
      parameters.renameTo = undefined;
      parameters.renameTo = await files.rename(name);
      return reply(350, 'Ready for destination name');
    },
  },
  {
    verb: 'RNTO',
    ...ON_PATH,
    permissions: ['rename'],
    mustFinish: true,
    async run({ parameters }, name) {
      const { renameTo } = parameters;
      if (!renameTo) throw new FtpError(503, 'Send RNFR first.');
      parameters.renameTo = undefined;
      await renameTo(name);
      return reply(250, 'File renamed successfully');
    },
  },
  { verb: 'MFMT', syntax: '<YYYYMMDDHHMMSS> <path>', ...SETS_TIME, feature: 'MFMT', run: setTime },
  { verb: 'SITE UTIME', syntax: '<YYYYMMDDHHMMSS> <path>', ...SETS_TIME, run: setTimeAsSite },
  {
    verb: 'SITE CHMOD',
    syntax: '<mode> <path>',
    verbatim: true,
    permissions: ['chmod'],
    isOffered: ({ identity }) => identity.login?.files.anywhere((traits) => traits.canChmod) ?? true,
    async run({ files }, argument) {
      const [mode, name] = splitValueAndPath(argument);
      if (!/^0?[0-7]{3,4}$/.test(mode)) throw new FtpError(501, 'SITE CHMOD takes an octal mode, then a path.');
      await files.setMode(name, parseInt(mode, 8));
      return reply(200, 'Mode changed');
    },
  },
];

/** Splits `value path`, where the path keeps its spaces. */
function splitValueAndPath(argument: string): [string, string] {
  const [, value = '', path = ''] = /^ *(\S+) (.+)$/s.exec(argument) ?? [];
  return [value, path];
}

async function setTime({ files }: Used, argument: string): Promise<Reply> {
  const [stamp, name] = splitValueAndPath(argument);
  const time = parseTimestamp(stamp);
  if (!time) throw new FtpError(501, 'A time is given in UTC as YYYYMMDDHHMMSS, and then a path.');
  await files.setModified(name, time);
  return reply(213, `Modify=${stamp}; ${name}`);
}

/**
 * Older clients set a time with `MDTM time path`, some with their zone in minutes. If a file has the whole argument as
 * its name, the command asks for that file's time instead.
 */
async function getOrSetTime({ files, commands }: Used, argument: string): Promise<Outcome> {
  const [, stamp = '', zone = 0, name] = /^(\d{14}(?:\.\d+)?)([+-]\d{1,4})? (.+)$/s.exec(argument) ?? [];
  const time = parseTimestamp(stamp);
  if (!time || !name || (await files.peek(argument))) {
    return reply(213, formatTimestamp((await files.examine(argument)).modified));
  }
  return commands.run('MFMT', `${zone ? formatTimestamp(time.getTime() - Number(zone) * 60_000) : stamp} ${name}`);
}

/** `time path`, where the seconds may be missing, or `path accessed modified created UTC`. */
function setTimeAsSite({ commands }: Used, argument: string): Promise<Outcome> {
  const long = /^(.+) \d{12,14} (\d{12,14}) \d{12,14} UTC *$/is.exec(argument);
  const [stamp, name] = long ? [long[2] ?? '', long[1] ?? ''] : splitValueAndPath(argument);
  return commands.run('MFMT', `${/^\d{12}$/.test(stamp) ? `${stamp}00` : stamp} ${name}`.trimStart());
}
