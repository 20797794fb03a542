import { join } from 'node:path';
import type { Worker } from 'node:worker_threads';
import { clearInterval, now, setImmediate, setInterval } from '../../support/clock';
import { ignore } from '../../support/errors';
import { StorageError } from '../storage';
import { disk } from './calls';
import { runJob, type JobArguments, type JobName, type JobResult } from './jobs';

/** A thread takes about as long to start as it saves on a few hundred jobs, so only this many in a short time get one. */
const BUSY = { jobs: 128, withinMs: 250 };
const CHECK_INTERVAL_MS = 50;
/** With fewer calls between two checks, the disk is slow, and the pool's threads do better by waiting side by side. */
const FEWEST_CALLS_WHEN_BUSY = 50;
const REST_MS = 1000;
const IDLE_MS = 2000;

const loadThreads = (): typeof import('node:worker_threads') =>
  require('node:worker_threads') as typeof import('node:worker_threads');

/** Jobs are numbered as they are sent. */
export type Request = [id: number, name: JobName, ...args: unknown[]];
/** A failure is sent as plain fields, since an error would lose its `code` and all else that applications look at. */
export type Answer = [id: number, result: unknown, failure?: { code?: string; message: string; cause?: object }];

/** They are in shared memory, which the main thread can use even while the worker hangs in a call. */
export class Counters {
  /** The worker begins only the job with this number, so raising it takes the earlier ones back. */
  readonly nextJob = new BigInt64Array(new SharedArrayBuffer(8));
  /** How many file system calls the worker has made since the last check. */
  readonly calls = new Int32Array(new SharedArrayBuffer(4));
}

interface Pending {
  request: Request;
  resolve(result: unknown): void;
  reject(error: Error): void;
}

/**
 * Runs one server's disk jobs: through the thread pool, and under load on a worker thread, where one can be had. A job
 * there is one trip in place of one for each call, which makes small transfers and listings faster.
 */
export class JobRunner {
  /**
   * A thread rests after it has been too slow, and is absent again once it has been idle. It is unavailable while it
   * starts, and for good once it has failed.
   */
  private state: 'absent' | 'unavailable' | 'working' | 'resting' = 'absent';
  private worker?: Worker;
  private watchdog?: NodeJS.Timeout;
  /** What the thread pool is doing while there is no thread. */
  private readonly load = { recentJobs: 0, since: 0 };
  private sharedMemory?: Counters;
  private readonly pending = new Map<number, Pending>();
  private unsent: Request[] = [];
  private nextId = 0;
  private restsUntil = 0;
  private lastUsed = 0;
  private hasCaughtUp = true;

  constructor(private readonly findWorker = findBuiltWorker) {}

  get usesThread(): boolean {
    return this.state === 'working';
  }

  /** `weight` is how many ordinary jobs this one is worth. */
  run<Name extends JobName>(name: Name, args: JobArguments<Name>, weight = 1): Promise<JobResult<Name>> {
    if (this.state === 'absent') this.expectLoad(weight);
    return (this.usesThread ? this.runOnThread(name, args) : runJob(name, args)) as Promise<JobResult<Name>>;
  }

  /** Starts the thread once enough jobs have come. Without a number, it does so at once. */
  expectLoad(jobs = BUSY.jobs): void {
    const { load } = this;
    if (now() - load.since > BUSY.withinMs) {
      load.since = now();
      load.recentJobs = 0;
    }
    load.recentJobs += jobs;
    if (load.recentJobs >= BUSY.jobs && this.state === 'absent') this.startThread().catch(ignore);
  }

  private readonly onExit = (): void => this.endThread('unavailable');

  /** Not before a thread starts, since some hosts have no SharedArrayBuffer. */
  private get counters(): Counters {
    return (this.sharedMemory ??= new Counters());
  }

