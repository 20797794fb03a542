import type { Batches } from '../../support/batches';
import { ByteQueue } from '../wire/byte-queue';
import type { Allowance } from './allowance';
import { Coverage } from './coverage';
import { Pieces } from './pieces';

/** Up to this far ahead, reading on is cheaper than starting again. The Node clients jump by 2 MB. */
const MOST_BYTES_SKIPPED = 4 * 1024 * 1024;

/**
 * Serves reads at any position from storage that gives a stream. What a short jump passes over is kept, since the
 * client will come back for it. Any other jump starts the stream again.
 */
export class ReadWindow {
  private readonly given = new Coverage();
  /** The file is known to be no longer than this. */
  private end = Infinity;
  private stream?: AsyncGenerator<Buffer[], void>;
  /** What the stream has given from `position` on. Its memory is only good until the stream is asked for more. */
  private ahead = new ByteQueue();
  private position = 0;
  private readonly skipped: Pieces;

  constructor(
    /** Gives nothing for a position past the end. */
    private readonly openAt: (position: number) => Promise<Batches | undefined>,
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
    this.given.add(offset, offset + filled);
    return filled;
  }

  /** Where the bytes that the client has been given begin and end. */
  get givenRange(): [number, number] {
    return [this.given.start ?? this.position, this.given.end ?? this.position];
  }

  /** Whether the client has read to the end, and left nothing out on the way. */
  async hasGivenAll(): Promise<boolean> {
    if (this.given.hasGaps) return false;
    // A client that knows the size need not read past it.
    return (await this.read(this.given.end ?? this.position, Buffer.alloc(1))) === 0;
  }

  async close(): Promise<void> {
    const { stream } = this;
    this.stream = undefined;
    this.ahead = new ByteQueue();
    this.skipped.clear();
    await stream?.return();
  }

  private async restart(position: number): Promise<void> {
    const batches = await this.openAt(position);
    if (!batches) {
      this.end = position;
      return;
    }
    await this.close();
    this.position = position;
    this.stream = iterate(batches);
  }

  private async pull(stream: AsyncGenerator<Buffer[], void>): Promise<void> {
    const { done, value } = await stream.next();
    if (done) {
      this.end = this.position;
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
