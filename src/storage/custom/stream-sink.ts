import nodeFs, { WriteStream } from 'node:fs';
import { Writable } from 'node:stream';
import type { FtpWriteStream } from '../../api/file-system';
import { clearInterval, clearTimeout, setInterval } from '../../support/clock';
import { ignore } from '../../support/errors';
import { atMost, nextTurn, startTimer } from '../../support/waiting';
import { StorageError, type Sink } from '../storage';
import { WAIT_FOR_OPEN, type StreamHabits } from './habits';

/** ZenFS clears a stream's `pending` without any event, so the property is read this often. */
const PENDING_CHECK_MS = 5;

type Milestone = 'open' | 'drain' | 'finish' | 'close';

/** Node's own stream is sure to emit `open`, so nothing has to be learnt about its kind. */
export function willOpen(stream: FtpWriteStream): boolean {
  return stream instanceof WriteStream && stream.pending;
}

/** Whether it is Node's own stream, unchanged and on the real disk, so that the program cannot keep a chunk. */
function goesStraightToDisk(stream: FtpWriteStream): boolean {
  if (!(stream instanceof WriteStream)) return false;
  const isUnchanged = (name: string): boolean => Reflect.get(stream, name) === Reflect.get(WriteStream.prototype, name);
  // Node keeps the `fs` that a stream writes through under a private symbol.
  const usesDisk = Object.getOwnPropertySymbols(stream).some((key) => Reflect.get(stream, key) === nodeFs);
  return usesDisk && ['write', '_write', '_writev'].every(isUnchanged);
}

/** An upload into a custom file system's write stream, of which little can be assumed. */
export class StreamSink implements Sink {
  /** Set where that is safe, since fresh memory for each chunk makes a camera's uploads take half as long again. */
  borrowsBuffers = false;
  private readonly seen = { open: false, drain: false, finish: false, close: false };
  private failure?: Error;
  private waiter?: { event: Milestone; wake(): void };
  private isEnding = false;
  private hasBeenWritten = false;
  private isCommitted = false;
  /** What was known when this stream was made. Streams that overlap have all had the same wait, so they count as one try. */
  private readonly expected?: StreamHabits['opening'];

  constructor(
    private readonly stream: FtpWriteStream,
    private readonly isAtomic: boolean,
    private readonly onLateError: ((error: Error) => void) | undefined,
    /** Given where the adapter may count on nodeftpd's promise that nothing is written before `open`. */
    private readonly habits?: StreamHabits,
  ) {
    this.expected = habits?.opening;
    stream.on('open', () => this.onOpen());
    stream.on('ready', () => this.onOpen());
    stream.on('drain', () => this.note('drain'));
    stream.on('finish', () => this.note('finish'));
    stream.on('error', (error: unknown) => this.onError(StorageError.from(error)));
    stream.on('close', () => {
      // Hand-made streams may close before they finish. Node's own never finish once closed.
      if (!this.seen.finish && (!this.isEnding || stream instanceof Writable)) {
        this.fail(new StorageError(undefined, 'The write stream closed before it finished'));
      }
      this.note('close');
    });
  }

  get likesBatches(): boolean {
    return this.stream instanceof WriteStream;
  }

  /** Resolves when the file exists, for streams that say so. Any other gets one turn to report an error. */
  async opened(stallTimeout: number): Promise<void> {
    const { stream, habits } = this;
    const isPending = (): boolean => 'pending' in stream && stream.pending === true && !this.seen.open;
    const timer = startTimer(stallTimeout, () => {
      this.abort(new StorageError(undefined, 'The write stream has not opened within the stallTimeout')).catch(ignore);
    })?.unref();
    const check = (): void => (isPending() ? undefined : this.note('open'));
    const poll = !willOpen(stream) && isPending() ? setInterval(check, PENDING_CHECK_MS).unref() : undefined;
    try {
      if (willOpen(stream) || poll) {
        await this.until('open');
      } else {
        const patience = habits ? WAIT_FOR_OPEN[habits.opening] : 0;
        await (patience > 0 ? atMost(patience, this.until('open')) : nextTurn());
      }
    } finally {
      clearTimeout(timer);
      clearInterval(poll);
    }
    if (this.failure) throw this.failure;
    this.borrowsBuffers = goesStraightToDisk(stream);
  }

