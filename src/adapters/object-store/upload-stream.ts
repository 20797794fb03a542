import { setMaxListeners } from 'node:events';
import { Writable } from 'node:stream';
import { clearTimeout, setTimeout } from '../../support/clock';
import { ignore } from '../../support/errors';
import { randomToken } from '../../support/random';
import type { Bucket, BucketUpload } from './bucket';
import { FsError, toFsError } from './errors';
import { Part, sizeOfPart } from './part';
import type { Write } from './store';
import { stopped } from './timing';

/** A part that is cut off may still be stored after the upload is discarded, so parts get this long to land first. */
const SETTLE_MS = 5000;

type Done = (error?: Error | null) => void;

export interface UploadTarget {
  key: string;
  exclusive: boolean;
  onStored: () => void;
}

/** Stores nothing visible until its final step. Destroyed sooner, it discards its parts and then closes. */
export class UploadStream extends Writable {
  /** As on `fs.WriteStream`: true until `ready`, so that the server can refuse a path before it takes any data. */
  pending = true;
  private target: UploadTarget & Write = { key: '', exclusive: false, onStored: ignore };
  private readonly inFlight = new Set<Promise<void>>();
  private readonly waiting = new AbortController();
  private readonly requests = new AbortController();
  private partCount = 0;
  private part: Part;
  /** The write or the commit that is under way. */
  private step: Promise<unknown> = Promise.resolve();
  private upload?: Promise<BucketUpload>;
  private isCommitted = false;

  constructor(
    private readonly bucket: Bucket,
    private readonly admit: () => Promise<UploadTarget>,
  ) {
    super();
    setMaxListeners(bucket.tuning.partsAtOnce + 1, this.requests.signal);
    this.part = this.newPart();
  }

  override _construct(done: Done): void {
    this.run(this.open(), done);
  }

  override _write(chunk: Buffer, _encoding: string, done: Done): void {
    if (this.part.addAtOnce(chunk)) done();
    else this.run(this.add(chunk), done);
  }

  override _final(done: Done): void {
    this.run(this.commit(), done);
  }

  override _destroy(error: Error | null, done: Done): void {
    this.discard().then(
      () => done(error),
      (failure: unknown) => {
        const { message } = toFsError(this.bucket.store, failure);
        done(new FsError('EIO', `Parts of ${this.target.key} are left in the store. ${message}`, { cause: error }));
      },
    );
  }

  private newPart(): Part {
    const { tuning, store, shared } = this.bucket;
    const size = sizeOfPart(this.partCount, tuning.partSize, store.traits.mostParts);
    return new Part(size, shared.budgetFor(tuning), this.waiting.signal);
  }

  private async open(): Promise<void> {
    this.target = { ...(await this.admit()), id: randomToken(32) };
    this.pending = false;
    this.emit('ready');
  }

  /** A full part leaves only when more bytes follow it, so the last part is never empty. */
  private async add(chunk: Buffer): Promise<void> {
    for (let rest = chunk; rest.length > 0; rest = await this.part.add(rest)) {
      if (!this.part.isFull) continue;
      if (this.partCount + 1 >= this.bucket.store.traits.mostParts) {
        throw new FsError('EFBIG', 'The upload has run out of parts');
      }
      await this.sendPart();
    }
  }

  /** Resolves when the part is on its way. */
  private async sendPart(): Promise<void> {
    const { part, bucket } = this;
    const bytes = await part.seal();
    const partsAtOnce = Math.min(bucket.tuning.partsAtOnce, bucket.store.traits.mostPartsAtOnce);
    while (this.inFlight.size >= partsAtOnce) await Promise.race(this.inFlight);
    this.requireAlive();
    const index = this.partCount++;
    this.part = this.newPart();
    this.upload ??= bucket.beginUpload(this.target);
    const sent: Promise<void> = this.upload
      .then((upload) => {
        this.requireAlive();
        return upload.send(index, bytes, this.requests.signal);
      })
      .then(
        () => part.release(true),
        (error: unknown) => {
          part.release(false);
          this.destroy(toFsError(bucket.store, error));
        },
      )
      .finally(() => this.inFlight.delete(sent));
    this.inFlight.add(sent);
  }

  private async commit(): Promise<void> {
    if (this.upload) await this.sendPart();
    const bytes = await this.part.seal();
    const upload = await this.upload;
    await Promise.all(this.inFlight);
    this.requireAlive();
    const { signal } = this.requests;
    await (upload ? upload.commit(signal) : this.bucket.put(this.target, bytes, signal));
    this.isCommitted = true;
    this.part.release(true);
    this.target.onStored();
  }

  private async discard(): Promise<void> {
    if (this.isCommitted) return;
    this.waiting.abort(stopped());
    const timer = setTimeout(() => this.requests.abort(stopped()), SETTLE_MS);
    await this.step;
    this.part.release(false);
    await Promise.all(this.inFlight);
    clearTimeout(timer);
    // The step may have been the commit.
    if (!(this.isCommitted as boolean)) await (await this.upload?.catch(ignore))?.discard();
  }

  private requireAlive(): void {
    if (this.destroyed) throw stopped();
  }

  private run(step: Promise<void>, done: Done): void {
    this.step = step.catch(ignore);
    step.then(
      () => done(),
      (error: unknown) => done(toFsError(this.bucket.store, error)),
    );
  }
}
