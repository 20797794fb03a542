import type { EventEmitter } from 'node:events';
import { WriteStream } from 'node:fs';
import { Writable } from 'node:stream';
import { StorageError, type Sink } from '../../../storage/storage';
import { ignore } from '../../../support/errors';
import { atMost, deferred } from '../../../support/waiting';

/** How long a listener of `close` that shows no sign of ending its stream is given to do so. */
const END_WAIT_MS = 5000;

/** What `FileSystem.write` gives: one of Node's streams, one of a library's, or an emitter that is made by hand. */
export interface ProgramWritable extends EventEmitter {
  write(chunk: Buffer, done?: () => void): unknown;
  end(): unknown;
  destroy?(reason?: Error): unknown;
  read?: unknown;
  readableFlowing?: boolean | null;
  _writableState?: { ending?: boolean };
}

/** Node's own file stream is done with a buffer once it has written it. A method that a program has put on it may not be. */
function isPlainFileStream(stream: object): boolean {
  const isAltered = ['write', '_write', '_writev'].some((method) => Object.hasOwn(stream, method));
  return (
    Object.getPrototypeOf(stream) === WriteStream.prototype && !isAltered && !(stream as WriteStream).writableCorked
  );
}

type Listener = (() => unknown) & { listener?: () => unknown };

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

  constructor(
    private readonly stream: ProgramWritable,
    private readonly warn: (message: string) => void,
  ) {
    this.borrowsBuffers = isPlainFileStream(stream);
    stream.on('error', (error: unknown) => this.fail(StorageError.from(error)));
    stream.on('close', this.onClosed);
    stream.on('drain', () => {
      this.isFull = false;
      this.wake();
    });
    stream.on('finish', () => {
      this.hasFinished = true;
      this.wake();
    });
  }

  /** A file that cannot be opened is refused before the client sends it. */
  async opened(): Promise<void> {
    const { stream } = this;
    if (!(stream instanceof WriteStream) || !stream.pending) return;
    stream.once('ready', () => this.wake());
    await this.until(() => !stream.pending);
  }

  /** Waits for room before a batch and not after it, since some programs read a short upload only once it is whole. */
  async write(batch: Buffer[]): Promise<void> {
    const { stream } = this;
    await this.until(() => !this.isFull || this.hasFinished);
    if (this.hasFinished) throw new StorageError(undefined, 'The write stream finished before the upload did');
    for (const chunk of batch) {
      if (stream._writableState) this.unflushedWrites++;
      this.isFull = true;
      const hasRoom = stream._writableState ? stream.write(chunk, this.onFlushed) : stream.write(chunk);
      if (hasRoom !== false) this.isFull = false;
    }
    // Even after a failure, or the buffers could be filled anew while the system is still writing from them.
    while (this.borrowsBuffers && this.unflushedWrites > 0) await this.nextEvent();
    if (this.failure) throw this.failure;
  }

  async commit(): Promise<void> {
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

  /** Only the program knows what a broken upload has left. */
  withdraw(): Promise<void> {
    return Promise.resolve();
  }

  private async announceClose(): Promise<void> {
    const { stream } = this;
    const isUnread = Boolean(stream.read) && stream.readableFlowing === null;
    await this.until(() => this.unflushedWrites === 0 || isUnread);
    const listeners = this.closeListeners();
    const working = Promise.all(listeners.map((listener) => listener.call(stream)));
    const willEnd = listeners.some((listener) => /\bend\b/.test(String(listener.listener ?? listener)));
    working
      .then(() => (willEnd ? undefined : this.endIfForgotten()))
      .catch((error: unknown) => this.fail(StorageError.from(error)));
  }

  /**
   * The program's own listeners of `close`. `pipeline`, `finished` and `for await` listen too, and would take the event
   * for a broken stream. In Node and in the libraries that mirror it, theirs is an `onclose` beside an `onfinish`.
   */
  private closeListeners(): Listener[] {
    const { stream } = this;
    const listeners = (stream.rawListeners('close') as Listener[]).filter((listener) => listener !== this.onClosed);
    const isWatched = stream.listeners('finish').some(({ name }) => name === 'onfinish');
    return isWatched ? listeners.filter((listener) => (listener.listener ?? listener).name !== 'onclose') : listeners;
  }

  /** A listener that is only there to be told would hold the upload for ever. */
  private async endIfForgotten(): Promise<void> {
    const { stream } = this;
    if (this.isOver()) return;
    const over = deferred();
    stream.once('finish', over.resolve).once('error', () => over.resolve());
    await atMost(END_WAIT_MS, over.promise);
    if (this.isOver() || stream._writableState?.ending) return;
    this.warn("A listener of 'close' on an upload's stream has not called end(). Listen for 'finish' instead.");
    stream.end();
  }

  private isOver(): boolean {
    return this.hasFinished || this.failure !== undefined;
  }

  /** Node's own streams never finish once they are destroyed. Programs also emit `close` by hand, which means nothing. */
  private readonly onClosed = (): void => {
    const isLost = this.stream instanceof Writable && this.stream.destroyed && !this.hasFinished;
    if (isLost) this.fail(new StorageError(undefined, 'The write stream closed before it finished'));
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
    this.wake();
  }
}
