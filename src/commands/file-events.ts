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
    const { session, event, file, startTime } = this;
    const user = session.connection.username;
    const info = event === 'file:stor' ? { user, file, time: startTime } : { user, file, sTime: startTime };
    return announce(session.connection, event, 'open', info);
  }

  /** Resolves to the data that the listeners leave. */
  async contents(data: Buffer | string): Promise<Buffer> {
    const contents: FileContents = { filename: this.file, data };
    await announce(this.session.connection, `${this.event}:contents`, contents);
    return toBuffer(contents.data);
  }

  close(bytes: number, wasWhole: boolean): Promise<void> | undefined {
    this.hasEnded = true;
    return announce(this.session.connection, this.event, 'close', this.summary(bytes, wasWhole ? bytes : 0, false));
  }

  fail(bytes: number, thrown: unknown): void {
    if (this.hasEnded) return;
    const { session, event } = this;
    const isWrapped = (thrown instanceof StorageError || thrown instanceof FtpError) && thrown.cause !== undefined;
    const info = { ...this.summary(bytes, 0, true), error: isWrapped ? thrown.cause : thrown };
    session.guard(`A listener of ${event}`, () => announce(session.connection, event, 'error', info));
  }

  private summary(bytes: number, filesize: number, errorState: boolean): TransferInfo {
    const { file, startTime: sTime } = this;
    const eTime = new Date();
    const duration = eTime.getTime() - sTime.getTime();
    const info: TransferInfo = {
      user: this.session.connection.username,
      file,
      filesize,
      sTime,
      eTime,
      duration,
      errorState,
    };
    if (this.event === 'file:stor') info.bytesWritten = bytes;
    else info.bytesRead = bytes;
    return info;
  }
}
