import { types } from 'node:util';

/**
 * Bytes on the move. Each batch holds whatever arrived while the one before was being written, so one `writev` serves
 * many chunks. A producer may reuse a batch's memory once the next is asked for.
 */
export type Batches = AsyncIterable<Buffer[]> | Iterable<Buffer[]>;

export function byteLength(batch: readonly Uint8Array[]): number {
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

/** Copies everything into one buffer. */
export async function collect(batches: Batches): Promise<Buffer> {
  const copies: Buffer[] = [];
  for await (const batch of batches) copies.push(Buffer.concat(batch));
  return Buffer.concat(copies);
}

/** Ends after this many bytes. */
export async function* takeBytes(batches: Batches, count: number): AsyncGenerator<Buffer[]> {
  let remaining = count;
  for await (const batch of batches) {
    yield batch.map((chunk) => {
      const taken = chunk.subarray(0, remaining);
      remaining -= taken.length;
      return taken;
    });
    if (remaining === 0) return;
  }
}
