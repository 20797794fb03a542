import { FtpError, reply, type Reply } from '../wire/reply';
import { selectHash } from './checksums';
import type { Command, Using } from './command';
import { selectFacts } from './listing/listings';

type Used = Using<'connection' | 'parameters'>;

const OK = reply(200, 'OK');
const keywords = (argument: string): string => argument.toUpperCase().replace(/\s+/g, ' ');

export const parameterCommands: Command<Used>[] = [
  {
    verb: 'TYPE',
    syntax: '<A|A N|I|L 8>',
    beforeLogin: true,
    run(parts, argument) {
      const isBinary = /^(I|L\s*8)$/i.test(argument);
      if (!isBinary && !/^A(\s+N)?$/i.test(argument)) throw new FtpError(504, 'The types are A, A N, I and L 8.');
      parts.connection.mode = isBinary ? 'binary' : 'ascii';
      return OK;
    },
  },
  {
    verb: 'MODE',
    syntax: '<S|Z>',
    offIfReplaced: ['RETR', 'STOR', 'LIST'],
    feature: 'MODE Z',
    run(parts, argument) {
      const mode = keywords(argument);
      if (mode !== 'S' && mode !== 'Z') throw new FtpError(504, 'The modes are S and Z.');
      parts.parameters.isCompressed = mode === 'Z';
      return OK;
    },
  },
  {
    verb: 'STRU',
    syntax: '<F>',
    run(_parts, argument) {
      if (keywords(argument) !== 'F') throw new FtpError(504, 'The only structure is F.');
      return OK;
    },
  },
  {
    verb: 'REST',
    syntax: '<offset>',
    permissions: ['read', 'write'],
    offIfReplaced: ['RETR', 'STOR'],
    feature: 'REST STREAM',
    run({ parameters }, argument) {
      const isOffset = /^\d+$/.test(argument) && Number.isSafeInteger(Number(argument));
      parameters.restartAt = isOffset ? Number(argument) : 0;
      if (!isOffset) throw new FtpError(501, 'REST takes a number of bytes.');
      return reply(350, `Restarting at ${parameters.restartAt}`);
    },
  },
  { verb: 'ALLO', syntax: '[size]', run: (_parts, size) => (size ? OK : reply(202, 'No size is needed.')) },
  { verb: 'OPTS', syntax: 'UTF8|MLST|HASH|MODE Z [value]', beforeLogin: true, run: setOption },
];

function setOption(parts: Used, argument: string): Reply {
  const { parameters } = parts;
  const [name, ...words] = keywords(argument).split(' ');
  const value = words.join(' ');
  if (name === 'MLST') return selectFacts(parts, value);
  if (name === 'HASH') return selectHash(parts, value);
  if (name === 'MODE') {
    const level = /^Z(?: LEVEL (\d))?$/.exec(value);
    if (!level) throw new FtpError(501, 'OPTS MODE takes Z LEVEL and a digit.');
    parameters.compressionLevel = Number(level[1] ?? parameters.compressionLevel);
    return OK;
  }
  const isAboutUtf8 = name === 'UTF8' || name === 'UTF-8';
  if (!isAboutUtf8 || !['', 'ON', 'NLST', 'OFF'].includes(value)) throw new FtpError(501, 'There is no such option.');
  parameters.spelling.useUtf8(value !== 'OFF');
  return OK;
}