  async write(batch: Buffer[]): Promise<void> {
    const { stream } = this;
    if (this.borrowsBuffers && stream instanceof WriteStream) return this.lend(stream, batch);
    let hasRoom = true;
    for (const chunk of batch) {
      this.seen.drain = false;
      hasRoom = this.attempt(() => stream.write(chunk)) !== false;
    }
    if (!hasRoom) await this.until('drain');
  }

  async close(): Promise<void> {
    if (this.seen.finish) throw new StorageError(undefined, 'The write stream finished before the upload did');
    this.isEnding = true;
    this.attempt(() => this.stream.end());
    await this.until('finish');
    // Network file systems report a failed write only when the file is closed.
    if (this.stream instanceof WriteStream && this.stream.destroyed) await this.until('close');
    if (this.failure) throw this.failure;
    this.isCommitted = true;
    if (this.habits && !this.seen.open) this.habits.opening = 'silent';
  }

  /** Never calls `end()`, which would make the adapter store the fragment as a whole file. */
  async abort(reason: Error): Promise<void> {
    let cleanUpFailure: Error | undefined;
    if (this.isAtomic && !this.seen.close) {
      this.stream.on('error', (error) => (cleanUpFailure = error === reason ? undefined : StorageError.from(error)));
    }
    this.fail(reason);
    try {
      this.stream.destroy?.(reason);
    } catch {
      return;
    }
    const willClose = !this.seen.close && (this.isAtomic || this.stream instanceof WriteStream);
    if (willClose) await new Promise((resolve) => this.stream.on('close', resolve));
    if (cleanUpFailure) throw cleanUpFailure;
  }

  /** Resolves once the stream is done with every chunk, which it may not be when it has room again. */
  private lend(stream: WriteStream, batch: Buffer[]): Promise<void> {
    let left = batch.length;
    const onWritten = (error?: Error | null): void => {
      if (!error && --left === 0) this.note('drain');
    };
    this.seen.drain = left === 0;
    stream.cork();
    for (const chunk of batch) this.attempt(() => stream.write(chunk, onWritten));
    stream.uncork();
    return this.until('drain');
  }

  private onOpen(): void {
    const { habits, expected } = this;
    if (habits && !this.seen.open) {
      const wasLateBefore = expected === 'opened-late' || expected === 'opens-on-write';
      habits.opening = !this.hasBeenWritten ? 'opens' : wasLateBefore ? 'opens-on-write' : 'opened-late';
    }
    this.note('open');
  }

  private onError(error: Error): void {
    if (this.isCommitted && !this.failure) {
      // The stream may have failed to open, which says nothing about the streams that succeed.
      if (this.habits?.opening === 'silent') this.habits.opening = 'unknown';
      this.onLateError?.(error);
    }
    this.fail(error);
  }

  private attempt(action: () => unknown): unknown {
    if (this.failure) throw this.failure;
    this.hasBeenWritten = true;
    try {
      return action();
    } catch (error) {
      throw StorageError.from(error);
    }
  }

  private async until(event: Milestone): Promise<void> {
    if (!this.failure && !this.seen[event]) await new Promise<void>((wake) => (this.waiter = { event, wake }));
    if (this.failure) throw this.failure;
  }

  private note(event: Milestone): void {
    this.seen[event] = true;
    if (this.waiter?.event === event) this.waiter.wake();
  }

  private fail(error: Error): void {
    this.failure ??= error;
    this.waiter?.wake();
  }
}
