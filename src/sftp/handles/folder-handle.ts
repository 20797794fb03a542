import { Failure } from '../../core/failure';
import { describeInBatches, type Directory, type Entry } from '../../files/session';
import { formatLs, listingTimeFormatter } from '../../support/ls-format';
import { FEW_NAMES, MOST_NAMES_HELD, MOST_NAMES_IN_REPLY } from '../bounds';
import type { Names } from '../names';
import type { Name } from '../wire/replies';
import { Lane, type Handle, type HandleContext } from './handle';

/** A folder that is being listed. */
export class FolderHandle implements Handle {
  private readonly lane = new Lane();
  private readonly formatTime = listingTimeFormatter(Date.now());
  private batches?: AsyncGenerator<Entry[]>;
  private described: Entry[] = [];
  private namesHeld = 0;
  private isOver = false;

  constructor(
    private readonly context: HandleContext,
    readonly path: string,
    private readonly names: Names,
  ) {
    context.rules.require('list');
  }

  async open(): Promise<void> {
    const { login, inboxFolders } = this.context;
    if (await inboxFolders.isImagined(this.path)) await login.files.resolve(this.path, 'list');
    else this.hold(await login.files.list(this.path));
  }

  nextNames(): Promise<Name[]> {
    return this.lane.run(async () => {
      while (this.described.length === 0) {
        const next = await this.batches?.next();
        if (!next || next.done) return [];
        this.described = next.value;
      }
      return this.described.splice(0, MOST_NAMES_IN_REPLY).map((entry) => ({
        name: this.names.encode(entry.name),
        longName: this.names.encode(formatLs(entry, 'ftp', 'ftp', this.formatTime(entry.info.modified))),
        attributes: entry.info,
      }));
    });
  }

  close(): Promise<void> {
    return this.lane.run(() => this.abort());
  }

  abort(): Promise<void> {
    this.isOver = true;
    this.batches = undefined;
    this.context.namesHeld -= this.namesHeld;
    this.namesHeld = 0;
    return Promise.resolve();
  }

  private hold(directory: Directory): void {
    if (this.isOver) return;
    const count = directory.names.length;
    if (count > FEW_NAMES && this.context.namesHeld >= MOST_NAMES_HELD) {
      const message = 'The connection has too many large folders open.';
      throw new Failure('impossible', { message, explanation: message });
    }
    this.context.namesHeld += this.namesHeld = count;
    this.batches = describeInBatches(directory);
  }
}
