import type { FileContents, TransferInfo } from '../api/payloads';
import { FtpError } from '../protocol/reply';
import { announce } from '../session/application';
import type { Session } from '../session/session';
import { StorageError } from '../storage/storage';
import { toBuffer } from '../support/batches';

/** nodeftpd's `file:stor` or `file:retr` events for one transfer. It ends in `close` or `error`, never both. */
export class FileEvents {
  private readonly startTime = new Date();
  private hasEnded = false;

  constructor(
    private readonly session: Session,
    private readonly event: 'file:stor' | 'file:retr',
    private readonly file: string,
  ) {}

  get duration(): number {
    return Date.now() - this.startTime.getTime();
  }

  open(): Promise<void> | undefined {
    return this.emit('open', { [this.event === 'file:stor' ? 'time' : 'sTime']: this.startTime });
  }

  /** Resolves to the data that the listeners leave. */
  async contents(data: Buffer): Promise<Buffer> {
    const contents: FileContents = { filename: this.file, data };
    await announce(this.session.connection, `${this.event}:contents`, contents);
    return toBuffer(contents.data);
  }

  close(bytes: number, wasWhole: boolean): Promise<void> | undefined {
    this.hasEnded = true;
    return this.emit('close', { ...this.summary(bytes), filesize: wasWhole ? bytes : 0, errorState: false });
  }

  fail(bytes: number, thrown: unknown): void {
    if (this.hasEnded) return;
    const isWrapped = (thrown instanceof StorageError || thrown instanceof FtpError) && thrown.cause !== undefined;
    const info = { ...this.summary(bytes), filesize: 0, errorState: true, error: isWrapped ? thrown.cause : thrown };
    this.session.guard(`A listener of ${this.event}`, () => this.emit('error', info));
  }

  private summary(bytes: number): Partial<TransferInfo> {
    const eTime = new Date();
    const duration = eTime.getTime() - this.startTime.getTime();
    return {
      [this.event === 'file:stor' ? 'bytesWritten' : 'bytesRead']: bytes,
      sTime: this.startTime,
      eTime,
      duration,
    };
  }

  private emit(state: string, details: Partial<TransferInfo>): Promise<void> | undefined {
    const { connection } = this.session;
    return announce(connection, this.event, state, { user: connection.username, file: this.file, ...details });
  }
}
