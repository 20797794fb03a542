import { now } from '../../support/clock';
import { ignore } from '../../support/errors';
import { Limiter } from '../../support/limiter';
import { atMost, deferred } from '../../support/waiting';
import { StorageError } from '../storage';

/** How long others are held back at first, while a move waits for the work that is running. */
const FIRST_HOLD_MS = 250;
const PATIENCE_MS = 15_000;

/**
 * Keeps a path meaning the same thing between its check and its use. Without it, one client could rename a folder that
 * holds an outward link into the path that another client has just had checked.
 */
export class TreeLock {
  /** All the work that has begun since the last hold. */
  private running = { count: 0, onEnd: ignore };
  /** The end of the work before that, which may hang. A move waits for it without holding anybody else back. */
  private earlier = Promise.resolve();
  private hold?: Promise<void>;
  private readonly moves = new Limiter(1);

  constructor(private readonly patience = PATIENCE_MS) {}

  /** For work that leaves folders and links where they are. Any number run at once. */
  async use<Result>(work: () => Promise<Result>): Promise<Result> {
    while (this.hold) await this.hold;
    const { running } = this;
    running.count++;
    try {
      return await work();
    } finally {
      if (--running.count === 0) running.onEnd();
    }
  }

  /** For moving a folder or a link. Runs alone, or fails with EBUSY. */
  reshape(work: () => Promise<void>): Promise<void> {
    const deadline = now() + this.patience;
    return this.moves.run(async () => {
      // Work that has ended late was only slow, so the next hold is longer.
      for (let hold = FIRST_HOLD_MS; await atMost(Math.max(0, deadline - now()), this.earlier); hold *= 2) {
        if (await this.tryAlone(work, hold)) return;
        if (now() > deadline) break;
      }
      throw new StorageError('EBUSY', 'Another call on the disk has not ended, so no folder can be moved');
    });
  }

  private async tryAlone(work: () => Promise<void>, milliseconds: number): Promise<boolean> {
    const released = deferred();
    this.hold = released.promise;
    if (this.running.count > 0) this.earlier = new Promise((resolve) => (this.running.onEnd = resolve));
    this.running = { count: 0, onEnd: ignore };
    try {
      const isAlone = await atMost(milliseconds, this.earlier);
      if (isAlone) await work();
      return isAlone;
    } finally {
      this.hold = undefined;
      released.resolve();
    }
  }
}
