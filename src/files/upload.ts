import { Failure, toFailure } from '../core/failure';
import { recordFailedUpload } from '../core/record-failure';
import type { Appetite } from '../storage/storage';
import { byteLength } from '../support/batches';
import { clearTimeout, now } from '../support/clock';
import { ignore, isMissing } from '../support/errors';
import type { Eventually } from '../support/eventually';
import { atMost, deferred, startTimer } from '../support/waiting';
import type { Context } from './context';
import { deliver } from './deliver';
import { FileWrite } from './file-write';
import type { Sender } from './name';
import { lostName, type Writer } from './names';
import type { Ending, Plan, PlannedWriter, WriteIntent } from './plan';
import { Transfer } from './transfer';
import { findSizeLimit, permitUnconfirmed, requireWithin, unconfirmed } from './upload-rules';

/** How long a failed upload's answer waits for storage to clean up. */
const CLEAN_UP_MS = 10_000;

/**
 * One upload. Call `prepare`, then `write` for each batch and `finish`, one call at a time, or `abort` at any time. A call
 * that rejects has cleaned up, and gives a `Failure`.
 */
export class Upload extends Transfer<FileWrite> implements PlannedWriter {
  /** Hears of an end that no call of the protocol has brought about, so that it can stop reading. */
  onSuperseded: (failure: Failure) => void = ignore;
  readonly sender: Sender;
  readonly continues: boolean;
  phase: Writer['phase'] = 'receiving';
  /** The client will hear no answer. Its data may still be on the way, and then the upload ends unconfirmed. */
  hasClientLeft = false;
  private readonly planned = deferred<Plan>();
  private readonly over = deferred();
  private holding?: Promise<void>;
  private limit = Infinity;
  /** Since when it has been waiting for the client. Infinity while it is the client that waits. */
  private idleSince = Infinity;
  private ending?: Promise<Failure>;

  constructor(
    context: Context,
    /** As the client has named it. */
    private readonly path: string,
    readonly intent: WriteIntent,
    /** Checks the request, holds the name and calls `carryOut`. */
    private readonly place: (upload: Upload) => Promise<void>,
  ) {
    super(context, 'upload');
    this.sender = context.sender;
    this.continues = intent.append === true || Boolean(intent.start);
  }

  get isOver(): boolean {
    return this.ending !== undefined || this.phase === 'done';
  }

  /** Of the file, with what has come so far. */
  get size(): number {
    const { offset = 0, draft } = this.file;
    return draft?.extents?.size ?? offset + this.bytes;
  }

  /** Once it is open: how its storage takes batches. */
  get appetite(): Appetite {
    return this.admitted?.draft?.sink ?? {};
  }

  /** Checks the request, and waits for its turn at the name. It changes no file. */
  prepare(): Promise<void> {
    return this.step(async () => {
      const { context } = this;
      this.holding = this.place(this).catch(this.planned.reject);
      const plan = await this.planned.promise;
      this.requireRunning();
      const { target, request } = plan;
      this.admitted = new FileWrite(context, plan, this);
      request.wasExamined = this.intent.wasExamined ?? context.lastExamined === this.path;
      request.onError = this.onStorageError.bind(this);
      request.access = this.intent.access;
      if (target.policy.maxUploadSize !== Infinity) this.limit = await findSizeLimit(context, target);
      if (this.limit < Infinity && request.method === 'append') plan.offset ??= (await target.find())?.size ?? 0;
      requireWithin(this.limit, this.size);
    });
  }

  carryOut(plan: Plan): Promise<void> {
    this.planned.resolve(plan);
    return this.over.promise;
  }

  /** Optional, for a protocol that must answer before the bytes are on their way: rejects if `open` is sure to. */
  check(): Promise<void> {
    const { target, request } = this.file.plan;
    if (this.file.watcher.wholeFile ?? target.storage.traits.opensLazily) return this.open();
    return this.step(() => target.storage.checkWrite(target.inner, request));
  }

  /** Optional: creates the file, or empties the old one, ahead of the first `write`. */
  open(): Promise<void> {
    return this.step(async () => {
      // Where no byte would be accepted, or none may come, the old file is not given up yet.
      const isFull = this.size === this.limit && !this.intent.patch;
      if (!this.file.isOpen && !isFull && !this.hasClientLeft) await this.file.open();
    });
  }

  /** A `position`, `read` and `resize` need the intent `access`. */
  write(batch: Buffer[], position?: number): Promise<void> {
    const length = byteLength(batch);
    return this.step(async () => {
      requireWithin(this.limit, (position ?? this.size) + length);
      if (!this.file.isOpen) await this.file.open();
      await this.file.write(batch, position);
      if (length > 0) this.count(length);
    });
  }

  async read(target: Buffer, position: number): Promise<number | undefined> {
    this.requireRunning();
    // An append to a file that is as large as it may be has not opened it.
    if (!this.file.isOpen && this.size > 0) await this.step(() => this.file.open());
    return this.file.draft?.sink.read?.(target, position);
  }

  resize(size: number): Promise<void> {
    return this.step(async () => {
      requireWithin(this.limit, size);
      const { file } = this;
      if (!file.isOpen) await file.open();
      if (file.isOvertaken) throw lostName();
      // An append leaves the queue's link to the file in place.
      if (this.intent.append && this.context.client.hub.queue && size < (file.offset ?? 0))
        throw new Failure('unsupported', { message: 'A file that is open for appending cannot be shortened.' });
      await file.draft?.resize(size);
    });
  }

