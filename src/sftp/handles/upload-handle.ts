import { Failure, toFailure } from '../../core/failure';
import { recordFailedUpload, type FileInfo, type Upload } from '../../files/session';
import { ignore } from '../../support/errors';
import type { Attributes, Changes } from '../wire/attributes';
import type { OpenFlags } from '../wire/requests';
import { Status, StatusError } from '../wire/status';
import { DownloadHandle } from './download-handle';
import type { Handle, HandleContext } from './handle';
import { WritePlan } from './write-plan';

/** A file that is open for writing. It is committed at its CLOSE, and broken by any other end. */
export class UploadHandle implements Handle {
  /** The time and mode that the client has asked for, which can only be set once the file is there. */
  readonly wishes: Changes = {};
  private plan: WritePlan;
  private old?: FileInfo;
  private upload?: Upload;
  /** For a client that has opened the file for both, and reads it. */
  private reader?: DownloadHandle;
  /** In order, and waiting for the write before them. They go to storage as one batch. */
  private queued?: Buffer[];
  /** Settles when storage has all that has been asked so far. Once it has rejected, nothing more is done. */
  private stored: Promise<void> = Promise.resolve();
  private ending?: Promise<Failure>;
  private readonly openedAt = Date.now();

  constructor(
    private readonly context: HandleContext,
    readonly path: string,
    private readonly flags: OpenFlags,
  ) {
    this.plan = new WritePlan(flags, undefined, context.earlyWrites);
  }

  /** Whether the client has changed the file, and not just opened it. */
  get hasBegun(): boolean {
    return this.plan.start !== undefined;
  }

  /** Fails here wherever it can, since curl and paramiko ignore a failed CLOSE. */
  open(): Promise<void> {
    return this.inTurn(async () => {
      const { flags, context } = this;
      context.rules.require(flags.append ? 'append' : 'upload');
      const found = flags.create && (flags.truncate || flags.exclusive) ? undefined : await this.findOld();
      if (!found && !flags.create) {
        await this.permit('write');
        throw new Failure('missing');
      }
      this.old = flags.truncate || found?.isDirectory ? undefined : found;
      this.plan = new WritePlan(flags, this.old?.size, context.earlyWrites);
      if (this.hasBegun) await this.begin();
      else await this.permit('write', 'overwrite');
    });
  }

  /**
   * Resolves when storage has all that is in order so far. So a failure reaches the client at a WRITE, and writes that
   * are out of order cannot run ahead of slow storage.
   */
  write(offset: number, data: Buffer[]): Promise<void> {
    return this.consult(() => this.plan.write(offset, data));
  }

  change({ size, ...wishes }: Changes): Promise<void> {
    Object.assign(this.wishes, wishes);
    return this.consult(() => {
      if (size !== undefined) this.plan.setSize(size);
      return [];
    });
  }

  async read(offset: number, target: Buffer): Promise<number> {
    if (!this.flags.read || this.plan.isTouched) {
      throw new StatusError(Status.OP_UNSUPPORTED, 'A file cannot be read while it is written');
    }
    if (!this.reader) (this.reader = new DownloadHandle(this.context, this.path)).open().catch(ignore);
    return this.reader.read(offset, target);
  }

  describe(): Attributes {
    const modified = (this.hasBegun ? undefined : this.old?.modified) ?? this.openedAt;
    return { mode: 0o644, ...this.old, modified, ...this.wishes, isDirectory: false, size: this.plan.size };
  }

  flush(): Promise<void> {
    return this.inTurn(async () => this.upload?.flush());
  }

  close(): Promise<void> {
    this.consult(() => this.plan.finish()).catch(ignore);
    return this.inTurn(async () => {
      await this.reader?.close().catch(ignore);
      if (this.hasBegun) await (this.upload ?? (await this.begin())).finish();
    });
  }

  async abort(reason: Failure): Promise<void> {
    await this.reader?.abort(reason);
    if (this.plan.isTouched) await this.end(reason);
  }

  /** A file that is wrongly taken for missing would be replaced. If storage cannot tell, it may be of any size. */
  private findOld(): Promise<FileInfo | undefined> {
    const size = this.flags.append ? 0 : Infinity;
    return this.context.login.files
      .find(this.path)
      .catch(() => ({ isDirectory: false, size, mode: 0o644, modified: this.openedAt }));
  }

  private consult(ask: () => Buffer[]): Promise<void> {
    try {
      if (this.ending) return this.inTurn(() => Promise.resolve());
      const batch = ask();
      if (batch.length === 0) return this.stored;
      if (!this.queued) return this.storeSoon(batch);
      this.queued.push(...batch);
      return this.stored;
    } catch (error) {
      return this.inTurn(() => Promise.reject(error instanceof StatusError ? asFailure(error) : toFailure(error)));
    }
  }

  private storeSoon(batch: Buffer[]): Promise<void> {
    this.queued = batch;
    return this.inTurn(async () => {
      this.queued = undefined;
      const upload = this.upload ?? (await this.begin());
      for await (const slice of this.context.paced(batch)) await upload.write(slice);
    });
  }

  private async begin(): Promise<Upload> {
    const { flags, plan } = this;
    const append = flags.append && !flags.truncate;
    const intent = {
      append,
      start: append ? 0 : plan.start,
      mustBeNew: flags.create && flags.exclusive,
      wasExamined: this.old !== undefined,
    };
    if (this.ending) throw await this.ending;
    const upload = (this.upload = this.context.login.files.write(this.path, intent));
    await upload.prepare();
    await upload.open();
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
    this.stored = this.stored.then(async () => {
      try {
        if (this.ending) throw await this.ending;
        await work();
      } catch (error) {
        throw await this.end(error);
      }
    });
    return this.stored;
  }

  private end(reason: unknown): Promise<Failure> {
    const { visitor, username } = this.context.login;
    this.plan.clear();
    this.queued = undefined;
    void this.reader?.abort(toFailure(reason));
    return (this.ending ??=
      this.upload?.abort(reason) ?? Promise.resolve(recordFailedUpload(visitor, username, this.path, reason)));
  }
}

function asFailure({ status, message }: StatusError): Failure {
  return new Failure(status === Status.OP_UNSUPPORTED ? 'unsupported' : 'impossible', { message, origin: 'client' });
}
