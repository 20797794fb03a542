import { setMaxListeners } from 'node:events';
import { clearTimeout, setTimeout } from '../../support/clock';
import { ignore } from '../../support/errors';
import { randomToken } from '../../support/random';
import { StorageError, type Sink, type Version } from '../storage';
import type { BucketUpload } from './bucket';
import { FsError, toFsError } from './errors';
import { Part, sizeOfPart } from './part';
import type { Write } from './store';
import { stopped } from './timing';
import type { Tree } from './tree';

/** A part that is cut off may still be stored after the upload is discarded, so parts get this long to land first. */
const SETTLE_MS = 5000;

/** Stores nothing visible until it is closed. */
export class ObjectSink implements Sink {
  /** Known before the store has answered, so that the object can be recognised if that answer is lost. */
  version?: Version;
  private readonly id = randomToken(32);
  private readonly inFlight = new Set<Promise<void>>();
  private readonly waiting = new AbortController();
  private readonly requests = new AbortController();
  private size = 0;
  private partCount = 0;
  private part: Part;
  /** The write or the commit that is under way. */
  private step: Promise<unknown> = Promise.resolve();
  private upload?: Promise<BucketUpload>;
  private isCommitted = false;

  constructor(
    private readonly tree: Tree,
    private readonly target: Write,
    private readonly onError: (error: Error) => void = ignore,
  ) {
    target.id = this.id;
    setMaxListeners(tree.bucket.tuning.partsAtOnce + 1, this.requests.signal);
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
      const { signal } = this.requests;
      this.version = { size: this.size, tag: this.id };
      await (upload ? upload.commit(signal) : this.tree.bucket.put(this.target, bytes, signal));
      this.isCommitted = true;
      this.part.release(true);
      this.tree.known.wrote(this.target.key);
    });
  }

  async abort(): Promise<void> {
    this.waiting.abort(stopped());
    const timer = setTimeout(() => this.requests.abort(stopped()), SETTLE_MS);
    await this.step;
    this.part.release(false);
    await Promise.all(this.inFlight);
    clearTimeout(timer);
    const upload = this.isCommitted ? undefined : await this.upload?.catch(ignore);
    await upload?.discard().catch((failure: unknown) => {
      const message = `Parts of ${this.target.key} are left in the store. ${this.explain(failure).message}`;
      throw this.explain(new FsError('EIO', message, { cause: failure }));
    });
  }

  private newPart(): Part {
    const { tuning, store, shared } = this.tree.bucket;
    const size = sizeOfPart(this.partCount, tuning.partSize, store.traits.mostParts);
    return new Part(size, shared.budgetFor(tuning), this.waiting.signal);
  }

  /** A full part leaves only when more bytes follow it, so the last part is never empty. */
  private async add(chunk: Buffer): Promise<void> {
    for (let rest = chunk; rest.length > 0; rest = await this.part.add(rest)) {
      if (!this.part.isFull) continue;
      if (this.partCount + 1 >= this.tree.bucket.store.traits.mostParts) {
        throw new FsError('EFBIG', 'The upload has run out of parts');
      }
      await this.sendPart();
    }
  }

  /** Resolves when the part is on its way. */
  private async sendPart(): Promise<void> {
    const { part, waiting } = this;
    const { bucket } = this.tree;
    const bytes = await part.seal();
    const partsAtOnce = Math.min(bucket.tuning.partsAtOnce, bucket.store.traits.mostPartsAtOnce);
    while (this.inFlight.size >= partsAtOnce) await Promise.race(this.inFlight);
    waiting.signal.throwIfAborted();
    const index = this.partCount++;
    this.part = this.newPart();
    this.upload ??= bucket.beginUpload(this.target);
    const sent: Promise<void> = this.upload
      .then(async (upload) => {
        waiting.signal.throwIfAborted();
        await upload.send(index, bytes, this.requests.signal);
        part.release(true);
      })
      .catch((error: unknown) => {
        part.release(false);
        if (waiting.signal.aborted) return;
        waiting.abort(error);
        this.onError(this.explain(error));
      })
      .finally(() => this.inFlight.delete(sent));
    this.inFlight.add(sent);
  }

  private async run(work: () => Promise<void>): Promise<void> {
    try {
      this.waiting.signal.throwIfAborted();
      const step = work();
      this.step = step.catch(ignore);
      await step;
    } catch (error) {
      throw this.explain(error);
    }
  }

  private explain(error: unknown): StorageError {
    return StorageError.from(toFsError(this.tree.bucket.store, error));
  }
}
