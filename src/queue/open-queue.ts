import { LogLevel } from '../api/options';
import type { UploadQueueOptions } from '../api/queue';
import { errorCode, ignore, toError } from '../support/errors';
import { pause } from '../support/waiting';
import { Dispatcher } from './dispatcher';
import { FailedEntries } from './failed';
import { startsWith } from './files';
import { openFolder } from './folder';
import type { QueueHost, Timing } from './host';
import type { Unlock } from './lock';
import {
  DamagedEntry,
  Ids,
  keyOf,
  parseRecordName,
  type EntryName,
  type StoredUpload,
  type UploadRecord,
} from './record';
import { recover } from './recovery';
import { Removals } from './removals';
import { Entry, Schedule } from './schedule';
import { sparseLog } from './sparse-log';
import { Spool } from './spool';

/** Few enough that clients' files get their turn in the thread pool. */
const RECORDS_READ_AT_ONCE = 16;
/** A queue this short is read before the server starts. */
const SHORT_QUEUE = 256;

/** An entry under `tmp/`. Call one of the two. */
export interface PreparedEntry {
  commit(): Promise<void>;
  /** Never rejects. */
  discard(): Promise<void>;
}

/** The queue from the moment that it has locked its folder until it releases it. */
export class OpenQueue {
  readonly failed: FailedEntries;
  private readonly schedule = new Schedule(() => this.dispatcher.dispatch());
  private readonly ids = new Ids();
  private readonly removals: Removals;
  private readonly dispatcher: Dispatcher;
  /** While the records of earlier runs are being read: how many are left, and the new entries, which go behind them. */
  private backlog?: { unread: number; arrived: Entry[] };
  private loading?: Promise<void>;
  private readonly writes = new Set<Promise<unknown>>();
  private isClosed = false;

  static async open(options: Required<UploadQueueOptions>, host: QueueHost, timing: Timing): Promise<OpenQueue> {
    const { path, unlock } = await openFolder(options.folder, host.fsync);
    let hasWarned = false;
    const onCopy = ({ message }: Error): void => {
      const advice = 'Keep the files and the queue under one mount.';
      if (!hasWarned)
        host.log(LogLevel.WARN, `The queue copies files, since it cannot link them (${message}). ${advice}`);
      hasWarned = true;
    };
    const spool = new Spool(path, { fsync: host.fsync, run: host.run, onCopy });
    const queue = new OpenQueue(spool, unlock, options, host, timing);
    try {
      const waiting = await recover(spool, queue.failed);
      const isShort = waiting.length <= SHORT_QUEUE;
      const reading = queue.load(waiting);
      queue.loading = reading.then(() => queue.loadRemovals());
      if (isShort) await reading;
      return queue;
    } catch (error) {
      await unlock();
      throw error;
    }
  }

  private constructor(
    readonly spool: Spool,
    private readonly unlock: Unlock,
    { handler, concurrency, removeAfter }: Required<UploadQueueOptions>,
    private readonly host: QueueHost,
    private readonly timing: Timing,
  ) {
    const { schedule } = this;
    const { log } = host;
    const failed = (this.failed = new FailedEntries(spool, sparseLog(log)));
    const removals = (this.removals = new Removals(removeAfter, spool, host));
    this.dispatcher = new Dispatcher({ handler, concurrency, spool, schedule, failed, removals, timing, log });
  }

  get waiting(): number {
    const { schedule, backlog } = this;
    return schedule.size + (backlog ? backlog.unread + backlog.arrived.length : 0);
  }

  get oldestAge(): number {
    return Math.max(0, Date.now() - this.schedule.oldestTime);
  }

  async prepare(upload: StoredUpload): Promise<PreparedEntry> {
    const { spool } = this;
    const record: UploadRecord = { id: this.ids.next(), time: new Date().toISOString(), ...upload };
    if (this.host.needsApproval) record.needsApproval = true;
    await this.write(() => spool.write(record));
    return {
      commit: () => this.write(() => this.commit(record)),
      discard: () => this.write(() => spool.discard(record.id)).catch(ignore),
    };
  }

  /** Gives the queue's link to a file, if an append may go ahead in spite of it. Its entry is handed out as a copy from now on. */
  allowGrowth(original: string): string | undefined {
    const entry = this.schedule.latest(original);
    if (!entry?.isUntouched) return undefined;
    entry.mayGrow = true;
    return this.spool.dataPath(entry.id);
  }

  /** Begins no more attempts, and resolves when the last has ended. Uploads are still queued. */
  stop(): Promise<void> {
    this.schedule.stop();
    return this.dispatcher.stop();
  }

  abandonAttempts(): void {
    this.dispatcher.abandon();
  }

  async close(): Promise<void> {
    this.isClosed = true;
    this.abandonAttempts();
    await Promise.allSettled([this.stop(), this.failed.stop(), this.removals.stop(), this.loading, ...this.writes]);
    await this.unlock();
  }

