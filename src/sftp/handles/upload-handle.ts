import { Failure, toFailure } from '../../core/failure';
import { recordFailedUpload } from '../../core/record-failure';
import type { FileInfo, Upload } from '../../files/session';
import { byteLength, collect } from '../../support/batches';
import { ignore } from '../../support/errors';
import type { Attributes, Changes } from '../wire/attributes';
import type { OpenFlags } from '../wire/requests';
import { Status, StatusError } from '../wire/status';
import { DownloadHandle } from './download-handle';
import type { Handle, HandleContext } from './handle';
import { HeldBack } from './held-back';
import { PositionalPlan } from './positional-plan';
import { StreamPlan } from './stream-plan';
import type { Step, WritePlan } from './write-plan';

type Write = Exclude<Step, { size: number }>;

/** A file that is open for writing. It is committed at its CLOSE, and broken by any other end. */
export class UploadHandle implements Handle {
  /** The time and mode that the client has asked for, which can only be set once the file is there. */
  readonly wishes: Changes = {};
  private plan: WritePlan;
  private old?: FileInfo;
  /** In a drop box, until the first change: a write at the end of the file that the client has in mind is an append. */
  private mayAppendByOffset = false;
  private upload?: Upload;
  private isOpen = false;
  private heldBack?: HeldBack;
  /** For a client that has opened the file for both, and reads it before any change. */
  private reader?: DownloadHandle;
  private readPermit?: Promise<unknown>;
  /** The last step, while it waits for its turn. Writes that go on from it join it, and reach storage as one batch. */
  private queued?: { write: Write; end?: number };
  /** Settles when storage has all that has been asked so far. Once it has rejected, nothing more is done. */
  private stored: Promise<void> = Promise.resolve();
  private ending?: Promise<Failure>;
  private readonly openedAt = Date.now();

  constructor(
    private readonly context: HandleContext,
    readonly path: string,
    private readonly flags: OpenFlags,
  ) {
    this.plan = new PositionalPlan(flags, undefined);
  }

  /** Fails here wherever it can, since curl and paramiko ignore a failed CLOSE. */
  open(): Promise<void> {
    return this.inTurn(async () => {
      const { flags, context } = this;
      context.rules.require(flags.append && !flags.truncate ? 'append' : 'upload');
      const isFresh = flags.truncate || (flags.create && flags.exclusive);
      const found = flags.create && isFresh ? undefined : await this.findOld();
      if (!found && !flags.create) {
        await this.permit('write');
        throw new Failure('missing');
      }
      const old = (this.old = flags.truncate || found?.isDirectory ? undefined : found);
      const { canPatch, canStage = false, isDropBox } = context.login.files.traitsAt(this.path);
      // What a drop box appends to may be another's file, which must be neither read nor cut.
      this.plan =
        canPatch && old?.size !== Infinity && !(isDropBox && flags.append)
          ? new PositionalPlan(flags, old?.size)
          : new StreamPlan(flags, old?.size, context.earlyWrites, canStage);
      this.mayAppendByOffset = isDropBox && !isFresh && !flags.append && !found?.isDirectory;
      if (this.plan.intent && !this.mayAppendByOffset) await this.begin();
      else await (old ? this.permit('write', 'overwrite') : this.permit('write'));
    });
  }

  /**
   * Resolves when storage has all that it can take so far. So a failure reaches the client at a WRITE, and writes that
   * are out of order cannot run ahead of slow storage.
   */
  write(offset: number, data: Buffer[]): Promise<void> {
    if (byteLength(data) === 0) return this.consult(() => undefined);
    return this.consult(() => {
      if (this.mayAppendByOffset && offset > 0 && offset === (this.old?.size ?? offset)) {
        this.context.rules.require('append');
        this.plan = StreamPlan.appendingAt(offset, this.flags, this.context.earlyWrites);
      }
      this.mayAppendByOffset = false;
      return this.plan.write(offset, data);
    });
  }

  change({ size, ...wishes }: Changes): Promise<void> {
    Object.assign(this.wishes, wishes);
    return this.consult(() => {
      if (size === undefined) return undefined;
      if (size < (this.old?.size ?? 0)) this.context.rules.require('upload');
      // A client that has emptied the file has no earlier bytes in mind.
      if (size === 0 || size !== this.plan.size) this.mayAppendByOffset = false;
      return this.plan.setSize(size);
    });
  }

  /** It takes its turn among the writes, but its failure does not break the upload. */
  read(offset: number, target: Buffer): Promise<number> {
    const { intent, canRead } = this.plan;
    if (!this.flags.read) throw new StatusError(Status.FAILURE, 'The handle is not open for that');
    if (!canRead) throw new StatusError(Status.OP_UNSUPPORTED, 'This storage cannot read a file while it is written');
    const reading = this.stored.then(() => (intent ? this.readBack(offset, target) : this.readOld(offset, target)));
    this.inTurn(() => reading.then(ignore, ignore)).catch(ignore);
    return reading;
  }

  describe(): Attributes {
    const modified = (this.plan.intent ? undefined : this.old?.modified) ?? this.openedAt;
    return { mode: 0o644, ...this.old, modified, ...this.wishes, isDirectory: false, size: this.plan.size };
  }

  flush(): Promise<void> {
    return this.inTurn(async () => this.upload?.flush());
  }

