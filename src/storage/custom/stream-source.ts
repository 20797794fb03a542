import type { FtpReadStream } from '../../api/file-system';
import { gather } from '../../support/batches';
import { ignore } from '../../support/errors';
import { skipBytes, StorageError, type Source } from '../storage';
import type { LooseFs } from './loose-fs';

const MOST_BYTES_READ_AHEAD = 256 * 1024;

/** A download from an fd that a custom file system has opened. */
export class StreamSource implements Source {
  private stream?: FtpReadStream;
  private isClosed = false;
  private hasEnded = false;

  constructor(
    private readonly fs: LooseFs,
    private readonly fd: unknown,
    private readonly start: number,
  ) {}

  async *batches(): AsyncGenerator<Buffer[]> {
    const { fd, start } = this;
    const canSeek = start > 0 && this.fs.features.readFrom;
    try {
      if (this.isClosed) throw new StorageError('EBADF', 'The file was closed');
      this.stream = this.fs.createStream('createReadStream', null, canSeek ? { fd, start } : { fd }) as FtpReadStream;
      const batches = gather(this.stream, MOST_BYTES_READ_AHEAD);
      yield* start > 0 && !canSeek ? skipBytes(batches, start) : batches;
      this.hasEnded = true;
    } catch (error) {
      throw StorageError.from(error);
    }
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    try {
      // A stream owns its fd. Nobody waits for `close`, which some adapters never answer.
      if (!this.stream) this.fs.call('close', this.fd).catch(ignore);
      else if (!this.hasEnded) this.stream.destroy?.();
    } catch {
      // There is nothing more to try.
    }
  }
}
