import type { Worker } from 'node:worker_threads';
import { clearInterval, now, setImmediate, setInterval } from '../../support/clock';
import { ignore } from '../../support/errors';
import { StorageError } from '../storage';
import { runJob, type JobName } from './jobs';

const CHECK_INTERVAL_MS = 50;
/** With fewer calls between two checks, the disk is slow, and the pool's threads do better by waiting side by side. */
const FEWEST_CALLS_WHEN_BUSY = 50;
const REST_MS = 1000;
const IDLE_MS = 2000;

export const loadThreads = (): typeof import('node:worker_threads') =>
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

/** One worker thread, from its start until it has been idle for a while. It gives back the jobs that it is too slow for. */
export class JobThread {
  private readonly counters = new Counters();
  private readonly pending = new Map<number, Pending>();
  private readonly worker: Worker;
  private readonly watchdog: NodeJS.Timeout;
  private unsent: Request[] = [];
  private nextId = 0;
  private state: 'starting' | 'working' | 'resting' | 'ended' = 'starting';
  private restsUntil = 0;
  private lastUsed = now();
  private hasCaughtUp = true;

  /** Throws where threads are not allowed. */
  constructor(
    file: string,
    private readonly onIdle: () => void,
  ) {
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
    this.worker.on('error', ignore).on('exit', () => this.end());
    this.worker.unref();
    this.watchdog = setInterval(() => this.check(), CHECK_INTERVAL_MS).unref();
  }

  get takesJobs(): boolean {
    return this.state === 'working';
  }

  /** The jobs of one turn go in one message. */
  run(name: JobName, args: unknown[]): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const request: Request = [this.nextId++, name, ...args];
      // A job keeps the process alive until it is answered, as a call in the thread pool does.
      this.watchdog.ref();
      this.pending.set(request[0], { request, resolve, reject });
      if (this.unsent.push(request) === 1) setImmediate(this.send);
    });
  }

  private readonly send = (): void => {
    this.worker.postMessage(this.unsent);
    this.unsent = [];
    this.lastUsed = now();
  };

  private onMessage(message: Answer | 'ready'): void {
    if (message === 'ready') {
      this.state = 'working';
      this.lastUsed = now();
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
      this.watchdog.unref();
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
    if (this.pending.size > 0 || this.state === 'starting') return;
    if (now() - this.lastUsed > IDLE_MS) {
      this.end();
      this.onIdle();
    } else if (now() > this.restsUntil) this.state = 'working';
  }

  /** Hands the jobs that have not begun to the thread pool. */
  private recall(): void {
    const first = Atomics.exchange(this.counters.nextJob, 0, BigInt(this.nextId));
    for (const { request } of this.pending.values()) {
      const [id, name, ...args] = request;
      if (id >= first) this.take(id)?.resolve(runJob(name, args));
    }
  }

  private end(): void {
    this.state = 'ended';
    this.recall();
    // A job that has begun may have had its effect, so it cannot be run again.
    for (const id of this.pending.keys()) this.take(id)?.reject(new StorageError('EIO', 'The disk thread has ended'));
    clearInterval(this.watchdog);
    this.worker.terminate().catch(ignore);
    // Ending a thread makes it count as a reason to stay alive again.
    this.worker.unref();
  }
}
