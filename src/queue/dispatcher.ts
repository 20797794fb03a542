import fs from 'node:fs';
import { LogLevel } from '../api/options';
import type { QueuedUpload, UploadQueueOptions } from '../api/queue';
import { RefusalError } from '../api/refusal';
import { clearTimeout, setImmediate, setTimeout } from '../support/clock';
import { errorCode, ignore, toError } from '../support/errors';
import { deferred, type Deferred } from '../support/waiting';
import type { FailedEntries } from './failed';
import { ifThere, remove } from './files';
import type { Log, Timing } from './host';
import { DamagedEntry, recordName, type UploadRecord } from './record';
import type { Removals } from './removals';
import type { Entry, Schedule } from './schedule';
import { sparseLog } from './sparse-log';
import type { Spool } from './spool';

const JITTER = 0.2;
/** At the longest pause, this is about once an hour. */
const ATTEMPTS_FOR_EACH_LINE = 12;

export function retryDelay(failures: number, { firstRetry, longestRetry }: Timing): number {
  return Math.min(firstRetry * 2 ** (failures - 1), longestRetry / (1 + JITTER)) * (1 + JITTER * Math.random());
}

interface Parts extends Required<Pick<UploadQueueOptions, 'handler' | 'concurrency'>> {
  spool: Spool;
  schedule: Schedule;
  failed: FailedEntries;
  removals: Removals;
  timing: Timing;
  log: Log;
}

/** Calls the handler for the entries that are due, and acts on its answers. */
export class Dispatcher {
  private state: 'loading' | 'running' | 'stopping' | 'abandoned' = 'loading';
  private freeSlots: number;
  private attempts = 0;
  /** The attempts that are in their handler, each with the way to give up on it. */
  private readonly handling = new Set<() => void>();
  private allEnded?: Deferred<void>;
  private readonly logFailure: Log;

  constructor(private readonly parts: Parts) {
    this.freeSlots = parts.concurrency;
    this.logFailure = sparseLog(parts.log);
  }

  start(): void {
    if (this.state === 'loading') this.state = 'running';
    this.dispatch();
  }

  dispatch(): void {
    while (this.state === 'running' && this.freeSlots > 0) {
      const entry = this.parts.schedule.take();
      if (!entry) return;
      void this.run(entry);
    }
  }

  /** Begins no more attempts, and resolves when the last has ended. */
  async stop(): Promise<void> {
    if (this.state !== 'abandoned') this.state = 'stopping';
    if (this.attempts > 0) await (this.allEnded ??= deferred()).promise;
  }

  /** What a handler answers after this is ignored, since another process may have the folder by then. */
  abandon(): void {
    this.state = 'abandoned';
    for (const giveUp of this.handling) giveUp();
  }

  private async run(entry: Entry): Promise<void> {
    let hasSlot = true;
    const freeSlot = (): void => {
      if (hasSlot) this.freeSlots++;
      hasSlot = false;
      this.dispatch();
    };
    this.freeSlots--;
    this.attempts++;
    while (entry.superseding) await entry.superseding;
    const isFirst = !entry.hasBegun;
    entry.hasBegun = true;
    try {
      await this.attempt(entry, isFirst, freeSlot);
    } catch (error) {
      await this.recover(entry, toError(error));
    }
    if (--this.attempts === 0) this.allEnded?.resolve();
    freeSlot();
  }

  private async attempt(entry: Entry, isFirst: boolean, freeSlot: () => void): Promise<void> {
    const { spool, schedule, failed, removals, log } = this.parts;
    const isIntact = isFirst && entry.record !== undefined;
    const record = entry.record ?? (await spool.read(entry));
    const file = await spool.beginAttempt(entry, record, { isIntact, mayGrow: entry.mayGrow });
    const error = await this.callHandler(record, entry.attempts, file, freeSlot);
    if (error === 'abandoned') return;

    if (!error) {
      const warn = (fault: unknown): void =>
        this.logFailure(LogLevel.ERROR, `Cannot record that ${record.path} was handled: ${toError(fault).message}`);
      await removals.add(record, () => !entry.next).catch(warn);
      await spool.delete(entry, file !== undefined, file).catch(warn);
      if (entry.attempts > 1) log(LogLevel.INFO, `Handled ${record.path} at attempt ${entry.attempts}`);
      schedule.finish(entry);
      return;
    }
    if (file) await remove(file).catch(ignore);
    if (error instanceof RefusalError && error.reason !== 'busy') {
      await failed.add(entry, 'waiting', `${error.message} (${error.reason})`, record.path);
      schedule.finish(entry);
      return;
    }
    if (isFirst || entry.attempts % ATTEMPTS_FOR_EACH_LINE === 0) {
      const subject = `The queue's handler failed on ${record.path} at attempt ${entry.attempts}`;
      this.logFailure(LogLevel.ERROR, `${subject}, and will be called again: ${error.message}`);
    }
    this.retry(entry);
  }

