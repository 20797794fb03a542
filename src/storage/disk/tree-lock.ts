import { ignore } from '../../support/errors';
import { deferred, type Deferred } from '../../support/waiting';

/**
 * Keeps a path meaning the same thing between its check and its use. Without it, one client could rename a folder that
 * holds an outward link into the path that another client has just had checked.
 */
export class TreeLock {
  private users = 0;
  private unused?: Deferred<void>;
  private reshaping?: Promise<void>;

  /** For work that leaves folders and links where they are. Any number run at once. */
  async use<Result>(work: () => Promise<Result>): Promise<Result> {
    while (this.reshaping) await this.reshaping;
    this.users++;
    try {
      return await work();
    } finally {
      if (--this.users === 0) this.unused?.resolve();
    }
  }

  /** For moving a folder or a link. Runs alone. */
  async reshape(work: () => Promise<void>): Promise<void> {
    while (this.reshaping) await this.reshaping;
    this.unused = deferred();
    if (this.users === 0) this.unused.resolve();
    const result = this.unused.promise.then(work);
    this.reshaping = result.catch(ignore).then(() => (this.reshaping = undefined));
    return result;
  }
}
