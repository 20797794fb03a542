import { Readable } from 'node:stream';
import { ignore, toError } from '../../support/errors';
import type { Source } from '../storage';
import type { Bucket } from './bucket';
import { FsError, stopped } from './errors';
import { MIB } from './options';
import type { StoredObject } from './store';

/** What a download fetches at a time when it may not keep a connection while its client reads. */
const PIECE_BYTES = MIB;
const MOST_FRUITLESS_TRIES = 3;

/** The body broke off. The rest can be asked for. */
class Interruption extends FsError {}

/** One version of an object, from `offset` on. It ends only if every byte has come. */
export class ObjectSource implements Source {
  private readonly chunks = this.fetchAll();
  private request?: AbortController;
  private isClosed = false;

  constructor(
    private readonly bucket: Bucket,
    private readonly object: StoredObject,
    private offset: number,
  ) {}

  batches(): AsyncGenerator<Buffer[], void> {
    return this.chunks;
  }

  close(): void {
    this.isClosed = true;
    this.request?.abort(stopped());
    this.chunks.return().catch(ignore);
  }

  /** Stores, proxies and SDKs all hang up on a connection that a slow client has kept idle. */
  private async *fetchAll(): AsyncGenerator<Buffer[], void> {
    const { shared, store } = this.bucket;
    for (let fruitlessTries = 0; this.offset < this.object.size;) {
      const mayStayOpen = shared.openDownloads < (store.traits.mostOpenDownloads ?? Infinity);
      if (mayStayOpen) shared.openDownloads++;
      try {
        const piece: Buffer[] = [];
        if (!mayStayOpen) for await (const chunk of this.fetch(PIECE_BYTES)) piece.push(chunk);
        for await (const chunk of mayStayOpen ? this.fetch() : piece) {
          this.offset += chunk.length;
          fruitlessTries = 0;
          yield [chunk];
        }
      } catch (error) {
        // Without a version, the rest could be another file's.
        const canGoOn = error instanceof Interruption && this.object.version !== undefined;
        if (!canGoOn || ++fruitlessTries === MOST_FRUITLESS_TRIES) throw this.bucket.explain(error);
      } finally {
        if (mayStayOpen) shared.openDownloads--;
      }
    }
  }

  private async *fetch(mostBytes = Infinity): AsyncGenerator<Buffer, void> {
    if (this.isClosed) throw stopped();
    const { bucket, object } = this;
    const request = (this.request = new AbortController());
    const range = { start: this.offset, end: Math.min(object.size, this.offset + mostBytes) };
    let remaining = range.end - range.start;
    let body: Readable | undefined;
    try {
      const reading = bucket.store.read(object, range, request.signal);
      const { body: stream, length = remaining } = await bucket.inTime(reading, request);
      if (!(stream instanceof Readable)) throw new FsError('EIO', `The store sent no body for ${object.key}`);
      body = stream.on('error', ignore);
      if (length !== remaining) throw new FsError('EIO', `The store offered ${length} bytes, not ${remaining}`);

      const chunks = body[Symbol.asyncIterator]() as AsyncIterator<Buffer, undefined>;
      for (;;) {
        const { value } = await bucket.inTime(chunks.next(), request).catch(explainBreak);
        if (!value) break;
        remaining -= value.length;
        if (remaining < 0) throw new FsError('EIO', `The store sent more of ${object.key} than was asked for`);
        yield value;
      }
      if (remaining > 0) throw new Interruption('EIO', `The download ended with ${remaining} bytes to go`);
    } finally {
      this.request = undefined;
      if (remaining !== 0) request.abort(stopped());
      body?.destroy();
    }
  }
}

function explainBreak(thrown: unknown): never {
  const cause = toError(thrown);
  // The S3 SDK checks a whole object at its end. Fetching the tail again would hide that the bytes are wrong.
  if (/checksum mismatch/i.test(cause.message)) throw cause;
  throw new Interruption('EIO', `The download broke off: ${cause.message}`, { cause });
}
