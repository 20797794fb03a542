import { now } from '../../support/clock';
import { Limiter } from '../../support/limiter';
import { atMost, deferred, type Deferred } from '../../support/waiting';
import { StorageError } from '../storage';

/** How long others are held back at first, while a move waits for the work that is running. */
const FIRST_HOLD_MS = 250;
const PATIENCE_MS = 15_000;

class Group {
  private size = 0;
  private emptied?: Deferred<void>;

  join(): void {
    this.size++;
  }

  leave(): void {
    if (--this.size === 0) this.emptied?.resolve();
  }

  async emptiesWithin(milliseconds: number): Promise<boolean> {
    return this.size === 0 || atMost(Math.max(0, milliseconds), (this.emptied = deferred()).promise);
  }
}

/**
 * Keeps a path meaning the same thing between its check and its use. Without it, one client could rename a folder that
 * holds an outward link into the path that another client has just had checked.
 */
export class TreeLock {
  private running = new Group();
  /** Work that has outlasted a hold, and may hang. A move waits for it without holding anybody else back. */
  private overdue = new Group();
  private hold?: Promise<void>;
  private readonly moves = new Limiter(1);

  constructor(private readonly patience = PATIENCE_MS) {}

  /** For work that leaves folders and links where they are. Any number run at once. */
  async use<Result>(work: () => Promise<Result>): Promise<Result> {
    while (this.hold) await this.hold;
    const group = this.running;
    group.join();
    try {
      return await work();
    } finally {
      group.leave();
    }
  }

  /** For moving a folder or a link. Runs alone, or fails with EBUSY. */
  reshape(work: () => Promise<void>): Promise<void> {
    const deadline = now() + this.patience;
    return this.moves.run(async () => {
      // Work that has ended late was only slow, so the next hold is longer.
      for (let hold = FIRST_HOLD_MS; await this.overdue.emptiesWithin(deadline - now()); hold *= 2) {
        if (await this.tryAlone(work, hold)) return;
        if (now() > deadline) break;
      }
      throw new StorageError('EBUSY', 'Another call on the disk has not ended, so no folder can be moved');
    });
  }

  private async tryAlone(work: () => Promise<void>, milliseconds: number): Promise<boolean> {
    const released = deferred();
    this.hold = released.promise;
    try {
      const isAlone = await this.running.emptiesWithin(milliseconds);
      if (isAlone) await work();
      else [this.overdue, this.running] = [this.running, new Group()];
      return isAlone;
    } finally {
      this.hold = undefined;
      released.resolve();
    }
  }
}
