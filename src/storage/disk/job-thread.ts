import type { Worker } from 'node:worker_threads';
import { clearInterval, now, setImmediate, setInterval } from '../../support/clock';
import { ignore } from '../../support/errors';
import { StorageError } from '../storage';
import { fromPlainFailure, Progress, type Answer, type Request } from './job-messages';
import { runJob, type JobName } from './jobs';

const CHECK_INTERVAL_MS = 50;
/** With fewer calls between two checks, the disk is slow, and the pool's threads do better by waiting side by side. */
const FEWEST_CALLS_WHEN_BUSY = 50;
const REST_MS = 1000;
const IDLE_MS = 2000;

export const loadThreads = (): typeof import('node:worker_threads') =>
  require('node:worker_threads') as typeof import('node:worker_threads');

interface Pending {
  request: Request;
  resolve(result: unknown): void;
  reject(error: Error): void;
}

/** One worker thread, from its start until it has been idle for a while. It gives back the jobs that it is too slow for. */
export class JobThread {
  private readonly progress = new Progress();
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
    private readonly onEnd: (hasFailed: boolean) => void,
  ) {
    this.worker = new (loadThreads().Worker)(file, {
      workerData: this.progress.memory,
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
    this.worker.on('error', ignore).on('exit', () => this.onExit());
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
      if (this.pending.size === 0) this.watchdog.ref();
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
    const job = this.take(id);
    if (failure) job?.reject(fromPlainFailure(failure));
    else job?.resolve(result);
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
    const isSlow = this.progress.takeCallCount() < FEWEST_CALLS_WHEN_BUSY && !this.hasCaughtUp;
    this.hasCaughtUp = this.pending.size === 0;
    if (this.state === 'working' && isSlow && !this.progress.hasBegun(this.nextId - 1)) {
      this.state = 'resting';
      this.restsUntil = now() + REST_MS;
      this.recall();
    }
    if (this.pending.size > 0 || this.state === 'starting') return;
    if (now() - this.lastUsed > IDLE_MS) this.end(false);
    else if (this.state === 'resting' && now() > this.restsUntil) this.state = 'working';
  }

  /** Hands the jobs that have not begun to the thread pool. */
  private recall(): void {
    for (let id = this.progress.recallBefore(this.nextId); id < this.nextId; id++) {
      const job = this.take(id);
      if (!job) continue;
      const [, name, ...args] = job.request;
      job.resolve(runJob(name, args));
    }
  }

  private onExit(): void {
    this.recall();
    // A job that has begun may have had its effect, so it cannot be run again.
    for (const id of this.pending.keys()) this.take(id)?.reject(new StorageError('EIO', 'The disk thread has ended'));
    if (this.state !== 'ended') this.end(true);
  }

  private end(hasFailed: boolean): void {
    this.state = 'ended';
    clearInterval(this.watchdog);
    this.worker.terminate().catch(ignore);
    // Ending a thread makes it count as a reason to stay alive again.
    this.worker.unref();
    this.onEnd(hasFailed);
  }
}
