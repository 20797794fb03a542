import fs from 'node:fs';
import { LogLevel } from '../api/options';
import { clearTimeout, setTimeout } from '../support/clock';
import { ignore } from '../support/errors';
import { ifThere } from './files';
import type { Subfolder } from './folder';
import type { Log } from './host';
import { parseRecordName, recordName, type EntryName } from './record';
import type { Spool } from './spool';

/** A folder's time may be too coarse to show a second change, so it is trusted only once it is this old. */
const SETTLED_MS = 3000;

/** The entries under `failed/`, which an operator may delete or put back while the server runs. */
export class FailedEntries {
  private readonly names = new Set<string>();
  private listedAt?: number;
  private timer?: NodeJS.Timeout;
  private looking?: Promise<void>;
  private isStopped = false;

  constructor(
    private readonly spool: Spool,
    private readonly log: Log,
  ) {}

  get size(): number {
    return this.names.size;
  }

  /** Resolves to all names in the folder. */
  async list(): Promise<string[]> {
    const names = await fs.promises.readdir(this.spool.path('failed'));
    for (const name of names) if (parseRecordName(name)) this.names.add(name);
    return names;
  }

  async add(entry: EntryName, from: Subfolder, reason: string, path?: string): Promise<void> {
    await this.spool.fail(entry, from, reason);
    const name = recordName(entry);
    this.names.add(name);
    const subject = path ? `The upload of ${path}` : 'An upload';
    const event = `${subject} has left the queue for ${this.spool.path('failed', name)}: ${reason.replace(/\.$/, '')}`;
    const remedy = `To put it back, move failed/${entry.id}.* to waiting/.`;
    this.log(LogLevel.ERROR, `${event}. It will not be retried. ${remedy}`);
  }

  /** It polls, since `fs.watch` misses changes on many mounted file systems. */
  watch(interval: number, onPutBack: (entry: EntryName) => Promise<void>): void {
    const look = (): void => {
      this.looking = this.look(onPutBack)
        .catch(ignore)
        .then(() => this.watch(interval, onPutBack));
    };
    if (!this.isStopped) this.timer = setTimeout(look, interval).unref();
  }

  async stop(): Promise<void> {
    this.isStopped = true;
    clearTimeout(this.timer);
    await this.looking;
  }

  private async look(onPutBack: (entry: EntryName) => Promise<void>): Promise<void> {
    if (this.names.size === 0) return;
    const { mtimeMs } = await fs.promises.stat(this.spool.path('failed'));
    if (mtimeMs === this.listedAt) return;
    const known = [...this.names].sort();
    const isSettled = Date.now() - mtimeMs > SETTLED_MS;
    const present = new Set(await this.list());
    for (const name of known.filter((name) => !present.has(name))) {
      if (this.isStopped) return;
      const entry = parseRecordName(name);
      const isPutBack = await ifThere(fs.promises.lstat(this.spool.path('waiting', name)));
      this.names.delete(name);
      if (entry && isPutBack) await onPutBack(entry);
    }
    if (isSettled) this.listedAt = mtimeMs;
  }
}
