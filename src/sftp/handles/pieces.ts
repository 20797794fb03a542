import type { Allowance } from './allowance';

interface Piece {
  offset: number;
  data: Buffer;
}

/** Parts of a file that are held in memory, sorted by position. */
export class Pieces {
  private readonly sorted: Piece[] = [];

  constructor(private readonly allowance: Allowance) {}

  get isEmpty(): boolean {
    return this.sorted.length === 0;
  }

  /** The position after the last byte that is held, or 0. */
  get end(): number {
    const last = this.sorted.at(-1);
    return last ? endOf(last) : 0;
  }

  overlaps(offset: number, length: number): boolean {
    const next = this.sorted[this.firstEndingAfter(offset)];
    return next !== undefined && next.offset < offset + length;
  }

  /** Keeps a copy, unless the allowance is used up. The bytes must not overlap any that are held. */
  add(offset: number, parts: readonly Buffer[], length: number): boolean {
    if (!this.allowance.take(length)) return false;
    this.sorted.splice(this.firstEndingAfter(offset), 0, { offset, data: Buffer.concat(parts, length) });
    return true;
  }

  /** The bytes from `offset` to the end of their piece. */
  peek(offset: number): Buffer | undefined {
    const piece = this.sorted[this.firstEndingAfter(offset)];
    return piece && piece.offset <= offset ? piece.data.subarray(offset - piece.offset) : undefined;
  }

  /** Drops the piece that holds `offset`. */
  drop(offset: number): void {
    this.release(this.sorted.splice(this.firstEndingAfter(offset), 1));
  }

  dropFirst(): void {
    this.release(this.sorted.splice(0, 1));
  }

  clear(): void {
    this.release(this.sorted.splice(0));
  }

  private release(pieces: Piece[]): void {
    for (const { data } of pieces) this.allowance.giveBack(data.length);
  }

  private firstEndingAfter(offset: number): number {
    let low = 0;
    for (let high = this.sorted.length; low < high;) {
      const middle = (low + high) >>> 1;
      const piece = this.sorted[middle];
      if (piece && endOf(piece) > offset) high = middle;
      else low = middle + 1;
    }
    return low;
  }
}

function endOf({ offset, data }: Piece): number {
  return offset + data.length;
}
