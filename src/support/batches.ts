import { types } from 'node:util';
import type { FtpReadStream } from '../api/file-system';
import { nextTick } from './clock';
import { toError } from './errors';

/**
 * Bytes on the move. Each batch holds whatever arrived while the one before was being written, so one `writev` serves
 * many chunks. A producer may reuse a batch's memory once the next is asked for.
 */
export type Batches = AsyncIterable<Buffer[]> | Iterable<Buffer[]>;

const MOST_BYTES_GATHERED = 1024 * 1024;
const MOST_CHUNKS_GATHERED = 1024;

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

/** Reads a stream through its events alone, since that is all that some adapters offer. */
export class Gatherer {
  private batch: Buffer[] = [];
  private size = 0;
  private isPaused = false;
  private outcome?: 'ended' | Error;
  private wake?: () => void;

  constructor(
    private readonly stream: FtpReadStream,
    /** The stream is paused while this many bytes wait. */
    public limit: number,
  ) {
    stream.on('error', (error: unknown) => this.finish(toError(error)));
    stream.on('end', () => this.finish('ended'));
    stream.on('close', () => {
      // A tick later, because some hand-made streams emit `close` just before `end`.
      if (!this.outcome) nextTick(() => this.finish(new Error('The stream closed before its end')));
    });
    stream.on('data', (chunk: unknown) => this.add(chunk));
    stream.resume?.();
  }

  /** One call at a time. Gives nothing at the end of the stream. */
  async take(): Promise<Buffer[] | undefined> {
    if (this.batch.length === 0 && !this.outcome) await new Promise<void>((resolve) => (this.wake = resolve));
    const { batch, outcome, isPaused } = this;
    if (batch.length === 0) {
      if (typeof outcome === 'object') throw outcome;
      return undefined;
    }
    this.batch = [];
    this.size = 0;
    this.isPaused = false;
    if (isPaused) this.stream.resume?.();
    return batch;
  }

  /** Drops whatever the stream gives from now on. */
  stop(): void {
    this.finish('ended');
  }

  private add(chunk: unknown): void {
    if (this.outcome) return;
    if (typeof chunk !== 'string' && !isBytes(chunk)) {
      this.finish(new TypeError('The stream gave something other than bytes'));
      return;
    }
    this.batch.push(toBuffer(chunk));
    this.size += chunk.length;
    // A chunk that is being waited for passes straight on, with no need to pause.
    if (!this.wake && (this.size >= this.limit || this.batch.length >= MOST_CHUNKS_GATHERED)) {
      this.isPaused = true;
      this.stream.pause?.();
    }
    this.notify();
  }

  private finish(outcome: 'ended' | Error): void {
    this.outcome ??= outcome;
    this.notify();
  }

  private notify(): void {
    const { wake } = this;
    this.wake = undefined;
    wake?.();
  }
}

export async function* gather(stream: FtpReadStream, limit = MOST_BYTES_GATHERED): AsyncGenerator<Buffer[]> {
  const gatherer = new Gatherer(stream, limit);
  try {
    for (let batch; (batch = await gatherer.take());) yield batch;
  } finally {
    gatherer.stop();
  }
}

/** Copies everything into one buffer. */
export async function collect(batches: Batches): Promise<Buffer> {
  const copies: Buffer[] = [];
  for await (const batch of batches) copies.push(Buffer.concat(batch));
  return Buffer.concat(copies);
}
