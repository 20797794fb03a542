import type { Failure } from '../../core/failure';
import type { Login } from '../../core/login/login';
import type { Batches } from '../../support/batches';
import { ignore } from '../../support/errors';
import type { CommandRules } from '../command-rules';
import type { InboxFolders } from '../inbox-folders';
import type { MemoryBudget } from '../memory-budget';
import type { Attributes, Changes } from '../wire/attributes';
import type { Name } from '../wire/replies';
import type { Allowance } from './allowance';

/** An open file or folder. Calls take effect in the order in which they are made, without waiting for each other. */
export interface Handle {
  readonly path: string;
  /** Fills `target`, but for the end of the file, and gives the count. */
  read?(offset: number, target: Buffer): Promise<number>;
  write?(offset: number, data: Buffer[]): Promise<void>;
  /** Gives none at the end. */
  nextNames?(): Promise<Name[]>;
  /** These two are for a file that storage does not show yet. Without them, the path is used. */
  describe?(): Attributes;
  change?(changes: Changes): Promise<void>;
  flush?(): Promise<void>;
  close(): Promise<void>;
  /** Ends it without a CLOSE, or during one. Never rejects. */
  abort(reason: Failure): Promise<void>;
}

/** What the handles of one connection share. */
export interface HandleContext {
  readonly login: Login;
  readonly rules: CommandRules;
  readonly inboxFolders: InboxFolders;
  readonly budget: MemoryBudget;
  readonly earlyWrites: Allowance;
  readonly skippedReads: Allowance;
  /** How many names the open folders hold in memory. */
  namesHeld: number;
  onProgress(): void;
  /** Gives the bytes back as fast as `maxBytesPerSecond` lets them pass. */
  paced(batch: Buffer[]): Batches;
}

/** Runs one piece of work at a time. */
export class Lane {
  private last: Promise<unknown> = Promise.resolve();

  run<Result>(work: () => Promise<Result>): Promise<Result> {
    const result = this.last.then(work);
    this.last = result.catch(ignore);
    return result;
  }
}
