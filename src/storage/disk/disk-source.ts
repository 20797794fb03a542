import { inSlices, SLICE_SIZE } from '../../support/batches';
import { ignore } from '../../support/errors';
import { StorageError, type Source } from '../storage';
import { disk } from './calls';

const LARGE_BUFFER = 2 * SLICE_SIZE;
const SMALL_BUFFER = 128 * 1024;
const DOWNLOADS_WITH_LARGE_BUFFERS = 4;

/** Large buffers make a few downloads fast. With many at once they would only cost memory. */
export class ReadBudget {
  private inUse = 0;

  take(): number {
    if (this.inUse >= DOWNLOADS_WITH_LARGE_BUFFERS) return SMALL_BUFFER;
    this.inUse++;
    return LARGE_BUFFER;
  }

  giveBack(bufferSize: number): void {
    if (bufferSize === LARGE_BUFFER) this.inUse--;
  }
}

/** Reads a file up to the size it had when opened, one buffer ahead of whoever sends the other. */
export class DiskSource implements Source {
  private reading: Promise<unknown> = Promise.resolve();
  private isClosed = false;
  private readonly bufferSize: number;

  constructor(
    private readonly fd: number,
    private position: number,
    private readonly size: number,
    private readonly budget: ReadBudget,
  ) {
    this.bufferSize = size - position > SMALL_BUFFER ? budget.take() : SMALL_BUFFER;
  }

  async *batches(): AsyncGenerator<Buffer[]> {
    let spare: Buffer | undefined;
    let next = this.readNext(undefined);
    while (next) {
      const chunk = await next;
      next = this.readNext(spare);
      spare = chunk;
      for (const batch of inSlices(chunk)) yield batch;
    }
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.budget.giveBack(this.bufferSize);
    // Not before the read in flight is back: the descriptor's number could pass to another file.
    this.reading.then(() => disk.close(this.fd)).catch(ignore);
  }

  private readNext(reused: Buffer | undefined): Promise<Buffer> | undefined {
    const length = Math.min(this.bufferSize, this.size - this.position);
    if (length === 0) return undefined;
    if (this.isClosed) throw new StorageError('EBADF', 'The file was closed');
    const buffer = reused?.subarray(0, length) ?? Buffer.allocUnsafe(length);
    const result = disk.read(this.fd, buffer, this.position).then((count) => {
      if (count === 0) throw new StorageError('EIO', 'The file shrank while it was being read');
      this.position += count;
      return buffer.subarray(0, count);
    });
    this.reading = result.catch(ignore);
    return result;
  }
}
