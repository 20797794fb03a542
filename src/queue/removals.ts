import fs from 'node:fs';
import { LogLevel } from '../api/options';
import { clearTimeout, setTimeout } from '../support/clock';
import { errorCode, ignore, isMissing, toError } from '../support/errors';
import type { FailedEntries } from './failed';
import { hashStart, ifThere, remove } from './files';
import type { Log, QueueHost } from './host';
import { DamagedEntry, formatRecord, parseRecordName, type UploadRecord } from './record';
import type { Spool } from './spool';

/** The time of day may jump, and a timer cannot hold more than 24 days. */
const LONGEST_SLEEP_MS = 60_000;
const BUSY_PAUSE_MS = 1000;

interface Removal {
  id: string;
  due: number;
}

/**
 * Deletes clients' files some time after their handler's success. A version is known by its hash: a client can set a
 * file's time, inode numbers are reused, and a link that was kept would make each append a copy.
 */
export class Removals {
  /** By the file's path. All wait equally long, so the first is the next that is due. */
  private pending = new Map<string, Removal>();
  private timer?: NodeJS.Timeout;
  private sweeping?: Promise<void>;
  private isStarted = false;
  private isStopped = false;

  constructor(
    private readonly delay: number,
    private readonly spool: Spool,
    private readonly host: Pick<QueueHost, 'holdName'> & { log: Log },
  ) {}

  /** Takes up what earlier runs have left, while handlers run. */
  async load(failed: FailedEntries, hasNewerVersion: (original: string, id: string) => boolean): Promise<void> {
    const found: [string, Removal][] = [];
    for (const name of await fs.promises.readdir(this.spool.path('done'))) {
      const entry = parseRecordName(name);
      if (this.isStopped) return;
      if (!entry) continue;
      try {
        const { id, original, handled } = await this.spool.read(entry, 'done');
        if (!original || !handled || this.delay === Infinity) await this.forget(id);
        else found.push([original, { id, due: Date.parse(handled) + this.delay }]);
      } catch (error) {
        if (error instanceof DamagedEntry) await failed.add(entry, 'done', error.message).catch(ignore);
        else if (errorCode(error) !== 'ENOENT')
          this.host.log(LogLevel.WARN, `Cannot read a record for removeAfter: ${toError(error).message}`);
      }
    }
    const recent = this.pending;
    this.pending = new Map();
    for (const [original, removal] of [...found.sort(([, a], [, b]) => a.due - b.due), ...recent]) {
      this.set(original, removal);
    }
    for (const [original, { id }] of found) if (hasNewerVersion(original, id)) this.cancel(original);
    this.isStarted = true;
    this.wake();
  }

  /** Call while the entry still has its bytes. */
  async add(record: UploadRecord, isLatest: () => boolean): Promise<void> {
    const { id, original, size = 0 } = record;
    if (this.delay === Infinity || original === undefined || !isLatest()) return;
    const handled = new Date();
    const sha256 = await hashStart(this.spool.dataPath(id), size);
    // A draft under `tmp/` would be taken for an upload after a crash, whereas `work/` is emptied.
    const draft = this.spool.path('work', `${id}.done`);
    await fs.promises.writeFile(draft, formatRecord({ ...record, handled: handled.toISOString(), sha256 }));
    await fs.promises.rename(draft, this.spool.path('done', `${id}.json`));
    if (!isLatest()) return this.forget(id);
    this.set(original, { id, due: handled.getTime() + this.delay });
    if (this.pending.size === 1) this.wake();
  }

  /** A newer version has arrived, which gets its own time even if it has the same bytes. */
  cancel(original: string): void {
    const removal = this.pending.get(original);
    if (!removal) return;
    this.pending.delete(original);
    this.forget(removal.id).catch(ignore);
  }

  async stop(): Promise<void> {
    this.isStopped = true;
    clearTimeout(this.timer);
    await this.sweeping;
  }

  private set(original: string, removal: Removal): void {
    if (this.pending.get(original)?.id !== removal.id) this.cancel(original);
    this.pending.set(original, removal);
  }

  private forget(id: string): Promise<void> {
    return remove(this.spool.path('done', `${id}.json`));
  }

  private wake(least = 0): void {
    clearTimeout(this.timer);
    const [first] = this.pending.values();
    if (!first || !this.isStarted || this.isStopped || this.sweeping) return;
    const sweep = (): void => {
      this.sweeping = this.sweep().then((hasSkipped) => {
        this.sweeping = undefined;
        this.wake(hasSkipped ? BUSY_PAUSE_MS : 0);
      });
    };
    this.timer = setTimeout(sweep, Math.max(least, Math.min(first.due - Date.now(), LONGEST_SLEEP_MS))).unref();
  }

  /** Resolves to whether it has skipped a file that a client is writing. */
  private async sweep(): Promise<boolean> {
    let hasSkipped = false;
    for (const [original, removal] of this.pending) {
      if (this.isStopped || removal.due > Date.now()) break;
      try {
        if (!(await this.removeIfUnchanged(original, removal))) {
          hasSkipped = true;
          continue;
        }
      } catch (error) {
        if (!isMissing(error))
          this.host.log(LogLevel.WARN, `removeAfter has left ${original}: ${toError(error).message}`);
      }
      if (this.pending.get(original) === removal) this.cancel(original);
    }
    return hasSkipped;
  }

  /** Resolves to false if the name is in use. */
  private async removeIfUnchanged(original: string, removal: Removal): Promise<boolean> {
    const { size, sha256, storagePath } = await this.spool.read({ id: removal.id, attempts: 0 }, 'done');
    const matching = async (known?: fs.Stats): Promise<fs.Stats | undefined> => {
      const found = await ifThere(fs.promises.lstat(original));
      if (!found?.isFile() || found.size !== size) return undefined;
      const isKnown = found.ino === known?.ino && found.ctimeMs === known.ctimeMs;
      return isKnown || (await hashStart(original, size)) === sha256 ? found : undefined;
    };
    if (!(await this.host.holdName(storagePath, () => Promise.resolve()))) return false;
    // The file is read before its name is held, so that no client waits for that.
    const hashed = await matching();
    if (!hashed) return true;
    return this.host.holdName(storagePath, async () => {
      if (!(await matching(hashed)) || this.pending.get(original) !== removal) return;
      await fs.promises.unlink(original);
      this.host.log(LogLevel.DEBUG, `Removed ${original}, by the removeAfter option`);
    });
  }
}
