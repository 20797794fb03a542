// MODE Z: each transfer is one zlib stream.
import type { Deflate, Inflate } from 'node:zlib';
import { FtpError } from '../wire/reply';
import { byteLength, type Batches } from '../../support/batches';
import { errorCode, ignore, toError } from '../../support/errors';
import { Gatherer } from '../../support/gatherer';

export const loadZlib = (): typeof import('node:zlib') => require('node:zlib') as typeof import('node:zlib');
const CHUNK_SIZE = 64 * 1024;

export function deflate(batches: Batches, level: number): Batches {
  return through(batches, () => loadZlib().createDeflate({ level, chunkSize: CHUNK_SIZE }));
}

export async function* inflate(batches: Batches, maxSize: number): AsyncGenerator<Buffer[]> {
  let size = 0;
  try {
    for await (const batch of through(batches, () => loadZlib().createInflate({ chunkSize: CHUNK_SIZE }))) {
      size += byteLength(batch);
      if (size > maxSize) throw new FtpError(552, `A compressed upload may inflate to at most ${maxSize} bytes.`);
      yield batch;
    }
  } catch (error) {
    throw errorCode(error)?.startsWith('Z_') ? badStream(error) : error;
  }
}

function badStream(cause?: unknown): FtpError {
  return new FtpError(451, 'The data is not one complete zlib stream, as MODE Z requires.', cause);
}

/** Also listens for failure, because a zlib stream that fails never calls the callback of `write`. */
function written(stream: Deflate | Inflate, chunk: Buffer): Promise<void> {
  return new Promise((resolve) => {
    const done = (): void => {
      stream.off('close', done);
      resolve();
    };
    stream.on('close', done).write(chunk, done);
  });
}

async function* through(batches: Batches, create: () => Deflate | Inflate): AsyncGenerator<Buffer[]> {
  const stream = create();
  let fed = 0;
  const feed = async (): Promise<void> => {
    for await (const batch of batches) {
      const chunk = Buffer.concat(batch);
      fed += chunk.length;
      await written(stream, chunk);
      if (stream.destroyed) return;
      // zlib stops at the end of its stream, and whatever follows would be lost without a word.
      if (stream.bytesWritten < fed) throw badStream();
    }
    stream.end();
  };
  const feeding = feed();
  feeding.catch((error: unknown) => stream.destroy(toError(error)));
  try {
    yield* new Gatherer(stream);
    await feeding;
  } finally {
    stream.on('error', ignore).destroy();
  }
}
