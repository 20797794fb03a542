import { isKind } from '../failure-replies';
import { loadCrypto } from '../../support/random';
import { loadZlib } from '../data/compression';
import { FtpError, reply, type Reply } from '../wire/reply';
import type { Command, Using } from './command';

type Used = Using<'files' | 'parameters' | 'control' | 'replies'>;

interface Digest {
  update(chunk: Buffer): unknown;
  digest(encoding: 'hex'): string;
}

const CHECKSUM = { syntax: '<path>', verbatim: true, permissions: ['read'], offIfReplaced: ['RETR'] } as const;
const X_COMMANDS = {
  XMD5: 'MD5',
  XCRC: 'CRC32',
  XSHA: 'SHA-1',
  XSHA1: 'SHA-1',
  XSHA256: 'SHA-256',
  XSHA512: 'SHA-512',
};

export const checksumCommands: Command<Used>[] = [
  {
    verb: 'HASH',
    ...CHECKSUM,
    feature: ({ parameters }) =>
      `HASH ${algorithms()
        .map((name) => (name === parameters.hashAlgorithm ? `${name}*` : name))
        .join(';')}`,
    async run(parts, argument) {
      const algorithm = parts.parameters.hashAlgorithm;
      const { hex, size } = await checksum(parts, argument, algorithm);
      return reply(213, `${algorithm} 0-${Math.max(size - 1, 0)} ${hex} ${argument}`);
    },
  },
  {
    verb: 'MD5',
    ...CHECKSUM,
    feature: 'MD5',
    run: async (parts, argument) => reply(251, `${argument} ${await quotedChecksum(parts, argument, 'MD5')}`),
  },
  ...Object.entries(X_COMMANDS).map(([verb, algorithm]): Command<Used> => ({
    verb,
    ...CHECKSUM,
    feature: verb,
    isOffered: () => algorithms().includes(algorithm),
    run: async (parts, argument) => reply(250, await quotedChecksum(parts, argument, algorithm)),
  })),
];

/** Node has CRC-32 from 20.15 on. */
function algorithms(): string[] {
  return ['SHA-256', 'SHA-512', 'SHA-1', 'MD5', ...('crc32' in loadZlib() ? ['CRC32'] : [])];
}

export function selectHash({ parameters }: Using<'parameters'>, name: string): Reply {
  if (name && !algorithms().includes(name)) throw new FtpError(501, `The algorithms are ${algorithms().join(', ')}.`);
  parameters.hashAlgorithm = name || parameters.hashAlgorithm;
  return reply(200, parameters.hashAlgorithm);
}

/**
 * Clients may put the name in quotes, with a byte range after it. If a file has the whole argument as its name, that
 * file wins.
 */
async function quotedChecksum(parts: Used, argument: string, algorithm: string): Promise<string> {
  const { hex } = await checksum(parts, argument, algorithm).catch((error: unknown) => {
    const [, name, start = 0, end = Infinity] = /^"(.+)"(?: (\d{1,15})(?: (\d{1,15}))?)?$/.exec(argument) ?? [];
    if (!name || !isKind(error, 'missing', 'not-a-folder', 'bad-name', 'impossible')) throw error;
    return checksum(parts, name, algorithm, Number(start), Number(end));
  });
  return hex.toUpperCase();
}

async function checksum(
  parts: Used,
  argument: string,
  algorithm: string,
  start = 0,
  end = Infinity,
): Promise<{ hex: string; size: number }> {
  if (end < start) throw new FtpError(501, 'The range ends before it starts.');
  const { files, control, replies } = parts;
  const digest = createDigest(algorithm);
  const source = await files.inspect(argument, start);
  const stopWatching = replies.watch(() => control.isClosed && source.close());
  let size = 0;
  try {
    for await (const batch of source.batches()) {
      for (const chunk of batch) {
        const wanted = chunk.subarray(0, end - start - size);
        digest.update(wanted);
        size += wanted.length;
      }
      if (start + size >= end || control.isClosed) break;
    }
  } finally {
    stopWatching();
    source.close();
  }
  return { hex: digest.digest('hex'), size };
}

function createDigest(algorithm: string): Digest {
  if (!algorithms().includes(algorithm)) throw new FtpError(502, `${algorithm} is not available.`);
  if (algorithm !== 'CRC32') return loadCrypto().createHash(algorithm.replace('-', ''));
  let crc = 0;
  return {
    update: (chunk) => chunk.length > 0 && (crc = loadZlib().crc32(chunk, crc)),
    digest: () => crc.toString(16).padStart(8, '0'),
  };
}
