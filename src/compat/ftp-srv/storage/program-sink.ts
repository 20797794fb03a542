import type { EventEmitter } from 'node:events';
import { WriteStream } from 'node:fs';
import { Writable } from 'node:stream';
import { StorageError, type Sink } from '../../../storage/storage';
import { ignore } from '../../../support/errors';
import { atMost, deferred, type Deferred } from '../../../support/waiting';

/** After this long the log says why an upload has no reply yet. */
const END_WARNING_MS = 5000;
/** How often to look whether a stream has flushed, since a `write` that a program has replaced may never say so. */
const FLUSH_CHECK_MS = 20;

/** What `FileSystem.write` gives: one of Node's streams, one of a library's, or an emitter that is made by hand. */
export interface ProgramWritable extends EventEmitter {
  write(chunk: Buffer, done?: () => void): unknown;
  end(): unknown;
  destroy?(reason?: Error): unknown;
  read?: unknown;
  readableFlowing?: boolean | null;
  _writableState?: { ending?: boolean; corked?: number; length?: number };
}

/** Node's own file stream is done with a buffer once it has written it. A method that a program has put on it may not be. */
function isPlainFileStream(stream: object): boolean {
  const isAltered = ['write', '_write', '_writev'].some((method) => Object.hasOwn(stream, method));
  return (
    Object.getPrototypeOf(stream) === WriteStream.prototype && !isAltered && !(stream as WriteStream).writableCorked
  );
}

/** Whether writes are under way. Those that wait for the program to uncork or to read are not. */
function isFlushing(stream: ProgramWritable): boolean {
  const { length, corked } = stream._writableState ?? {};
  const hasReader = stream.readableFlowing || stream.listenerCount('data') + stream.listenerCount('readable') > 0;
  return Boolean(length) && !corked && (!stream.read || hasReader);
}

type Listener = (() => unknown) & { listener?: () => unknown };

/** Matches the source of a listener that only sets a flag, and so can neither store a file nor end a stream. */
const ONLY_SETS_A_FLAG = /^(?:function ?\(\)|\(\) ?=>) ?\{\s*\w+ = true;?\s*\}$/;

/** In Node and the libraries that mirror it, `finished` adds an `onclose`, and `pipeline` also one that sets a flag. */
function isStreamHelper(listener: Listener): boolean {
  const original = listener.listener ?? listener;
  return original.name === 'onclose' || ONLY_SETS_A_FLAG.test(String(original));
}

/**
 * An upload into a program's stream. When the data ends, ftp-srv emits a made-up `close` on a stream that has a
 * listener for it, and leaves `end()` to that listener.
 */
export class ProgramSink implements Sink {
  readonly borrowsBuffers: boolean;
  private failure?: Error;
  private hasFinished = false;
  private isFull = false;
  private unflushedWrites = 0;
  private wake = ignore;
  private over?: Deferred<void>;

  constructor(
    private readonly stream: ProgramWritable,
    private readonly warn: (message: string) => void,
  ) {
    this.borrowsBuffers = isPlainFileStream(stream);
    stream.on('error', (error: unknown) => this.fail(StorageError.from(error)));
    stream.on('close', this.failIfLost);
    stream.on('drain', () => {
      this.isFull = false;
      this.wake();
    });
    stream.on('finish', () => {
      this.hasFinished = true;
      this.over?.resolve();
      this.wake();
    });
    // An async `write` may give a stream whose `error` has come and gone.
    this.failIfLost();
  }

  /** A file that cannot be opened is refused before the client sends it. */
  async opened(): Promise<void> {
    const { stream } = this;
    if (this.failure) throw this.failure;
    if (!(stream instanceof WriteStream) || !stream.pending) return;
    stream.once('ready', () => this.wake());
    await this.until(() => !stream.pending);
  }

