import { clearTimeout, setImmediate, setTimeout } from './clock';
import { ignore } from './errors';

export interface Deferred<Value> {
  promise: Promise<Value>;
  resolve: (value: Value) => void;
  reject: (error: Error) => void;
}

/** A promise that is settled from outside, and that may be rejected before anybody waits for it. */
export function deferred<Value = void>(): Deferred<Value> {
  let resolve: (value: Value) => void = ignore;
  let reject: (error: Error) => void = ignore;
  const promise = new Promise<Value>((onValue, onError) => {
    resolve = onValue;
    reject = onError;
  });
  promise.catch(ignore);
  return { promise, resolve, reject };
}

/** A timer for a limit that may be switched off, by 0 or by Infinity. */
export function startTimer(milliseconds: number, onExpiry: () => void): NodeJS.Timeout | undefined {
  return milliseconds > 0 && milliseconds < Infinity ? setTimeout(onExpiry, milliseconds) : undefined;
}

/** Waits for `work`, but no longer than `milliseconds`. Resolves to whether it was done in time. */
export async function atMost(milliseconds: number, work: Promise<unknown>): Promise<boolean> {
  const timeUp = deferred<boolean>();
  const timer = milliseconds < Infinity ? setTimeout(() => timeUp.resolve(false), milliseconds) : undefined;
  try {
    return await Promise.race([work.then(() => true), timeUp.promise]);
  } finally {
    clearTimeout(timer);
  }
}

/** Lets the event loop serve everybody else once. */
export function nextTurn(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}

/** Settles as `work` does, or rejects as soon as `signal` is aborted: the work may take its time to notice. */
export function unlessAborted<Result>(work: Promise<Result>, signal: AbortSignal): Promise<Result> {
  return new Promise((resolve, reject) => {
    const giveUp = (): void => reject(signal.reason as Error);
    if (signal.aborted) giveUp();
    signal.addEventListener('abort', giveUp);
    work.finally(() => signal.removeEventListener('abort', giveUp)).then(resolve, reject);
  });
}

export function pause(milliseconds: number, signal?: AbortSignal): Promise<void> {
  const { promise, resolve } = deferred();
  const timer = setTimeout(resolve, milliseconds);
  return signal ? unlessAborted(promise, signal).finally(() => clearTimeout(timer)) : promise;
}
