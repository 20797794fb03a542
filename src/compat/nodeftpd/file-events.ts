import type { FileContents, TransferInfo } from '../../api/payloads';
import { announce } from '../../core/application';
import type { TransferWatcher } from '../../files/edge';
import type { Client } from '../../core/client';
import { toBuffer } from '../../support/batches';

/** nodeftpd's `file:stor` or `file:retr` events for one transfer. It ends in `close` or `error`, never both. */
export class FileEvents implements TransferWatcher {
  readonly wholeFile: TransferWatcher['wholeFile'];
  private readonly startTime = new Date();
  private wasWhole = false;
  private hasEnded = false;

  constructor(
    private readonly client: Client,
    private readonly event: 'file:stor' | 'file:retr',
    private readonly file: string,
    /** Set in whole-file mode: the largest file that moves in one piece. */
    limit: number | undefined,
  ) {
    if (limit !== undefined) this.wholeFile = { limit, review: (data) => this.review(data) };
  }

  opened(): Promise<void> | undefined {
    const { event, file, startTime } = this;
    const { connection } = this.client;
    const user = connection.username;
    const info = event === 'file:stor' ? { user, file, time: startTime } : { user, file, sTime: startTime };
    return announce(connection, event, 'open', info);
  }

  /** Emits the `:contents` event, and resolves to the data, which a listener may have replaced. */
  private async review(data: Buffer | string): Promise<Buffer> {
    const contents: FileContents = { filename: this.file, data };
    this.wasWhole = true;
    await announce(this.client.connection, `${this.event}:contents`, contents);
    return toBuffer(contents.data);
  }

  completed(bytes: number): Promise<void> | undefined {
    this.hasEnded = true;
    return announce(this.client.connection, this.event, 'close', this.summary(bytes, this.wasWhole ? bytes : 0, false));
  }

  failed(bytes: number, error: unknown): void {
    if (this.hasEnded) return;
    const { client, event } = this;
    const info = { ...this.summary(bytes, 0, true), error };
    client.guard(`A listener of ${event}`, () => announce(client.connection, event, 'error', info));
  }

  private summary(bytes: number, filesize: number, errorState: boolean): TransferInfo {
    const { file, startTime: sTime } = this;
    const user = this.client.connection.username;
    const eTime = new Date();
    const duration = eTime.getTime() - sTime.getTime();
    const info: TransferInfo = { user, file, filesize, sTime, eTime, duration, errorState };
    if (this.event === 'file:stor') info.bytesWritten = bytes;
    else info.bytesRead = bytes;
    return info;
  }
}
