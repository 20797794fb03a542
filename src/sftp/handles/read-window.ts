import type { Batches } from '../../support/batches';
import { ByteQueue } from '../wire/byte-queue';
import type { Allowance } from './allowance';
import { Pieces } from './pieces';

/** Up to this far ahead, reading on is cheaper than starting again. The Node clients jump by 2 MB. */
const MOST_BYTES_SKIPPED = 4 * 1024 * 1024;

/**
 * Serves reads at any position from storage that gives a stream. What a short jump passes over is kept, since the
 * client will come back for it. Any other jump starts the stream again.
 */
export class ReadWindow {
  /** Whether a stream has given the file's last byte. */
  hasReachedEnd = false;
  /** The file is known to be no longer than this. */
  private end = Infinity;
  private stream?: AsyncGenerator<Buffer[], void>;
  /** What the stream has given from `position` on. Its memory is only good until the stream is asked for more. */
  private ahead = new ByteQueue();
  private position = 0;
  private startedAt = 0;
  private readonly skipped: Pieces;

  constructor(
    /** A position past the end must give an empty stream. */
    private readonly openAt: (position: number) => Batches,
    allowance: Allowance,
  ) {
    this.skipped = new Pieces(allowance);
  }

  /** Fills `target`, but for the end of the file, and gives the count. One call at a time. */
  async read(offset: number, target: Buffer): Promise<number> {
    let filled = 0;
    while (filled < target.length && offset + filled < this.end) {
      const wanted = offset + filled;
      const kept = this.skipped.peek(wanted);
      if (kept) {
        const count = kept.copy(target, filled);
        if (count === kept.length) this.skipped.drop(wanted);
        filled += count;
      } else if (!this.stream || wanted < this.position || wanted > this.position + MOST_BYTES_SKIPPED) {
        await this.restart(wanted);
      } else if (this.ahead.length === 0) {
        await this.pull(this.stream);
      } else if (wanted > this.position) {
        this.skip(Math.min(wanted - this.position, this.ahead.length));
      } else {
        for (const part of this.advance(target.length - filled)) filled += part.copy(target, filled);
      }
    }
    return filled;
  }

  async close(): Promise<void> {
    const { stream } = this;
    this.stream = undefined;
    this.ahead = new ByteQueue();
    this.skipped.clear();
    await stream?.return();
  }

  private async restart(position: number): Promise<void> {
    await this.close();
    this.position = this.startedAt = position;
    this.stream = iterate(this.openAt(position));
  }

  private async pull(stream: AsyncGenerator<Buffer[], void>): Promise<void> {
    const { done, value } = await stream.next();
    if (done) {
      this.end = this.position;
      this.hasReachedEnd ||= this.position > this.startedAt;
    } else {
      for (const chunk of value) this.ahead.push(chunk);
    }
  }

  private skip(count: number): void {
    const offset = this.position;
    const parts = this.advance(count);
    while (!this.skipped.add(offset, parts, count) && !this.skipped.isEmpty) this.skipped.dropFirst();
  }

  private advance(most: number): Buffer[] {
    this.position += Math.min(most, this.ahead.length);
    return this.ahead.take(most);
  }
}

async function* iterate(batches: Batches): AsyncGenerator<Buffer[], void> {
  yield* batches;
}
