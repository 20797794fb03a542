import { BUDGET } from './bounds';

/**
 * Counts the memory that all SFTP clients of one server hold. Most of it is bounded by making clients wait. Data that is
 * kept for requests out of order cannot be, since the request that frees it is behind on the same channel. So that has
 * room of its own, which clients that are merely slow cannot use up.
 */
export class MemoryBudget {
  private total = 0;
  private outOfOrder = 0;

  /** Each connection now gets only what it needs to go on. */
  get isTight(): boolean {
    return this.total >= BUDGET.tight;
  }

  get isSpent(): boolean {
    return this.total >= BUDGET.spent;
  }

  /** Gives a function with which one holder says how much it holds now. */
  meter(): (bytes: number) => void {
    let counted = 0;
    return (bytes) => {
      this.total += bytes - counted;
      counted = bytes;
    };
  }

  /** Half of the room is kept for those that hold little, so that a few wide gaps do not fail every ordinary upload. */
  takeOutOfOrder(bytes: number, heldAlready: number): boolean {
    const room = heldAlready < BUDGET.ordinaryGap ? BUDGET.outOfOrder : BUDGET.outOfOrder / 2;
    if (this.outOfOrder + bytes > room) return false;
    this.outOfOrder += bytes;
    this.total += bytes;
    return true;
  }

  giveBackOutOfOrder(bytes: number): void {
    this.outOfOrder -= bytes;
    this.total -= bytes;
  }
}
