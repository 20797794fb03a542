import { clearTimeout, now, setTimeout } from '../support/clock';
import type { EntryName, UploadRecord } from './record';

/** Retries that are due within the same stretch share a timer. One for each would double the memory of a long queue. */
const TIMER_STEP_MS = 50;
/** Beyond this many entries, records are read from the disk again when their turn comes. */
const MOST_RECORDS_KEPT = 2000;

/** What is kept in memory of a waiting upload. */
export class Entry implements EntryName {
  /** The next version of the same file. */
  next: Entry | undefined;
  /** The oldest version that waits. Only the latest keeps this up to date. */
  first: Entry = this;
  /** Whether an attempt has begun in this run, which may be before it is counted. */
  hasBegun = false;
  /** Whether a client has been allowed to append to the very file that holds this entry's bytes. */
  mayGrow = false;
  /** Settles when an append has taken this entry's place, or has failed to. */
  superseding: Promise<unknown> | undefined;

  constructor(
    public id: string,
    public attempts: number,
    readonly key: string,
    /** When it was queued, in milliseconds since 1970. */
    readonly time: number,
    /** Only for an entry that this run has written. */
    public record?: UploadRecord,
  ) {}

  get isUntouched(): boolean {
    return this.attempts === 0 && !this.hasBegun && !this.superseding;
  }
}

/** Says whose turn it is. Of the entries of one file, only the oldest is ever due. */
export class Schedule {
  size = 0;
  private readonly latestByKey = new Map<string, Entry>();
  /** Two stacks make a line in which each step takes the same time, however long it is. */
  private arriving: Entry[] = [];
  private leaving: Entry[] = [];
  private readonly delayed = new Map<number, { timer: NodeJS.Timeout; entries: Entry[] }>();

  constructor(private readonly onDue: () => void) {}

  /** Infinity if nothing waits. */
  get oldestTime(): number {
    let oldest = Infinity;
    for (const { first } of this.latestByKey.values()) oldest = Math.min(oldest, first.time);
    return oldest;
  }

  latest(key: string): Entry | undefined {
    return this.latestByKey.get(key);
  }

  add(entry: Entry): void {
    if (++this.size > MOST_RECORDS_KEPT) entry.record = undefined;
    const previous = this.latestByKey.get(entry.key);
    this.latestByKey.set(entry.key, entry);
    if (previous) {
      entry.first = previous.first;
      previous.first = previous;
      previous.next = entry;
    } else this.makeDue(entry);
  }

  /** The entry must come back through `finish` or `delay`. */
  take(): Entry | undefined {
    if (this.leaving.length === 0) [this.leaving, this.arriving] = [this.arriving.reverse(), this.leaving];
    return this.leaving.pop();
  }

  finish(entry: Entry): void {
    this.size--;
    const latest = this.latestByKey.get(entry.key);
    if (latest && entry.next) {
      latest.first = entry.next;
      this.makeDue(entry.next);
    } else this.latestByKey.delete(entry.key);
  }

  delay(entry: Entry, milliseconds: number): void {
    const step = Math.ceil((now() + milliseconds) / TIMER_STEP_MS);
    const joined = this.delayed.get(step)?.entries.push(entry);
    if (joined) return;
    const entries = [entry];
    const wake = (): void => {
      this.delayed.delete(step);
      for (const due of entries) this.makeDue(due);
    };
    this.delayed.set(step, { timer: setTimeout(wake, step * TIMER_STEP_MS - now()).unref(), entries });
  }

  stop(): void {
    for (const { timer } of this.delayed.values()) clearTimeout(timer);
    this.delayed.clear();
  }

  private makeDue(entry: Entry): void {
    this.arriving.push(entry);
    this.onDue();
  }
}
