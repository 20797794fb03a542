// What the worker thread and the main thread say to each other.
import { isError } from '../../support/errors';
import { StorageError } from '../storage';
import type { JobName } from './jobs';

/** Jobs are numbered as they are sent. */
export type Request = [id: number, name: JobName, ...args: unknown[]];
export type Answer = [id: number, result: unknown, failure?: PlainFailure];

/** Counters in shared memory, which the main thread can use even while the worker hangs in a call. */
export class Progress {
  private readonly nextJob: BigInt64Array;
  private readonly calls: Int32Array;

  constructor(readonly memory = new SharedArrayBuffer(16)) {
    this.nextJob = new BigInt64Array(memory, 0, 1);
    this.calls = new Int32Array(memory, 8, 1);
  }

  /** For the worker. False if the job has been recalled. */
  begin(id: number): boolean {
    const expected = BigInt(id);
    return Atomics.compareExchange(this.nextJob, 0, expected, expected + 1n) === expected;
  }

  /** Takes back every job before `end` that has not begun, and gives the first of them. */
  recallBefore(end: number): number {
    return Number(Atomics.exchange(this.nextJob, 0, BigInt(end)));
  }

  hasBegun(id: number): boolean {
    return Atomics.load(this.nextJob, 0) > id;
  }

  countCall(): void {
    Atomics.add(this.calls, 0, 1);
  }

  /** How many file system calls the worker has made since the last time. */
  takeCallCount(): number {
    return Atomics.exchange(this.calls, 0, 0);
  }
}

/** An error that is sent as it is loses its `code`, and all else that applications look at. */
interface PlainFailure {
  code: string | undefined;
  message: string;
  cause: object | undefined;
}

export function toPlainFailure(thrown: unknown): PlainFailure {
  const { code, message, cause } = StorageError.from(thrown);
  return { code, message, cause: isError(cause) ? Object.fromEntries(Object.entries(cause)) : undefined };
}

export function fromPlainFailure({ code, message, cause }: PlainFailure): StorageError {
  return new StorageError(code, message, cause && Object.assign(new Error(message), cause));
}
