import { WriteStream } from 'node:fs';
import { Writable } from 'node:stream';
import type { FtpWriteStream } from '../../api/file-system';
import { ignore } from '../../support/errors';
import { deferred, nextTurn } from '../../support/waiting';
import { StorageError, type Sink } from '../storage';

/** An upload into a custom file system's write stream, of which little can be assumed. */
export class StreamSink implements Sink {
  private readonly seen = new Set<string>();
  private failure?: Error;
  private wake = ignore;
  private readonly closed = deferred();
  private isEnding = false;

  constructor(
    private readonly stream: FtpWriteStream,
    private readonly isAtomic: boolean,
    private readonly unlink: () => Promise<void>,
  ) {
    for (const event of ['open', 'ready', 'drain', 'finish']) stream.on(event, () => this.note(event));
    stream.on('error', (error: unknown) => this.fail(StorageError.from(error)));
    stream.on('close', () => {
      // Hand-made streams may close before they finish. Node's own never finish once closed.
      if (!this.seen.has('finish') && (!this.isEnding || stream instanceof Writable)) {
        this.fail(new StorageError(undefined, 'The write stream closed before it finished'));
      }
      this.note('close');
      this.closed.resolve();
    });
  }

  /** Resolves when the file exists, for streams that say so. Any other gets one turn to report an error. */
  async opened(): Promise<void> {
    if ('pending' in this.stream && this.stream.pending === true) await this.until('open', 'ready');
    else await nextTurn();
    if (this.failure) throw this.failure;
  }

  async write(batch: Buffer[]): Promise<void> {
    let hasRoom = true;
    for (const chunk of batch) {
      this.seen.delete('drain');
      hasRoom = this.attempt(() => this.stream.write(chunk)) !== false;
    }
    if (!hasRoom) await this.until('drain');
  }

  async commit(): Promise<void> {
    if (this.seen.has('finish')) throw new StorageError(undefined, 'The write stream finished before the upload did');
    this.isEnding = true;
    this.attempt(() => this.stream.end());
    await this.until('finish');
    // Network file systems report a failed write only when the file is closed.
    if (this.stream instanceof WriteStream && this.stream.destroyed) await this.until('close');
  }

  /** Never calls `end()`, which would make the adapter store the fragment as a whole file. */
  async abort(reason: Error): Promise<void> {
    let cleanUpFailure: Error | undefined;
    if (this.isAtomic && !this.seen.has('close')) {
      this.stream.on('error', (error) => (cleanUpFailure = error === reason ? undefined : StorageError.from(error)));
    }
    this.fail(reason);
    try {
      this.stream.destroy?.(reason);
    } catch {
      return;
    }
    if (this.isAtomic || this.stream instanceof WriteStream) await this.closed.promise;
    if (cleanUpFailure) throw cleanUpFailure;
  }

  async withdraw(): Promise<void> {
    if (!this.isAtomic || this.seen.has('finish')) await this.unlink();
  }

  private attempt(action: () => unknown): unknown {
    if (this.failure) throw this.failure;
    try {
      return action();
    } catch (error) {
      throw StorageError.from(error);
    }
  }

  private async until(...events: string[]): Promise<void> {
    while (!this.failure && !events.some((event) => this.seen.has(event))) {
      await new Promise<void>((resolve) => (this.wake = resolve));
    }
    if (this.failure) throw this.failure;
  }

  private note(event: string): void {
    this.seen.add(event);
    this.wake();
  }

  private fail(error: Error): void {
    this.failure ??= error;
    this.wake();
  }
}
