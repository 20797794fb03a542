import { inSlices } from '../../support/batches';
import { now } from '../../support/clock';
import { ignore } from '../../support/errors';
import { StorageError, type Source } from '../storage';
import { disk } from './calls';
import type { ReadBuffers } from './read-buffers';

/** Slices show the progress of a slow client, and only cost a fast one time. The kernel takes any client's first bytes at once. */
const FAST_CLIENT = { chunks: 4, eachWithinMs: 50 };

/** Reads a file up to the size it had when opened. */
export class DiskSource implements Source {
  /** The buffer that is being sent, then the one that is read ahead. */
  private readonly held: Buffer[] = [];
  private reading: Promise<unknown> = Promise.resolve();
  private isClosed = false;

  constructor(
    private readonly fd: number,
    private position: number,
    private readonly size: number,
    private readonly buffers: ReadBuffers,
  ) {
    buffers.join();
  }

  async *batches(): AsyncGenerator<Buffer[]> {
    let ahead: Promise<Buffer> | undefined;
    let quickChunks = 0;
    while (ahead ?? this.position < this.size) {
      const chunk = await (ahead ?? this.readNext());
      ahead = this.position < this.size && this.buffers.areFew ? this.readNext() : undefined;
      const givenAt = now();
      if (quickChunks >= FAST_CLIENT.chunks) yield [chunk];
      else for (const batch of inSlices(chunk)) yield batch;
      quickChunks = now() - givenAt < FAST_CLIENT.eachWithinMs ? quickChunks + 1 : 0;
      const sent = this.held.shift();
      if (sent) this.buffers.giveBack(sent, { isReusable: true });
    }
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    for (const buffer of this.held.splice(0)) this.buffers.giveBack(buffer, { isReusable: false });
    this.buffers.leave();
    // Not before the read in flight is back: the descriptor's number could pass to another file.
    this.reading.then(() => disk.close(this.fd)).catch(ignore);
  }

  private readNext(): Promise<Buffer> {
    const result = this.buffers.reads.run(async () => {
      if (this.isClosed) throw new StorageError('EBADF', 'The file was closed');
      const wanted = this.size - this.position;
      const buffer = this.buffers.take(wanted);
      this.held.push(buffer);
      const count = await disk.read(this.fd, buffer.subarray(0, Math.min(wanted, buffer.length)), this.position);
      if (count === 0) throw new StorageError('EIO', 'The file shrank while it was being read');
      this.position += count;
      return buffer.subarray(0, count);
    });
    this.reading = result.catch(ignore);
    return result;
  }
}