  /** Waits for room before a batch and not after it, since some programs read a short upload only once it is whole. */
  async write(batch: Buffer[]): Promise<void> {
    const { stream } = this;
    await this.until(() => !this.isFull || this.hasFinished);
    if (this.hasFinished) throw new StorageError(undefined, 'The write stream finished before the upload did');
    const callsBack = stream.write === Writable.prototype.write;
    for (const chunk of batch) {
      if (callsBack) this.unflushedWrites++;
      this.isFull = true;
      const hasRoom = callsBack ? stream.write(chunk, this.onFlushed) : stream.write(chunk);
      if (hasRoom !== false) this.isFull = false;
    }
    // This waits even after a failure, because the buffers must not be refilled while the system is still writing from
    // them.
    while (this.borrowsBuffers && this.unflushedWrites > 0) await this.nextEvent();
    if (this.failure) throw this.failure;
  }

  async close(): Promise<void> {
    const { stream } = this;
    if (this.closeListeners().length > 0) await this.announceClose();
    else stream.end();
    await this.until(() => this.hasFinished);
    // A stream that is also readable is left to drain: its reader may be slow, or may never come.
    if (!stream.read) stream.destroy?.();
  }

  /** Never calls `end()`, which would make the program store the fragment as a whole file. */
  abort(reason: Error): Promise<void> {
    this.fail(reason);
    try {
      if (!this.hasFinished) this.stream.destroy?.(reason);
    } catch {
      // There is nothing more to try.
    }
    return Promise.resolve();
  }

  /**
   * Emits the made-up `close`, after which only the program may end the stream. The server cannot tell a listener that
   * forgot `end()` from one that is still storing the file, and an early 226 would make the client delete its copy.
   * `stallTimeout` limits the wait.
   */
  private async announceClose(): Promise<void> {
    const { stream } = this;
    while (!this.failure && isFlushing(stream)) await atMost(FLUSH_CHECK_MS, this.nextEvent());
    this.failIfLost();
    if (this.failure) throw this.failure;
    Promise.all(this.closeListeners().map((listener) => listener.call(stream)))
      .then(() => this.warnIfNotEnded())
      .catch((error: unknown) => this.fail(StorageError.from(error)));
  }

  /**
   * Returns the program's own listeners of `close`. `pipeline`, `finished` and `for await` listen too, and would take
   * the made-up event for a broken stream. They are recognised by their `onfinish` listener.
   */
  private closeListeners(): Listener[] {
    const { stream } = this;
    const listeners = (stream.rawListeners('close') as Listener[]).filter((listener) => listener !== this.failIfLost);
    const isWatched = stream.listeners('finish').some(({ name }) => name === 'onfinish');
    return isWatched ? listeners.filter((listener) => !isStreamHelper(listener)) : listeners;
  }

  private async warnIfNotEnded(): Promise<void> {
    const isWaiting = (): boolean => !this.hasFinished && !this.failure && !this.stream._writableState?.ending;
    if (!isWaiting()) return;
    await atMost(END_WARNING_MS, (this.over = deferred()).promise);
    if (!isWaiting()) return;
    this.warn(
      "An upload has no reply yet, because the listener of 'close' on its stream has not called end(). " +
        "A listener that only wants to be told should listen for 'finish'.",
    );
  }

  /** Node's own streams never finish once they have failed. Programs also emit `close` by hand, which means nothing. */
  private readonly failIfLost = (): void => {
    const { stream } = this;
    if (!(stream instanceof Writable) || this.hasFinished) return;
    if (stream.errored) this.fail(StorageError.from(stream.errored));
    else if (stream.destroyed) this.fail(new StorageError(undefined, 'The write stream closed before it finished'));
  };

  private readonly onFlushed = (): void => {
    if (--this.unflushedWrites === 0) this.wake();
  };

  private async until(condition: () => boolean): Promise<void> {
    while (!this.failure && !condition()) await this.nextEvent();
    if (this.failure) throw this.failure;
  }

  private nextEvent(): Promise<void> {
    return new Promise((resolve) => (this.wake = resolve));
  }

  private fail(error: Error): void {
    this.failure ??= error;
    this.over?.resolve();
    this.wake();
  }
}
