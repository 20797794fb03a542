import fs from 'node:fs';
import { basename, dirname, resolve, sep } from 'node:path';
import type { Operation } from '../api/account';
import { LogLevel } from '../api/options';
import type { ServerStats } from '../api/payloads';
import type { UploadQueueOptions } from '../api/queue';
import { ignore, toError } from '../support/errors';
import { DISK_IGNORES_CASE, foldName } from '../support/paths';
import { atMost } from '../support/waiting';
import { TIMING, type QueueHost } from './host';
import { OpenQueue, type PreparedEntry } from './open-queue';
import type { StoredUpload } from './record';
import { unshare } from './unshare';

export type { PreparedEntry };

/** Absolute, and with a separator at its end. */
function comparable(path: string): string {
  const absolute = resolve(path);
  return (DISK_IGNORES_CASE ? foldName(absolute) : absolute) + (absolute.endsWith(sep) ? '' : sep);
}

/** One server's queue, which may be started and stopped many times. This is all that the rest of the server sees of it. */
export class UploadQueue {
  /** Its real path, once the queue has started. */
  folder: string;
  private spellings: string[];
  private hasWarned = false;
  private isClosed = false;
  private readonly options: Required<UploadQueueOptions>;
  private opening?: Promise<OpenQueue>;
  private current?: OpenQueue;
  private closing?: Promise<void>;

  constructor(
    { folder, handler, concurrency = 4, removeAfter = Infinity }: UploadQueueOptions,
    private readonly host: QueueHost,
    private readonly timing = TIMING,
  ) {
    this.options = { folder: resolve(folder), handler, concurrency, removeAfter };
    this.folder = this.options.folder;
    this.spellings = [comparable(folder)];
  }

  /** Does nothing if the queue runs already. */
  async start(): Promise<void> {
    this.isClosed = false;
    await this.opened();
  }

  /** Rejects if an upload that began now could not be queued. */
  async checkWritable(): Promise<void> {
    await (await this.opened()).spool.checkWritable();
  }

  /** Call while the file's name is held, and before `afterUpload`. */
  async prepare(
    upload: StoredUpload,
    { original, url }: Pick<StoredUpload, 'original' | 'url'>,
  ): Promise<PreparedEntry> {
    return (await this.opened()).prepare({ original: original && resolve(original), url, ...upload });
  }

  /**
   * Call before a file on the disk is changed in place, while its name is held. The change leaves `keep` bytes as they are,
   * and with `onlyGrows` it does nothing but add to the end. `spare` is a free name beside the file.
   */
  unshare(path: string, keep: number, onlyGrows: boolean, spare: string): Promise<void> {
    const allowedLink = onlyGrows ? this.current?.allowGrowth(resolve(path)) : undefined;
    return unshare(path, { keep, spare, allowedLink }, this.host);
  }

  /** Whether a path, as it is spelt, leads into the queue's folder, or for a rename, chmod or delete to a folder or link above it. */
  forbids(path: string, operation?: Operation): boolean {
    const wanted = comparable(path);
    const reachesInside = operation === 'rename' || operation === 'chmod' || operation === 'delete';
    return this.spellings.some((folder) => wanted.startsWith(folder) || (reachesInside && folder.startsWith(wanted)));
  }

  /** The names in a folder that a listing must leave out. */
  namesIn(folder: string): string[] {
    const paths = [this.options.folder, this.folder].filter((path) => comparable(dirname(path)) === comparable(folder));
    return paths.map((path) => basename(path));
  }

  warnOfInbox(): void {
    if (!this.hasWarned) this.host.log(LogLevel.WARN, "An inbox's uploads are not queued, since it keeps no file");
    this.hasWarned = true;
  }

  stats(): Pick<ServerStats, 'queueWaiting' | 'queueFailed' | 'queueOldestAge'> {
    const { waiting = 0, failed, oldestAge = 0 } = this.current ?? {};
    return { queueWaiting: waiting, queueFailed: failed?.size ?? 0, queueOldestAge: oldestAge };
  }

  /** Begins no more attempts, and gives those that run `graceMs`. Uploads are still queued until `close`. */
  async drain(graceMs: number): Promise<void> {
    const queue = this.current ?? (await this.opening?.catch(ignore));
    if (queue && !(await atMost(graceMs, queue.stop()))) queue.abandonAttempts();
  }

  /** Aborts the attempts that still run, and releases the folder. */
  async close(): Promise<void> {
    const { opening } = this;
    this.isClosed = true;
    this.opening = this.current = undefined;
    if (opening) this.closing = opening.then((queue) => queue.close(), ignore);
    await this.closing;
  }

  /** A program may hand the server sockets without calling `listen`, so an upload starts the queue too. */
  private opened(): Promise<OpenQueue> {
    return this.isClosed ? Promise.reject(new Error('The queue has stopped')) : (this.opening ??= this.open());
  }

  private locateAt(real: string): void {
    this.folder = real;
    this.spellings = [this.options.folder, real].map(comparable);
  }

  private open(): Promise<OpenQueue> {
    const { options, host, timing, closing } = this;
    const opening = (async () => {
      await closing;
      // Clients may come while a long queue is being recovered.
      this.locateAt(await fs.promises.realpath(options.folder).catch(() => options.folder));
      return OpenQueue.open(options, host, timing);
    })().then(
      (queue) => {
        if (this.opening === opening) this.current = queue;
        this.locateAt(queue.spool.folder);
        return queue;
      },
      (cause: unknown) => {
        if (this.opening === opening) this.opening = undefined;
        throw new Error(`Cannot use the queue folder ${options.folder}: ${toError(cause).message}`, { cause });
      },
    );
    return opening;
  }
}