  /** An entry whose hook answers after the lock has gone stays under `tmp/`, for the next start. */
  private async write(work: () => Promise<void>): Promise<void> {
    if (this.isClosed) throw new Error('The queue has stopped');
    const writing = work();
    this.writes.add(writing);
    try {
      await writing;
    } catch (cause) {
      throw new Error(`Cannot write to the queue: ${toError(cause).message}`, { cause });
    } finally {
      this.writes.delete(writing);
    }
  }

  private async commit(record: UploadRecord): Promise<void> {
    const key = keyOf(record);
    const earlier = record.offset === 0 ? undefined : this.schedule.latest(key);
    if (earlier?.isUntouched) {
      const superseding = this.supersede(earlier, record).finally(() => (earlier.superseding = undefined));
      earlier.superseding = superseding.catch(ignore);
      if (await superseding) return;
    }
    await this.spool.commit(record.id);
    const entry = new Entry(record.id, 0, key, Date.parse(record.time), record);
    if (this.backlog) this.backlog.arrived.push(entry);
    else this.enqueue(entry);
  }

  /** Resolves to whether the append has taken the place of `earlier`. */
  private async supersede(earlier: Entry, append: UploadRecord): Promise<boolean> {
    const { spool } = this;
    const old = earlier.record ?? (await spool.read(earlier).catch(ignore));
    if (!old || !(await this.continues(append, old).catch(ignore))) return false;
    const offset = old.offset === undefined ? undefined : Math.min(old.offset, append.offset ?? Infinity);
    const record = { ...append, offset, bytes: old.bytes + append.bytes, supersedes: old.id };
    await spool.commit(record.id, record);
    await spool.delete(earlier, old.original !== undefined).catch(ignore);
    Object.assign(earlier, { id: record.id, record: earlier.record && record, mayGrow: false });
    return true;
  }

  /** The name may have passed to another file in between. Without its bytes, only the same user is trusted to continue it. */
  private async continues(append: UploadRecord, { id, size = 0, original, username }: UploadRecord): Promise<boolean> {
    if ((append.offset ?? size) < size || (original === undefined) !== (append.original === undefined)) return false;
    if (original === undefined) return append.username === username;
    return startsWith(this.spool.dataPath(append.id), this.spool.dataPath(id), size);
  }

  private enqueue(entry: Entry): void {
    this.removals.cancel(entry.key);
    this.schedule.add(entry);
  }

  /** No attempt begins before all records are known, since any of them may come before another or supersede it. */
  private async load(waiting: string[]): Promise<void> {
    const backlog = (this.backlog = { unread: waiting.length, arrived: new Array<Entry>() });
    for (const name of waiting) this.ids.stayAbove(name);
    for (waiting.reverse(); waiting.length > 0 && !this.isClosed;) {
      const some = waiting
        .splice(-RECORDS_READ_AT_ONCE)
        .reverse()
        .flatMap((name) => parseRecordName(name) ?? []);
      const records = await Promise.all(some.map((name) => this.readPatiently(name)));
      for (const [index, name] of some.entries()) await this.restore(name, records[index]);
      backlog.unread -= some.length;
    }
    this.backlog = undefined;
    for (const entry of backlog.arrived) this.enqueue(entry);
    this.dispatcher.start();
    this.failed.watch(this.timing.watch, async (name) => {
      await this.spool.fetchFromFailed(name.id).catch(ignore);
      await this.restore(name, await this.readPatiently(name));
    });
  }

  private async loadRemovals(): Promise<void> {
    await this.removals
      .load(this.failed, (original, id) => (this.schedule.latest(original)?.id ?? id) !== id)
      .catch((error: unknown) => this.host.log(LogLevel.ERROR, `removeAfter is off: ${toError(error).message}`));
  }

  private async restore({ attempts }: EntryName, record: UploadRecord | undefined): Promise<void> {
    if (!record) return;
    const { id } = record;
    const key = keyOf(record);
    const earlier = this.schedule.latest(key);
    // A crash has come between the two steps of superseding.
    if (earlier?.isUntouched && earlier.id === record.supersedes && this.backlog) {
      await this.spool.delete(earlier, record.original !== undefined).catch(ignore);
      Object.assign(earlier, { id, attempts });
    } else this.enqueue(new Entry(id, attempts, key, Date.parse(record.time)));
  }

  /** Gives nothing for a record that is damaged or gone. Other faults pass, such as a lack of descriptors. */
  private async readPatiently(name: EntryName): Promise<UploadRecord | undefined> {
    while (!this.isClosed) {
      try {
        return await this.spool.read(name);
      } catch (error) {
        const { message } = toError(error);
        if (errorCode(error) === 'ENOENT') break;
        if (errorCode(error) === 'EMFILE' || errorCode(error) === 'ENFILE') await pause(100);
        else {
          const reason = error instanceof DamagedEntry ? message : `Its record cannot be read (${message})`;
          await this.failed.add(name, 'waiting', reason).catch(ignore);
          break;
        }
      }
    }
    return undefined;
  }
}
