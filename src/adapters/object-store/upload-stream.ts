import { Writable } from 'node:stream';
import { ignore } from '../../support/errors';
import { FsError, toFsError } from './errors';
import type { UploadTuning } from './options';
import { PartBuffers, sizeOfPart } from './part-buffers';
import type { ObjectStore, PartUpload } from './store';

/** A part that is cut off may still be stored after the upload is discarded, so parts get this long to land first. */
const SETTLE_MS = 5000;

type Done = (error?: Error | null) => void;

export interface UploadTarget {
  key: string;
  exclusive: boolean;
}

/** Stores nothing visible until its final step. Destroyed sooner, it discards its parts and then closes. */
export class UploadStream extends Writable {
  /** As on `fs.WriteStream`: true until `ready`, so that the server can refuse a path before it takes any data. */
  pending = true;
  private target: UploadTarget = { key: '', exclusive: false };
  private readonly buffers = new PartBuffers();
  private readonly inFlight = new Set<Promise<void>>();
  private readonly cancellation = new AbortController();
  private upload?: Promise<PartUpload>;
  private partCount = 0;
  private isCommitted = false;

  constructor(
    private readonly store: ObjectStore,
    private readonly tuning: Required<UploadTuning>,
    private readonly admit: () => Promise<UploadTarget>,
  ) {
    super();
  }

  override _construct(done: Done): void {
    this.report(this.open(), done);
  }

  override _write(chunk: Buffer, _encoding: string, done: Done): void {
    const rest = this.buffers.fill(chunk, this.partSize);
    if (rest.length === 0) done();
    else this.report(this.overflow(rest), done);
  }

  override _final(done: Done): void {
    this.report(this.commit(), done);
  }

  override _destroy(error: Error | null, done: Done): void {
    this.discard().then(
      () => done(error),
      (failure: unknown) => {
        const { message } = toFsError(this.store, failure);
        done(new FsError('EIO', `Parts of ${this.target.key} are left in the store. ${message}`, { cause: error }));
      },
    );
  }

  private get partSize(): number {
    return sizeOfPart(this.partCount, this.tuning.partSize, this.store.mostParts);
  }

  private async open(): Promise<void> {
    this.target = await this.admit();
    this.pending = false;
    this.emit('ready');
  }

  /** A full part leaves only when more bytes follow it, so the last part is never empty. */
  private async overflow(bytes: Buffer): Promise<void> {
    for (let rest = bytes; rest.length > 0; rest = this.buffers.fill(rest, this.partSize)) {
      if (this.partCount + 1 >= this.store.mostParts) throw new FsError('EFBIG', 'The upload has run out of parts');
      await this.sendPart();
    }
  }

  /** Resolves when the part is on its way. */
  private async sendPart(): Promise<void> {
    while (this.inFlight.size >= this.tuning.partsAtOnce) await Promise.race(this.inFlight);
    this.requireAlive();
    const index = this.partCount++;
    const part = this.buffers.take();
    this.upload ??= this.store.beginUpload(this.target.key);
    const sent = this.upload.then(async (upload) => {
      this.requireAlive();
      await upload.send(index, part.bytes, this.cancellation.signal);
      part.recycle();
    });
    this.track(sent);
  }

  private async commit(): Promise<void> {
    if (this.upload) await this.sendPart();
    const upload = await this.upload;
    await Promise.all(this.inFlight);
    this.requireAlive();
    const { key, exclusive } = this.target;
    const options = { exclusive, signal: this.cancellation.signal };
    const request = upload ? upload.commit(options) : this.store.put(key, this.buffers.take().bytes, options);
    const committed = request.then(() => void (this.isCommitted = true));
    this.track(committed);
    await committed;
  }

  private async discard(): Promise<void> {
    const timer = setTimeout(() => this.cancellation.abort(), SETTLE_MS);
    await Promise.all(this.inFlight);
    clearTimeout(timer);
    const upload = await this.upload?.catch(ignore);
    if (upload && !this.isCommitted) await upload.discard();
  }

  /** What is in `inFlight` never rejects: a failure destroys the stream. */
  private track(request: Promise<void>): void {
    const settled: Promise<void> = request
      .catch((error: unknown) => void this.destroy(toFsError(this.store, error)))
      .finally(() => this.inFlight.delete(settled));
    this.inFlight.add(settled);
  }

  private requireAlive(): void {
    if (this.destroyed) throw new FsError('ECANCELED', 'The upload was stopped');
  }

  private report(step: Promise<void>, done: Done): void {
    step.then(
      () => done(),
      (error: unknown) => done(toFsError(this.store, error)),
    );
  }
}
