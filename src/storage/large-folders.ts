import { setImmediate } from '../support/clock';
import { ignore } from '../support/errors';
import { atMost } from '../support/waiting';

/** After this long the next may begin, so that a folder on a mount that hangs does not stop all the others. */
const LONGEST_TURN_MS = 5000;

/**
 * Reading and sorting a large folder takes many times the memory that sending its listing does, and keeps a thread
 * busy. So one server works on one at a time.
 */
export class LargeFolders {
  private readonly waiting: (() => void)[] = [];
  private isBusy = false;

  read<Result>(work: () => Promise<Result>): Promise<Result> {
    return this.inTurn(work, 'push');
  }

  /** Goes ahead of the folders that are still to be read, since its names are in memory already. */
  sort<Result>(work: () => Promise<Result>): Promise<Result> {
    return this.inTurn(work, 'unshift');
  }

  private async inTurn<Result>(work: () => Promise<Result>, join: 'push' | 'unshift'): Promise<Result> {
    if (this.isBusy) await new Promise<void>((resolve) => this.waiting[join](resolve));
    this.isBusy = true;
    const result = work();
    // A turn later, by which time a folder that has just been read is waiting to be sorted.
    void atMost(LONGEST_TURN_MS, result.catch(ignore)).then(() => setImmediate(() => this.admitNext()));
    return result;
  }

  private admitNext(): void {
    const next = this.waiting.shift();
    this.isBusy = next !== undefined;
    next?.();
  }
}
