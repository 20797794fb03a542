import type { FtpReadStream } from '../api/file-system';
import { isBytes, toBuffer } from './batches';
import { nextTick } from './clock';
import { toError } from './errors';
import type { Eventually } from './eventually';

const MOST_BYTES_GATHERED = 1024 * 1024;
const MOST_CHUNKS_GATHERED = 1024;
const DONE = { done: true, value: undefined } as const;

type Step = IteratorResult<Buffer[], undefined>;

/** Called when the stream has ended or failed. If it throws, the reader gets that error. */
export type Ending = (error: Error | undefined) => Eventually<void>;

const passOn: Ending = (error) => {
  if (error) throw error;
};

/**
 * Reads a stream through its events alone, since that is all that some adapters offer. It is no generator, because that
 * would cost three promises for each batch in place of one.
 */
export class Gatherer implements AsyncIterableIterator<Buffer[], undefined> {
  private batch: Buffer[] = [];
  private size = 0;
  private isPaused = false;
  private outcome?: 'ended' | Error;
  private waiting?: (step: Eventually<Step>) => void;

  constructor(
    private readonly stream: FtpReadStream,
    /** The stream is paused while this many bytes wait. */
    protected limit = MOST_BYTES_GATHERED,
    private readonly ending = passOn,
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

  [Symbol.asyncIterator](): this {
    return this;
  }

  /** Only one call may be pending at a time. */
  next(): Promise<Step> {
    if (this.batch.length === 0 && this.outcome) return this.end();
    return new Promise((resolve) => {
      if (this.batch.length > 0) resolve({ done: false, value: this.takeBatch() });
      else this.waiting = resolve;
    });
  }

  return(): Promise<Step> {
    this.stop();
    return Promise.resolve(DONE);
  }

  /** Drops whatever the stream gives from now on. */
  protected stop(): void {
    this.finish('ended');
  }

  protected takeBatch(): Buffer[] {
    const { batch, isPaused } = this;
    this.batch = [];
    this.size = 0;
    this.isPaused = false;
    if (isPaused) this.stream.resume?.();
    return batch;
  }

  private add(chunk: unknown): void {
    if (this.outcome) return;
    if (typeof chunk !== 'string' && !isBytes(chunk)) {
      this.finish(new TypeError('The stream gave something other than bytes'));
      return;
    }
    const { waiting } = this;
    this.batch.push(toBuffer(chunk));
    this.size += chunk.length;
    this.waiting = undefined;
    if (waiting) {
      waiting({ done: false, value: this.takeBatch() });
    } else if (this.size >= this.limit || this.batch.length >= MOST_CHUNKS_GATHERED) {
      this.isPaused = true;
      this.stream.pause?.();
    }
  }

  private finish(outcome: 'ended' | Error): void {
    const { waiting } = this;
    this.outcome ??= outcome;
    this.waiting = undefined;
    waiting?.(this.end());
  }

  protected async end(): Promise<Step> {
    const { outcome } = this;
    this.stop();
    await this.ending(outcome === 'ended' ? undefined : outcome);
    return DONE;
  }
}
