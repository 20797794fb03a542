import type { Readable } from 'node:stream';
import { ignore, toError } from '../../support/errors';
import { StorageError, type Source } from '../storage';
import type { Bucket } from './bucket';
import { FsError, toFsError } from './errors';
import { MIB } from './options';
import type { Range, StoredObject } from './store';
import { follow, stopped, within } from './timing';

/** What a download fetches at a time when it may not keep a connection while its client reads. */
const PIECE_BYTES = MIB;
const MOST_FRUITLESS_TRIES = 3;

/** The body broke off. The rest can be asked for. */
class Interruption extends FsError {}

/** One version of an object, from `start` on. It ends only if every byte has come. */
export class ObjectSource implements Source {
  private readonly cancellation = new AbortController();
  private readonly chunks: AsyncGenerator<Buffer[], void>;

  constructor(
    private readonly bucket: Bucket,
    object: StoredObject,
    start: number,
  ) {
    this.chunks = this.fetchAll(object, start);
  }

  batches(): AsyncGenerator<Buffer[], void> {
    return this.chunks;
  }

  close(): void {
    this.cancellation.abort(stopped());
    this.chunks.return().catch(ignore);
  }

  /** Stores, proxies and SDKs all hang up on a connection that a slow client has kept idle. */
  private async *fetchAll(object: StoredObject, start: number): AsyncGenerator<Buffer[], void> {
    let fruitlessTries = 0;
    for (let offset = start; offset < object.size;) {
      try {
        for await (const chunk of this.fetchFrom(object, offset)) {
          offset += chunk.length;
          fruitlessTries = 0;
          yield [chunk];
        }
      } catch (error) {
        // Without a version, the rest could be another file's.
        const canGoOn = error instanceof Interruption && object.version !== undefined;
        if (!canGoOn || ++fruitlessTries === MOST_FRUITLESS_TRIES)
          throw StorageError.from(toFsError(this.bucket.store, error));
      }
    }
  }

  private async *fetchFrom(object: StoredObject, start: number): AsyncGenerator<Buffer, void> {
    const { shared, store } = this.bucket;
    if (shared.openDownloads < store.traits.mostOpenDownloads) {
      shared.openDownloads++;
      try {
        yield* this.fetch(object, { start, end: object.size });
      } finally {
        shared.openDownloads--;
      }
    } else {
      const piece: Buffer[] = [];
      const end = Math.min(object.size, start + PIECE_BYTES);
      for await (const chunk of this.fetch(object, { start, end })) piece.push(chunk);
      yield* piece;
    }
  }

  private async *fetch(object: StoredObject, range: Range): AsyncGenerator<Buffer, void> {
    this.cancellation.signal.throwIfAborted();
    const { store, tuning } = this.bucket;
    const request = new AbortController();
    const unfollow = follow(this.cancellation.signal, request);
    const inTime = <Result>(work: Promise<Result>): Promise<Result> => within(tuning.requestTimeout, request, work);
    let remaining = range.end - range.start;
    let body: Readable | undefined;
    try {
      const answer = await inTime(store.read(object, range, request.signal));
      body = answer.body?.on('error', ignore);
      if (!body) throw new FsError('EIO', `The store sent no body for ${object.key}`);
      const { length = remaining } = answer;
      if (length !== remaining) throw new FsError('EIO', `The store offered ${length} bytes, not ${remaining}`);

      const chunks = body[Symbol.asyncIterator]() as AsyncIterator<Buffer, undefined>;
      for (;;) {
        const { value } = await inTime(chunks.next()).catch(explainBreak);
        if (!value) break;
        remaining -= value.length;
        if (remaining < 0) throw new FsError('EIO', `The store sent more of ${object.key} than was asked for`);
        yield value;
      }
      if (remaining > 0) throw new Interruption('EIO', `The download ended with ${remaining} bytes to go`);
    } finally {
      unfollow();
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
