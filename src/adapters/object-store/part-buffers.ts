import { LARGEST_PART } from './options';

const FIRST_CAPACITY = 64 * 1024;
const DOUBLINGS = 10;

/**
 * An upload's length is unknown, and the number of parts is limited. The first half of the parts are equal, which some
 * stores insist on. The second half double in size ten times, which makes room for terabytes.
 */
export function sizeOfPart(index: number, partSize: number, mostParts: number): number {
  const half = mostParts / 2;
  if (index < half) return partSize;
  return Math.min(LARGEST_PART, partSize * 2 ** (1 + Math.floor(((index - half) * DOUBLINGS) / half)));
}

export interface Part {
  bytes: Buffer;
  /** Call when the store has the bytes, so that their memory serves a later part. */
  recycle(): void;
}

/** Gathers chunks into parts. It copies them, because a client that sends single bytes would make a list huge. */
export class PartBuffers {
  length = 0;
  private current: Buffer = Buffer.alloc(0);
  private readonly spare: Buffer[] = [];

  /** Adds what fits into a part of `size` bytes, and returns the rest. */
  fill(chunk: Buffer, size: number): Buffer {
    const count = Math.min(chunk.length, size - this.length);
    if (this.length + count > this.current.length) this.grow(this.length + count, size);
    this.length += chunk.copy(this.current, this.length, 0, count);
    return chunk.subarray(count);
  }

  take(): Part {
    const { current, length } = this;
    this.current = Buffer.alloc(0);
    this.length = 0;
    return { bytes: current.subarray(0, length), recycle: () => void this.spare.push(current) };
  }

  /** In steps, so that a small file never costs a whole part. */
  private grow(needed: number, size: number): void {
    const spare = this.spare.pop();
    const capacity = Math.min(size, Math.max(FIRST_CAPACITY, needed * 4));
    const larger = spare && spare.length >= size ? spare : Buffer.allocUnsafeSlow(capacity);
    this.current.copy(larger, 0, 0, this.length);
    this.current = larger;
  }
}
