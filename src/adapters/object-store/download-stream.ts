import { finished, Transform, type Readable, type TransformCallback } from 'node:stream';
import { FsError, toFsError } from './errors';
import type { ObjectStore, StoredObject } from './store';

/** One version of an object, from `start` on. It ends only if every byte has come. */
export class DownloadStream extends Transform {
  private readonly cancellation = new AbortController();
  private body?: Readable;
  private remaining = 0;

  constructor(
    private readonly store: ObjectStore,
    locate: () => Promise<StoredObject>,
    start: number,
  ) {
    super();
    this.begin(locate, start).catch((error: unknown) => this.fail(error));
  }

  override _transform(chunk: Buffer, _encoding: string, done: TransformCallback): void {
    this.remaining -= chunk.length;
    done(null, chunk);
  }

  override _flush(done: TransformCallback): void {
    done(this.remaining === 0 ? null : new FsError('EIO', `The download ended with ${this.remaining} bytes to go`));
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    if (!this.writableEnded) this.cancellation.abort();
    this.body?.destroy();
    done(error);
  }

  private async begin(locate: () => Promise<StoredObject>, start: number): Promise<void> {
    const object = await locate();
    this.remaining = Math.max(0, object.size - start);
    // Stores refuse an empty range.
    if (this.remaining === 0) {
      this.end();
      return;
    }
    const { body, length = this.remaining } = await this.store.read(object, start, this.cancellation.signal);
    if (!body) throw new FsError('EIO', `The store sent no body for ${object.key}`);
    this.body = body;
    finished(body, { writable: false }, (error) => error && this.fail(error));
    if (length !== this.remaining) throw new FsError('EIO', `The store offered ${length} bytes, not ${this.remaining}`);
    if (this.destroyed) body.destroy();
    else body.pipe(this);
  }

  private fail(error: unknown): void {
    this.destroy(toFsError(this.store, error));
  }
}
