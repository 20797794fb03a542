import { Limiter } from '../../support/limiter';
import { MemoryBudget } from './memory-budget';
import { MIB, type Tuning } from './options';

const SMALLEST_BUDGET = 96 * MIB;

/** What the file systems of one SDK client have in common. It lives as long as that client. */
export class Shared {
  private static readonly byClient = new WeakMap<object, Shared>();

  openDownloads = 0;
  private readonly budgets = new Map<number, MemoryBudget>();
  private readonly buckets = new Map<string, object>();
  private readonly turns = new Map<string, Limiter>();

  static of(client: object): Shared {
    const shared = Shared.byClient.get(client) ?? new Shared();
    Shared.byClient.set(client, shared);
    return shared;
  }

  /** The same object each time for one bucket. */
  identityOf(name: string): object {
    const identity = this.buckets.get(name) ?? {};
    this.buckets.set(name, identity);
    return identity;
  }

  /** Large enough for two uploads at full speed. */
  budgetFor({ partSize, partsAtOnce }: Required<Tuning>): MemoryBudget {
    const limit = Math.max(SMALLEST_BUDGET, 2 * (partsAtOnce + 1) * partSize);
    const budget = this.budgets.get(limit) ?? new MemoryBudget(limit);
    this.budgets.set(limit, budget);
    return budget;
  }

  /** Runs `action` once the earlier actions of the same name have settled. */
  inTurn(name: string, action: () => Promise<void>): Promise<void> {
    const limiter = this.turns.get(name) ?? new Limiter(1);
    this.turns.set(name, limiter);
    return limiter
      .run(action)
      .finally(() => limiter.isIdle && this.turns.get(name) === limiter && this.turns.delete(name));
  }
}
