import { setMaxListeners } from 'node:events';
import { clearTimeout, setTimeout } from '../../support/clock';
import { ignore, toError } from '../../support/errors';
import type { Sink, Version } from '../storage';
import { PER_TIMEOUT, type Bucket } from './bucket';
import { FsError, stopped } from './errors';
import { Part, sizeOfPart } from './part';
import type { PartUpload, Write } from './store';

/** A part that is cut off may still be stored after the upload is discarded, so parts get this long to land first. */
const SETTLE_MS = 5000;

/** Stores nothing visible until it is closed. */
export class ObjectSink implements Sink {
  /** Known before the store has answered, so that the object can be recognised if that answer is lost. */
  version?: Version;
  private readonly inFlight = new Set<Promise<void>>();
  private readonly waiting = new AbortController();
  private readonly requests = new AbortController();
  private size = 0;
  private partCount = 0;
  private part: Part;
  /** The write or the commit that is under way. */
  private step?: Promise<void>;
  /** From the first part until the commit. */
  private upload?: Promise<PartUpload>;

  constructor(
    private readonly bucket: Bucket,
    private readonly target: Write,
    private readonly onStored: () => void,
    private readonly onError: (error: Error) => void = ignore,
  ) {
    setMaxListeners(bucket.tuning.partsAtOnce + 1, this.requests.signal);
    this.part = this.newPart();
  }

  write(batch: Buffer[]): Promise<void> {
    return this.run(async () => {
      for (const chunk of batch) {
        this.size += chunk.length;
        if (!this.part.addAtOnce(chunk)) await this.add(chunk);
      }
    });
  }

  close(): Promise<void> {
    return this.run(async () => {
      if (this.upload) await this.sendPart();
      const bytes = await this.part.seal();
      const upload = await this.upload;
      await Promise.all(this.inFlight);
      this.waiting.signal.throwIfAborted();
      const { bucket, target, size } = this;
      const { signal } = this.requests;
      this.version = { size, tag: target.id };
      await (upload ? bucket.commit(target, upload, size, signal) : bucket.put(target, bytes, signal));
      this.upload = undefined;
      this.part.release(true);
      this.onStored();
    });
  }

  async abort(): Promise<void> {
    this.waiting.abort(stopped());
    const timer = setTimeout(() => this.requests.abort(stopped()), SETTLE_MS);
    await this.step?.catch(ignore);
    this.part.release(false);
    await Promise.all(this.inFlight);
    clearTimeout(timer);
    const upload = await this.upload?.catch(ignore);
    try {
      if (upload) await this.bucket.ask((signal) => upload.discard(signal));
    } catch (cause) {
      const message = `Parts of ${this.target.key} are left in the store. ${toError(cause).message}`;
      throw new FsError('EIO', message, { cause });
    }
  }

  private newPart(): Part {
    const { tuning, store, budget } = this.bucket;
    const size = sizeOfPart(this.partCount, tuning.partSize, store.traits.mostParts);
    return new Part(size, budget, this.waiting.signal);
  }

  /** A full part leaves only when more bytes follow it, so the last part is never empty. */
  private async add(chunk: Buffer): Promise<void> {
    for (let rest = chunk; rest.length > 0; rest = await this.part.add(rest)) {
      if (!this.part.isFull) continue;
      const isLast = this.partCount + 1 === this.bucket.store.traits.mostParts;
      if (isLast) throw new FsError('EFBIG', 'The upload has run out of parts');
      await this.sendPart();
    }
  }

  /** Resolves when the part is on its way. */
  private async sendPart(): Promise<void> {
    const { bucket, part, waiting } = this;
    const bytes = await part.seal();
    const partsAtOnce = Math.min(bucket.tuning.partsAtOnce, bucket.store.traits.mostPartsAtOnce ?? Infinity);
    while (this.inFlight.size >= partsAtOnce) await Promise.race(this.inFlight);
    waiting.signal.throwIfAborted();
    const index = this.partCount++;
    this.part = this.newPart();
    this.upload ??= bucket.ask((signal) => bucket.store.beginUpload(this.target, signal));
    const sent: Promise<void> = this.upload
      .then(async (upload) => {
        waiting.signal.throwIfAborted();
        const extraTimeouts = bytes.length / PER_TIMEOUT.bytesSent;
        await bucket.ask((signal) => upload.send(index, bytes, signal), extraTimeouts, this.requests.signal);
        part.release(true);
      })
      .catch((error: unknown) => {
        part.release(false);
        if (waiting.signal.aborted) return;
        waiting.abort(error);
        this.onError(toError(error));
      })
      .finally(() => this.inFlight.delete(sent));
    this.inFlight.add(sent);
  }

  private async run(work: () => Promise<void>): Promise<void> {
    this.waiting.signal.throwIfAborted();
    this.step = work();
    await this.step.catch((error: unknown) => {
      throw this.bucket.explain(error);
    });
  }
}
