import { types } from 'node:util';
import type { FtpReadStream } from '../api/file-system';
import { nextTick } from './clock';
import { ignore, toError } from './errors';

/**
 * Bytes on the move. Each batch holds whatever arrived while the one before was being written, so one `writev` serves
 * many chunks. A producer may reuse a batch's memory once the next is asked for.
 */
export type Batches = AsyncIterable<Buffer[]> | Iterable<Buffer[]>;

const MOST_BYTES_GATHERED = 1024 * 1024;
const MOST_CHUNKS_GATHERED = 1024;

export function byteLength(batch: readonly Buffer[]): number {
  let total = 0;
  for (const chunk of batch) total += chunk.length;
  return total;
}

/** The most that is written at once, so that a slow download still shows progress. */
export const SLICE_SIZE = 1024 * 1024;

export function inSlices(data: Buffer): Buffer[][] {
  if (data.length <= SLICE_SIZE) return [[data]];
  const count = Math.ceil(data.length / SLICE_SIZE);
  return Array.from({ length: count }, (_, index) => [data.subarray(index * SLICE_SIZE, (index + 1) * SLICE_SIZE)]);
}

export const isBytes = types.isUint8Array;

export function toBuffer(data: Uint8Array | string): Buffer {
  return Buffer.isBuffer(data) ? data : Buffer.from(data);
}

/** Reads a stream through its events alone, since that is all that some adapters offer. */
export async function* gather(stream: FtpReadStream, limit = MOST_BYTES_GATHERED): AsyncGenerator<Buffer[]> {
  let batch: Buffer[] = [];
  let size = 0;
  let outcome: 'ended' | Error | undefined;
  let wake = ignore;
  const isFull = (): boolean => size >= limit || batch.length >= MOST_CHUNKS_GATHERED;
  const finish = (result: 'ended' | Error): void => {
    outcome ??= result;
    wake();
  };

  stream.on('error', (error: unknown) => finish(toError(error)));
  stream.on('end', () => finish('ended'));
  stream.on('close', () => {
    // A tick later, because some hand-made streams emit `close` just before `end`.
    if (!outcome) nextTick(finish, new Error('The stream closed before its end'));
  });
  stream.on('data', (chunk: unknown) => {
    if (outcome) return;
    if (typeof chunk === 'string' || isBytes(chunk)) {
      batch.push(toBuffer(chunk));
      size += chunk.length;
      if (isFull()) stream.pause?.();
      wake();
    } else {
      finish(new TypeError('The stream gave something other than bytes'));
    }
  });
  stream.resume?.();

  try {
    for (;;) {
      if (batch.length > 0) {
        const ready = batch;
        const wasPaused = isFull();
        batch = [];
        size = 0;
        if (wasPaused) stream.resume?.();
        yield ready;
      } else if (outcome === 'ended') {
        return;
      } else if (outcome) {
        throw outcome;
      } else {
        await new Promise<void>((resolve) => (wake = resolve));
      }
    }
  } finally {
    outcome ??= 'ended';
  }
}

/** Copies everything into one buffer. */
export async function collect(batches: Batches): Promise<Buffer> {
  const copies: Buffer[] = [];
  for await (const batch of batches) copies.push(Buffer.concat(batch));
  return Buffer.concat(copies);
}
