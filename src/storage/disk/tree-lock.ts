import { now } from '../../support/clock';
import { ignore } from '../../support/errors';
import { Limiter } from '../../support/limiter';
import { atMost } from '../../support/waiting';
import { StorageError } from '../storage';

/** How long others are held back at first, while a move waits for the work that is running. */
const FIRST_HOLD_MS = 250;
const PATIENCE_MS = 15_000;

/**
 * Keeps a path meaning the same thing between its check and its use. Without it, one client could rename a folder that
 * holds an outward link into the path that another client has just had checked.
 */
export class TreeLock {
  private readonly running = new Set<Promise<unknown>>();
  /** The end of the work that the last hold has found running, which may hang. A move waits for it without a hold. */
  private earlier = Promise.resolve();
  /** A move's attempt to be alone. No other work begins until it has ended. */
  private hold?: Promise<boolean>;
  private readonly moves = new Limiter(1);

  constructor(private readonly patience = PATIENCE_MS) {}

  /** For work that leaves folders and links where they are. Any number run at once. */
  async use<Result>(work: () => Promise<Result>): Promise<Result> {
    while (this.hold) await this.hold.catch(ignore);
    const outcome = work();
    this.running.add(outcome);
    try {
      return await outcome;
    } finally {
      this.running.delete(outcome);
    }
  }

  /** For moving a folder or a link. Runs alone, or fails with EBUSY. */
  reshape(work: () => Promise<void>): Promise<void> {
    const deadline = now() + this.patience;
    return this.moves.run(async () => {
      // Work that has ended late was only slow, so the next hold is longer.
      for (let hold = FIRST_HOLD_MS; await atMost(Math.max(0, deadline - now()), this.earlier); hold *= 2) {
        this.hold = this.tryAlone(work, hold).finally(() => (this.hold = undefined));
        if (await this.hold) return;
        if (now() > deadline) break;
      }
      throw new StorageError('EBUSY', 'Another call on the disk has not ended, so no folder can be moved');
    });
  }

  private async tryAlone(work: () => Promise<void>, milliseconds: number): Promise<boolean> {
    this.earlier = Promise.all([...this.running].map((outcome) => outcome.catch(ignore))).then(ignore);
    const isAlone = await atMost(milliseconds, this.earlier);
    if (isAlone) await work();
    return isAlone;
  }
}
