// nodeftpd's `useReadFile` and `useWriteFile`: a file moves through storage in one piece, and listeners may change it.
import type { NodeftpdOptions } from '../../api/options';
import { Failure } from '../../core/failure';
import { maxSlurpSize } from '../../core/settings/loose-options';
import { offsetPastEnd, overriding, type Sink, type Storage, type WriteMode } from '../../storage/storage';
import { byteLength, inSlices } from '../../support/batches';
import { errorCode, ignore } from '../../support/errors';
import type { FileEvents } from './file-events';

export function readingWhole(storage: Storage, events: FileEvents): Storage {
  return overriding(storage, {
    async read(path, start) {
      const data = await events.review(await storage.readFile(path));
      if (start > data.length) throw offsetPastEnd();
      return { batches: () => inSlices(data.subarray(start)), close: ignore };
    },
  });
}

export function writingWhole(storage: Storage, events: FileEvents, options: NodeftpdOptions): Storage {
  return overriding(storage, {
    traits: { ...storage.traits, opensLazily: true },
    write: (path, mode) => Promise.resolve(new WholeFileSink({ storage, path, mode }, maxSlurpSize(options), events)),
  });
}

/** Holds an upload in memory and stores it in one piece, or streams it once it is past `limit`. */
class WholeFileSink implements Sink {
  private held: Buffer[] = [];
  private size = 0;
  private inner?: Sink;
  private abortReason?: Error;

  constructor(
    private readonly target: { storage: Storage; path: string; mode: WriteMode },
    private readonly limit: number,
    private readonly events: FileEvents,
  ) {}

  async write(batch: Buffer[]): Promise<void> {
    if (this.inner) return this.inner.write(batch);
    this.held.push(...batch);
    this.size += byteLength(batch);
    if (this.size <= this.limit) return;

    const { storage, path, mode } = this.target;
    await storage.checkWrite(path, { ...mode, append: false }).catch((error: unknown) => {
      if (errorCode(error) !== 'ENOSYS') throw error;
      const explanation = 'It is past uploadMaxSlurpSize, and the file system has no createWriteStream';
      throw new Failure('over-quota', { message: 'The file is larger than this server accepts.', explanation });
    });
    const inner = await this.adopt(storage.write(path, mode));
    await inner.write(this.held.splice(0));
  }

  async commit(): Promise<void> {
    if (this.inner) return this.inner.commit();
    const { storage, path, mode } = this.target;
    const data = await this.events.review(Buffer.concat(this.held.splice(0)));
    const inner = await this.adopt(storage.writeWhole(path, mode));
    await inner.write([data]);
    await inner.commit();
  }

  async keep(): Promise<void> {
    await this.inner?.keep?.();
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
