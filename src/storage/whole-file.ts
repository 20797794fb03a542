import { FtpError } from '../protocol/reply';
import { byteLength } from '../support/batches';
import { errorCode } from '../support/errors';
import type { Sink, Storage, WriteMode } from './storage';

/** Holds an upload in memory and stores it in one piece (`useWriteFile`), or streams it once it is past `limit`. */
export class WholeFileSink implements Sink {
  private held: Buffer[] = [];
  private size = 0;
  private inner?: Sink;
  private abortReason?: Error;
  isStreaming = false;

  constructor(
    private readonly target: { storage: Storage; path: string; mode: WriteMode },
    private readonly limit: number,
    /** Shows the contents to the application, which may replace them. */
    private readonly review: (data: Buffer) => Promise<Buffer>,
  ) {}

  async write(batch: Buffer[]): Promise<void> {
    if (this.inner) return this.inner.write(batch);
    this.held.push(...batch);
    this.size += byteLength(batch);
    if (this.size <= this.limit) return;

    const { storage, path, mode } = this.target;
    await storage.checkWrite(path, { ...mode, append: false }).catch((error: unknown) => {
      throw errorCode(error) === 'ENOSYS' ? new FtpError(552, 'The file is larger than this server accepts.') : error;
    });
    this.isStreaming = true;
    const inner = await this.adopt(storage.write(path, mode));
    await inner.write(this.held.splice(0));
  }

  async commit(): Promise<void> {
    if (this.inner) return this.inner.commit();
    const { storage, path, mode } = this.target;
    const data = await this.review(Buffer.concat(this.held.splice(0)));
    const inner = await this.adopt(storage.writeWhole(path, mode));
    await inner.write([data]);
    await inner.commit();
  }

  async abort(reason: Error): Promise<void> {
    this.abortReason = reason;
    this.held = [];
    await this.inner?.abort(reason);
  }

  async withdraw(): Promise<void> {
    await this.inner?.withdraw();
  }

  private async adopt(opening: Promise<Sink>): Promise<Sink> {
    this.inner = await opening;
    if (!this.abortReason) return this.inner;
    await this.inner.abort(this.abortReason);
    throw this.abortReason;
  }
}
