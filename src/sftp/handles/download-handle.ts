import { Failure } from '../../core/failure';
import type { Download, Source } from '../../files/session';
import { byteLength, type Batches } from '../../support/batches';
import { ignore } from '../../support/errors';
import { DOWNLOAD_HANDLE_BYTES } from '../bounds';
import { Lane, type Handle, type HandleContext } from './handle';
import { ReadWindow } from './read-window';
import { Receipt } from './receipt';

/** A file that is open for reading. It is one download, however its reads jump. */
export class DownloadHandle implements Handle {
  private readonly download: Download;
  private readonly window: ReadWindow;
  private readonly countHeld: (bytes: number) => void;
  private readonly lane = new Lane();
  private readonly receipt = new Receipt();
  /** Opened from the start, and not read yet. */
  private unread?: Source;
  /** Opened again, past `download`, which therefore does not close it. */
  private reopened?: Source;
  private failure?: Failure;
  private reads = 0;

  constructor(
    private readonly context: HandleContext,
    readonly path: string,
  ) {
    context.rules.require('download');
    this.download = context.login.files.read(path);
    this.window = new ReadWindow((position) => this.streamFrom(position), context.skippedReads);
    this.countHeld = context.budget.meter();
    this.countHeld(DOWNLOAD_HANDLE_BYTES);
  }

  get hasUnsentData(): boolean {
    return this.reads > 0 && !this.isReceived;
  }

  get isReceived(): boolean {
    return this.receipt.isGiven;
  }

  open(): Promise<void> {
    return this.step(async () => void (this.unread = await this.download.open(0)));
  }

  read(offset: number, target: Buffer): Promise<number> {
    this.reads++;
    this.receipt.onRequest(offset);
    return this.step(async () => {
      const count = await this.window.read(offset, target);
      for await (const batch of this.context.paced([target.subarray(0, count)])) {
        if (this.failure) throw this.failure;
        this.download.count(byteLength(batch));
      }
      this.receipt.onReply(offset, target.length, count);
      return count;
    }).finally(() => this.reads--);
  }

  /** Programs delete what has been downloaded, so a file of which the client has only seen a part must not count. */
  close(): Promise<void> {
    return this.step(async () => {
      if (await this.window.hasGivenAll()) {
        await this.closeStream();
        await this.download.finish(...this.window.givenRange);
      } else {
        this.end(new Failure('impossible', { message: 'The file was closed before its end.', origin: 'client' }));
      }
    });
  }

  abort(reason: Failure): Promise<void> {
    this.end(reason);
    return Promise.resolve();
  }

  private async streamFrom(position: number): Promise<Batches | undefined> {
    // The core would end the download at a position past the end, which for SFTP is an ordinary read.
    const info = position > 0 ? await this.context.login.files.peek(this.path) : undefined;
    if (info && position > info.size) return undefined;
    const source = position === 0 ? this.unread : undefined;
    this.unread = undefined;
    return (source ?? (await this.reopen(position))).batches();
  }

  /** In a drop box, the name may have gone to another's file since the OPEN, so the right to read is checked again. */
  private async reopen(position: number): Promise<Source> {
    const { files } = this.context.login;
    if (!files.traitsAt(this.path).isDropBox) return this.download.open(position);
    this.reopened?.close();
    return (this.reopened = await files.inspect(this.path, position));
  }

  private closeStream(): Promise<void> {
    this.countHeld(0);
    this.reopened?.close();
    return this.window.close();
  }

  private step<Result>(work: () => Promise<Result>): Promise<Result> {
    return this.lane.run(async () => {
      if (this.failure) throw this.failure;
      try {
        return await work();
      } catch (error) {
        throw this.end(error);
      }
    });
  }

  private end(reason: unknown): Failure {
    this.reopened?.close();
    this.lane.run(() => this.closeStream()).catch(ignore);
    return (this.failure = this.download.abort(reason));
  }
}
