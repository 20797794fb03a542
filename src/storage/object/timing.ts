import { clearTimeout, setTimeout } from '../../support/clock';
import { deferred } from '../../support/waiting';
import { FsError } from './errors';
import { LONGEST_TIMER_MS } from './options';

/** Settles as `work` does, or rejects as soon as `signal` is aborted: an SDK may take its time to notice. */
export function unlessAborted<Result>(work: Promise<Result>, signal: AbortSignal): Promise<Result> {
  return new Promise((resolve, reject) => {
    const giveUp = (): void => reject(signal.reason as Error);
    if (signal.aborted) giveUp();
    signal.addEventListener('abort', giveUp);
    work.finally(() => signal.removeEventListener('abort', giveUp)).then(resolve, reject);
  });
}

/** Aborts `controller` if `work` takes too long. */
export function within<Result>(ms: number, controller: AbortController, work: Promise<Result>): Promise<Result> {
  const expire = (): void =>
    controller.abort(new FsError('EIO', `The store did not answer in ${Math.round(ms)} ms (requestTimeout)`));
  const timer = setTimeout(expire, Math.min(ms, LONGEST_TIMER_MS));
  return unlessAborted(work, controller.signal).finally(() => clearTimeout(timer));
}

export function pause(milliseconds: number, signal: AbortSignal): Promise<void> {
  const { promise, resolve } = deferred();
  const timer = setTimeout(resolve, milliseconds);
  return unlessAborted(promise, signal).finally(() => clearTimeout(timer));
}
