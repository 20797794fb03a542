import { MemoryBudget } from '../memory-budget';

/** What a piece costs at least, so that very many tiny ones are bounded too. */
const LEAST_PIECE_BYTES = 4096;

/** Memory that the handles of one connection share, out of the server's budget. */
export class Allowance {
  private held = 0;

  constructor(
    private readonly most: number,
    private readonly budget = new MemoryBudget(),
  ) {}

  take(bytes: number): boolean {
    const cost = Math.max(bytes, LEAST_PIECE_BYTES);
    if (this.held + cost > this.most || !this.budget.takeOutOfOrder(cost, this.held)) return false;
    this.held += cost;
    return true;
  }

  giveBack(bytes: number): void {
    const cost = Math.max(bytes, LEAST_PIECE_BYTES);
    this.held -= cost;
    this.budget.giveBackOutOfOrder(cost);
  }
}
