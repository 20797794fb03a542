import type { Login } from '../core/login/login';
import type { Batches } from '../support/batches';
import { MOST_EARLY_WRITE_BYTES, MOST_SKIPPED_READ_BYTES } from './bounds';
import { Closing } from './closing';
import type { CommandRules } from './command-rules';
import { Allowance } from './handles/allowance';
import { FolderHandle } from './handles/folder-handle';
import type { Handle, HandleContext } from './handles/handle';
import { UploadHandle } from './handles/upload-handle';
import { InboxFolders } from './inbox-folders';
import type { MemoryBudget } from './memory-budget';
import { Metadata } from './metadata';
import { Names } from './names';
import { RequestOrder } from './request-order';

/** What the channels of one logged-in connection share. */
export class Workspace implements HandleContext {
  readonly earlyWrites: Allowance;
  readonly skippedReads: Allowance;
  readonly order = new RequestOrder();
  readonly closing = new Closing();
  readonly names: Names;
  readonly inboxFolders: InboxFolders;
  readonly metadata: Metadata;
  /** From the start of their OPEN to the end of their CLOSE. */
  readonly handles = new Set<Handle>();
  namesHeld = 0;

  constructor(
    readonly login: Login,
    readonly rules: CommandRules,
    readonly budget: MemoryBudget,
    /** Hears of each request, each reply and each slice of a slowed transfer. */
    readonly onProgress: () => void,
  ) {
    this.earlyWrites = new Allowance(MOST_EARLY_WRITE_BYTES, budget);
    this.skippedReads = new Allowance(MOST_SKIPPED_READ_BYTES, budget);
    this.names = new Names(login.client);
    this.inboxFolders = new InboxFolders(login);
    this.metadata = new Metadata(login, rules, this.inboxFolders);
  }

  get isTransferring(): boolean {
    return [...this.handles].some((handle) => !(handle instanceof FolderHandle));
  }

  get openPaths(): string[] {
    return [...this.handles].map(({ path }) => path);
  }

  uploadAt(path: string): UploadHandle | undefined {
    for (const handle of this.handles) if (handle.path === path && handle instanceof UploadHandle) return handle;
    return undefined;
  }

  pathOf(name: Buffer): string {
    return this.login.files.pathOf(this.names.decode(name));
  }

  paced(batch: Buffer[]): Batches {
    return this.login.pacer ? this.reporting(this.login.pacer.pace([batch])) : [batch];
  }

  private async *reporting(batches: Batches): AsyncGenerator<Buffer[]> {
    for await (const batch of batches) {
      this.onProgress();
      yield batch;
    }
  }
}