  /** Resolves to what the handler has thrown, if anything. */
  private callHandler(
    record: UploadRecord,
    attempt: number,
    file: string | undefined,
    freeSlot: () => void,
  ): Promise<Error | 'abandoned' | undefined> {
    const { handler, timing, log } = this.parts;
    return new Promise((resolve) => {
      const controller = new AbortController();
      const onTimeout = (): void => {
        const message = `The queue's handler has been at ${record.path} for ${timing.attempt / 1000} s`;
        log(LogLevel.WARN, `${message}. Its signal is aborted, and later uploads of that path wait until it settles.`);
        controller.abort(new DOMException(message, 'TimeoutError'));
        freeSlot();
      };
      const timer = setTimeout(onTimeout, timing.attempt).unref();
      const end = (result: Error | 'abandoned' | undefined): void => {
        clearTimeout(timer);
        this.handling.delete(giveUp);
        resolve(result);
      };
      const giveUp = (): void => {
        end('abandoned');
        controller.abort(new DOMException('The server is stopping', 'AbortError'));
      };
      const call = async (): Promise<void> => {
        if (this.state !== 'running') {
          end('abandoned');
          return;
        }
        this.handling.add(giveUp);
        await handler(toUpload(record, attempt, file, controller));
        end(undefined);
      };
      // The client's reply goes out first, even if the handler begins with a long computation.
      setImmediate(() => void call().catch((thrown: unknown) => end(toError(thrown))));
    });
  }

  /** The fault is the queue's own, and not the handler's. */
  private async recover(entry: Entry, error: Error): Promise<void> {
    const { spool, schedule, failed } = this.parts;
    try {
      if (error instanceof DamagedEntry) await failed.add(entry, 'waiting', error.message);
      else if (errorCode(error) === 'ENOENT' && (await this.wasDeleted(entry))) {
        this.logFailure(
          LogLevel.WARN,
          `The record ${spool.path('waiting', recordName(entry))} has gone, and is skipped`,
        );
      } else throw error;
      schedule.finish(entry);
    } catch (fault) {
      this.logFailure(LogLevel.ERROR, `The queue cannot use its folder, and will try again: ${toError(fault).message}`);
      this.retry(entry);
    }
  }

  /** Rejects if the whole folder is missing, which may be for a moment only. */
  private async wasDeleted(entry: Entry): Promise<boolean> {
    const { spool } = this.parts;
    await fs.promises.stat(spool.path('waiting'));
    return !(await ifThere(fs.promises.lstat(spool.path('waiting', recordName(entry)))));
  }

  private retry(entry: Entry): void {
    const { schedule, timing } = this.parts;
    if (this.state === 'running') schedule.delay(entry, retryDelay(Math.max(entry.attempts, 1), timing));
  }
}

const CONTROLLER = Symbol('controller');

/** Most handlers never ask for their signal, and each that Node makes stays in memory until a full collection. */
const LAZY_SIGNAL = {
  enumerable: true,
  configurable: true,
  get(this: { [CONTROLLER]: AbortController }): AbortSignal {
    return this[CONTROLLER].signal;
  },
};

function toUpload(
  record: UploadRecord,
  attempt: number,
  file: string | undefined,
  controller: AbortController,
): QueuedUpload {
  const { id, url, path, storagePath, username, remoteAddress, protocol, size, offset, bytes, confirmed } = record;
  const upload = {
    id,
    ...(file !== undefined && { file }),
    ...(url !== undefined && { url }),
    path,
    storagePath,
    username,
    remoteAddress,
    protocol,
    size,
    offset,
    bytes,
    confirmed,
    time: new Date(record.time),
    attempt,
  };
  return Object.defineProperties(upload, { [CONTROLLER]: { value: controller }, signal: LAZY_SIGNAL }) as QueuedUpload;
}
