import { ignore } from '../support/errors';
import { Limiter } from '../support/limiter';
import { atMost, nextTurn } from '../support/waiting';

/** After this long the next may begin, so that a folder on a mount that hangs does not stop all the others. */
const LONGEST_TURN_MS = 5000;

/** Reading and sorting a large folder takes many times the memory that sending it does, so a server works on one at a time. */
export class LargeFolders {
  private readonly limiter = new Limiter(1);

  /** Sorting goes ahead of the folders that are still to be read, since its names are in memory already. */
  run<Result>(step: 'read' | 'sort', work: () => Promise<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      // The next begins a turn later, by which time a folder that has just been read is waiting to be sorted.
      const task = (): Promise<void> => atMost(LONGEST_TURN_MS, work().then(resolve, reject)).then(nextTurn);
      this.limiter.run(task, step === 'sort' ? 'unshift' : 'push').catch(ignore);
    });
  }
}