  /** For a protocol that holds its first bytes back. Rejects if that many would be refused. */
  expect(bytes: number): Promise<void> {
    return this.step(() => requireWithin(this.limit, this.size + bytes));
  }

  /** Flushes to the disk now and at the commit. Other storage has nothing to flush before its commit. */
  flush(): Promise<void> {
    return this.step(async () => {
      this.file.plan.request.flushes = true;
      await this.file.draft?.sink.flush?.();
    });
  }

  /** The data has ended cleanly. Resolves when the file is stored, the application has taken it, and the name is free. */
  finish(): Promise<void> {
    return this.step(async () => {
      const { context, file, bytes } = this;
      const { plan } = file;
      if (this.hasClientLeft && !file.isOpen) throw unconfirmed('had sent nothing');
      if (!file.isOpen) await file.open();
      this.phase = 'committing';
      const waiting = context.names.beginCommit(plan.hold);
      if (waiting) await waiting;
      const confirmed = !this.hasClientLeft;
      if (!confirmed) await permitUnconfirmed(context, plan, bytes);
      const { draft, write } = await file.commit();
      if (plan.onStored) await plan.onStored(write, draft);
      if (!confirmed) await file.noteUnconfirmed(write, file.size);
      this.requireRunning();
      this.phase = 'stored';

      const accept = async (): Promise<void> => {
        if (draft.old) await draft.accept().catch((error: unknown) => this.reportLeftovers(error));
        this.requireRunning();
        // The client has not heard that the file has arrived, and may send it again.
        if (confirmed && this.hasClientLeft) await file.noteUnconfirmed(write, file.size);
        await file.watcher.completed(bytes);
      };
      const { target, size } = file;
      const duration = (write.duration = this.duration);
      const details = { bytes, duration, confirmed, offset: draft.extents?.firstChange ?? file.offset, size };
      await (target.isPartial ? accept() : deliver(context, { target, write, details, realPath: draft.path }, accept));
      this.requireRunning();
      this.phase = 'done';
      context.lastUpload = this.path;
      this.stop();
      this.over.resolve();
      await this.holding;
    });
  }

  /** Resolves to the first failure, once storage has cleaned up. A hook that is running keeps its file. */
  abort(reason: unknown): Promise<Failure> {
    return this.end(toFailure(reason), this.phase === 'stored' ? 'left' : 'broken');
  }

  giveWayAfter(patience: number): void {
    if (this.isOver || now() - this.idleSince < patience) return;
    const explanation = `Its client sent nothing for ${patience} ms, while another upload waited for that name`;
    const failure = new Failure('interrupted', { origin: 'client', explanation });
    void this.abort(failure);
    this.onSuperseded(failure);
  }

  requireRunning(): void {
    if (this.ending) throw new Failure('interrupted');
  }

  private get file(): FileWrite {
    if (!this.admitted) throw new Error('The upload has not been prepared');
    return this.admitted;
  }

  private async step(work: () => Eventually<unknown>): Promise<void> {
    try {
      this.requireRunning();
      this.idleSince = Infinity;
      await work();
      this.idleSince = now();
    } catch (error) {
      const failure = toFailure(error);
      if (this.ending && this.phase === 'stored' && failure.origin === 'application') {
        const old = this.file.draft?.old;
        const fate = `the file stays${old ? `, and the one that it has replaced is kept as ${old}` : ''}`;
        this.report(error, `The hook for ${this.path} has failed after the upload had ended, so ${fate}`);
      }
      throw await this.end(failure, this.endingOf(failure));
    }
  }

  private endingOf({ origin, kind }: Failure): Ending {
    if (origin === 'application' && kind !== 'fault') return 'refused';
    if (this.phase !== 'stored') return 'broken';
    return this.hasClientLeft ? 'unheard' : 'fault';
  }

  private end(failure: Failure, ending: Ending): Promise<Failure> {
    return this.phase === 'done' ? Promise.resolve(failure) : (this.ending ??= this.cleanUp(failure, ending));
  }

  private async cleanUp(failure: Failure, ending: Ending): Promise<Failure> {
    const { admitted: file, over } = this;
    const { client } = this.context;
    const reason = failure.origin === 'client' ? (failure.cause ?? failure) : failure;
    // The answer does not wait for a file that is still being opened, which may hang.
    const isOpening = file?.opening !== undefined;
    const cleaning = Promise.resolve(file?.cleanUp(ending, reason)).catch((error: unknown) =>
      this.reportLeftovers(error),
    );
    const isClean = await atMost(isOpening ? 0 : CLEAN_UP_MS, cleaning);
    this.stop(failure);
    if (isClean || isOpening || !file?.plan.request.needsVersion) {
      over.resolve();
      if (file) await this.holding;
    } else {
      // A removal that is still on its way would hit the client's next try, so the name stays held.
      const timer = startTimer(client.settings.stallTimeout, over.resolve)?.unref();
      void cleaning.then(over.resolve).then(() => clearTimeout(timer));
    }
    return recordFailedUpload(client, this.sender.username, file?.target.path ?? this.path, failure);
  }

  private onStorageError(error: Error): void {
    if (this.phase !== 'done') void this.abort(error);
    else this.report(error, `The client was told that ${this.path} is stored, but its write stream has failed since`);
  }

  private reportLeftovers(error: unknown): void {
    if (!isMissing(error)) this.report(error, `Cleaning up after ${this.path} failed`);
  }

  private report(error: unknown, message: string): void {
    this.context.client.report(error, message);
  }
}