  close(): Promise<void> {
    return this.inTurn(async () => {
      this.plan.finish();
      await (this.plan.intent ? (await this.begin()).finish() : this.closeReader());
    });
  }

  async abort(reason: Failure): Promise<void> {
    await this.reader?.abort(reason);
    if (this.plan.intent) await this.end(reason);
  }

  /** A file that is wrongly taken for missing would be replaced. If storage cannot tell, it may be of any size. */
  private findOld(): Promise<FileInfo | undefined> {
    const size = this.flags.append ? 0 : Infinity;
    return this.context.login.files
      .find(this.path)
      .catch(() => ({ isDirectory: false, size, mode: 0o644, modified: this.openedAt }));
  }

  private readOld(offset: number, target: Buffer): Promise<number> {
    if (!this.reader) (this.reader = new DownloadHandle(this.context, this.path)).open().catch(ignore);
    return this.reader.read(offset, target);
  }

  private async readBack(offset: number, target: Buffer): Promise<number> {
    const { context } = this;
    context.rules.require('download');
    await (this.readPermit ??= context.login.files.resolve(this.path, 'read'));
    const count = (await this.upload?.read(target, offset)) ?? 0;
    await collect(context.paced([target.subarray(0, count)]));
    return count;
  }

  private async closeReader(): Promise<void> {
    await this.reader?.close().catch(ignore);
    this.reader = undefined;
  }

  private consult(ask: () => Step | undefined): Promise<void> {
    try {
      if (this.ending) return this.inTurn(() => Promise.resolve());
      const step = ask();
      if (!step) return this.stored;
      return 'size' in step ? this.inTurn(async () => (await this.begin()).resize(step.size)) : this.storeSoon(step);
    } catch (error) {
      return this.inTurn(() => Promise.reject(toFailure(asFailure(error))));
    }
  }

  private storeSoon(write: Write): Promise<void> {
    const { queued } = this;
    const end = write.position === undefined ? undefined : write.position + byteLength(write.data);
    if (queued && queued.end === write.position && queued.write.isHeldBack === write.isHeldBack) {
      queued.write.data.push(...write.data);
      queued.end = end;
      return this.stored;
    }
    const stored = this.inTurn(() => {
      if (this.queued?.write === write) this.queued = undefined;
      return write.isHeldBack ? this.holdBack(write) : this.store(write);
    });
    this.queued = { write, end };
    return stored;
  }

  private async store({ data, position }: Write): Promise<void> {
    const upload = await this.begin();
    for await (const slice of this.context.paced(data)) {
      await upload.write(slice, position);
      if (position !== undefined) position += byteLength(slice);
    }
  }

  private async holdBack({ data }: Write): Promise<void> {
    const upload = this.upload ?? (await this.prepare());
    for await (const slice of this.context.paced(data)) {
      await upload.expect((this.heldBack?.length ?? 0) + byteLength(slice));
      if (this.ending) return;
      await (this.heldBack ??= new HeldBack()).add(slice);
    }
  }

  private async prepare(): Promise<Upload> {
    const { flags, plan, old } = this;
    if (this.reader) await this.closeReader();
    if (this.ending) throw await this.ending;
    const intent = { mustBeNew: flags.create && flags.exclusive, wasExamined: old !== undefined, ...plan.intent };
    await (this.upload = this.context.login.files.write(this.path, intent)).prepare();
    return this.upload;
  }

  /** From here on, storage gets each step. */
  private async begin(): Promise<Upload> {
    const upload = this.upload ?? (await this.prepare());
    if (this.isOpen) return upload;
    this.isOpen = true;
    await upload.open();
    if (upload.intent.patch) this.plan.onPatchBegun?.(upload.size);
    for await (const batch of this.heldBack?.batches() ?? []) {
      await upload.write(batch);
      this.context.onProgress();
    }
    this.heldBack?.close().catch(ignore);
    return upload;
  }

  private async permit(...operations: ('write' | 'overwrite')[]): Promise<void> {
    try {
      for (const operation of operations) await this.context.login.files.resolve(this.path, operation);
    } catch (error) {
      // A fresh failure, so that the refused upload gets its own line in the log.
      const { kind, message, reason } = toFailure(error);
      throw kind === 'denied' ? new Failure(kind, { message, explanation: reason }) : error;
    }
  }

  private inTurn(work: () => Promise<void>): Promise<void> {
    this.queued = undefined;
    this.stored = this.stored.then(async () => {
      try {
        if (this.ending) throw await this.ending;
        await work();
      } catch (error) {
        throw await this.end(asFailure(error));
      }
    });
    return this.stored;
  }

  private end(reason: unknown): Promise<Failure> {
    const { client, username } = this.context.login;
    this.plan.clear?.();
    this.heldBack?.close().catch(ignore);
    this.queued = undefined;
    void this.reader?.abort(toFailure(reason));
    return (this.ending ??=
      this.upload?.abort(reason) ?? Promise.resolve(recordFailedUpload(client, username, this.path, reason)));
  }
}

function asFailure(error: unknown): unknown {
  if (!(error instanceof StatusError)) return error;
  const kind = error.status === Status.OP_UNSUPPORTED ? 'unsupported' : 'impossible';
  return new Failure(kind, { message: error.message, origin: 'client' });
}