  /** Rejects where threads are not allowed. */
  private async startThread(): Promise<void> {
    this.state = 'unavailable';
    const file = await this.findWorker();
    if (!file) return;
    this.worker = new (loadThreads().Worker)(file, {
      workerData: this.counters,
      // None of the host's preloads and flags, and no pipes to its output.
      execArgv: [],
      env: {},
      stdout: true,
      stderr: true,
      // The main thread goes on with the descriptors that a job opens.
      trackUnmanagedFds: false,
      resourceLimits: { maxYoungGenerationSizeMb: 4 },
    });
    this.worker.on('message', (message: Answer | 'ready') => this.onMessage(message));
    this.worker.on('error', ignore).on('exit', this.onExit).unref();
  }

  /** A lone job leaves at once, since its client is waiting. Of the others, those of one turn go in one message. */
  private runOnThread(name: JobName, args: unknown[]): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const request: Request = [this.nextId++, name, ...args];
      // A job keeps the process alive until it is answered, as a call in the thread pool does.
      this.watchdog?.ref();
      this.pending.set(request[0], { request, resolve, reject });
      if (this.unsent.push(request) > 1) return;
      if (this.pending.size === 1) this.send();
      else setImmediate(this.send);
    });
  }

  private readonly send = (): void => {
    this.worker?.postMessage(this.unsent);
    this.unsent = [];
    this.lastUsed = now();
  };

  private onMessage(message: Answer | 'ready'): void {
    if (message === 'ready') {
      this.state = 'working';
      this.lastUsed = now();
      this.watchdog = setInterval(() => this.check(), CHECK_INTERVAL_MS).unref();
      return;
    }
    const [id, result, failure] = message;
    if (!failure) return this.take(id)?.resolve(result);
    const cause = failure.cause && Object.assign(new Error(failure.message), failure.cause);
    this.take(id)?.reject(new StorageError(failure.code, failure.message, cause));
  }

  private take(id: number): Pending | undefined {
    const job = this.pending.get(id);
    this.pending.delete(id);
    if (this.pending.size === 0) {
      this.hasCaughtUp = true;
      this.watchdog?.unref();
    }
    return job;
  }

  private check(): void {
    const { calls, nextJob } = this.counters;
    const isSlow = Atomics.exchange(calls, 0, 0) < FEWEST_CALLS_WHEN_BUSY && !this.hasCaughtUp;
    this.hasCaughtUp = this.pending.size === 0;
    if (this.state === 'working' && isSlow && Atomics.load(nextJob, 0) < this.nextId) {
      this.state = 'resting';
      this.restsUntil = now() + REST_MS;
      this.recall();
    }
    if (this.pending.size > 0) return;
    if (now() - this.lastUsed > IDLE_MS) this.endThread('absent');
    else if (now() > this.restsUntil) this.state = 'working';
  }

  /** Hands the jobs that have not begun to the thread pool. */
  private recall(): void {
    const first = Atomics.exchange(this.counters.nextJob, 0, BigInt(this.nextId));
    for (const { request } of this.pending.values()) {
      const [id, name, ...args] = request;
      if (id >= first) this.take(id)?.resolve(runJob(name, args));
    }
  }

  private endThread(state: 'absent' | 'unavailable'): void {
    this.state = state;
    this.recall();
    // A job that has begun may have had its effect, so it cannot be run again.
    for (const id of this.pending.keys()) this.take(id)?.reject(new StorageError('EIO', 'The disk thread has ended'));
    clearInterval(this.watchdog);
    this.worker?.off('exit', this.onExit).terminate().catch(ignore);
    // Ending a thread makes it count as a reason to stay alive again.
    this.worker?.unref();
  }
}

/** Fails in a bundle, which leaves the file behind, and where a test has put a mock in the place of the disk. */
async function findBuiltWorker(): Promise<string | undefined> {
  const isNode = !('bun' in process.versions || 'deno' in process.versions);
  // On Windows a job may wait between its calls. Node's permission model would not reach into the thread.
  if (!isNode || process.platform === 'win32' || 'permission' in process) return undefined;
  // Node closes the descriptors that an application's worker has opened when that ends, even if our thread has closed them.
  if (!loadThreads().isMainThread) return undefined;
  const file = join(__dirname, '../storage/disk/disk.worker.js');
  await disk.stat(file);
  return file;
}
