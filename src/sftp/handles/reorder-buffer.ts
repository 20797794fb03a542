import { byteLength } from '../../support/batches';
import { Status, StatusError } from '../wire/status';
import type { Allowance } from './allowance';
import { Pieces } from './pieces';

/** Puts writes back in order, for storage that takes a stream. Both Node clients send theirs out of order. */
export class ReorderBuffer {
  private readonly early: Pieces;

  constructor(
    /** Where the bytes that are in order end. */
    public position: number,
    allowance: Allowance,
  ) {
    this.early = new Pieces(allowance);
  }

  get hasGap(): boolean {
    return !this.early.isEmpty;
  }

  /** Where the file ends, once its gaps are filled. */
  get end(): number {
    return Math.max(this.position, this.early.end);
  }

  /** Gives the bytes that this write has brought into order, which may be none. */
  add(offset: number, data: Buffer[]): Buffer[] {
    const length = byteLength(data);
    if (length === 0) return [];
    if (offset < this.position || this.early.overlaps(offset, length)) {
      throw new StatusError(Status.OP_UNSUPPORTED, 'A part of a file cannot be written twice');
    }
    if (offset > this.position) {
      if (this.early.add(offset, data, length)) return [];
      throw new StatusError(Status.FAILURE, 'The writes are too far out of order');
    }
    const inOrder = [...data];
    this.position += length;
    for (let next; (next = this.early.peek(this.position)); this.position += next.length) {
      this.early.dropFirst();
      inOrder.push(next);
    }
    return inOrder;
  }

  clear(): void {
    this.early.clear();
  }
}
