import type { FtpReadStream } from '../../api/file-system';
import type { Batches } from '../../support/batches';
import { ignore } from '../../support/errors';
import { Gatherer } from '../../support/gatherer';
import { offsetPastEnd, StorageError, type Source } from '../storage';
import type { LooseFs } from './loose-fs';

const MOST_BYTES_READ_AHEAD = 256 * 1024;

/** A download from a custom file system's read stream. */
export class StreamSource implements Source {
  private stream?: FtpReadStream & { fd?: unknown; pending?: unknown };
  private isClosed = false;
  private hasEnded = false;
  /** A stream closes the fd that it reads from. Any other is still ours to close. */
  private isFdTaken = false;

  constructor(
    private readonly fs: LooseFs,
    private readonly path: string,
    /** Absent if the file system has no `open`. */
    private readonly opened: { fd: unknown } | undefined,
    private readonly start: number,
  ) {}

  batches(): Batches {
    return this.start === 0 || this.fs.features.readFrom ? this.read() : skipBytes(this.read(), this.start);
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    // Nobody waits for `close`, which some adapters never answer.
    if (this.opened && !this.isFdTaken) this.fs.call('close', this.opened.fd).catch(ignore);
    try {
      if (!this.hasEnded) this.stream?.destroy?.();
    } catch {
      // There is nothing more to try.
    }
  }

  /** nodeftpd passes a null path beside the fd. memfs and unionfs throw at that, and ZenFS emits an error. */
  private async *read(): AsyncGenerator<Buffer[]> {
    let mayTryPath = true;
    try {
      if (this.opened) {
        const batches = this.createStream(null);
        this.isFdTaken = true;
        mayTryPath = this.opensItsOwnFile();
        for await (const batch of batches) {
          mayTryPath = false;
          yield batch;
        }
        return;
      }
    } catch (error) {
      if (!mayTryPath || this.isClosed) throw error;
    }
    this.isFdTaken = false;
    const batches = this.createStream(this.path);
    this.isFdTaken = !this.opensItsOwnFile();
    yield* batches;
  }

  private createStream(path: string | null): Gatherer {
    const { fs, opened, start } = this;
    if (this.isClosed) throw new StorageError('EBADF', 'The file was closed');
    const options = start > 0 && fs.features.readFrom ? { ...opened, start } : { ...opened };
    this.stream = fs.createStream('createReadStream', path, options) as FtpReadStream;
    return new Gatherer(this.stream, MOST_BYTES_READ_AHEAD, (error) => {
      if (error) throw StorageError.from(error);
      this.hasEnded = true;
    });
  }

  /** Ask just after the stream has been made. */
  private opensItsOwnFile(): boolean {
    return this.stream?.fd === null || this.stream?.pending === true;
  }
}

async function* skipBytes(batches: Batches, count: number): AsyncGenerator<Buffer[]> {
  let remaining = count;
  for await (const batch of batches) {
    yield batch.flatMap((chunk) => {
      const skipped = Math.min(remaining, chunk.length);
      remaining -= skipped;
      return skipped < chunk.length ? [chunk.subarray(skipped)] : [];
    });
  }
  if (remaining > 0) throw offsetPastEnd();
}
