import { clearTimeout, setTimeout } from '../../support/clock';
import { FsError } from './errors';
import { LONGEST_TIMER_MS } from './options';

export const stopped = (): FsError => new FsError('ECANCELED', 'The transfer was stopped');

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
export async function within<Result>(
  milliseconds: number,
  controller: AbortController,
  work: Promise<Result>,
): Promise<Result> {
  const expire = (): void =>
    controller.abort(new FsError('EIO', `The store did not answer in ${Math.round(milliseconds)} ms (requestTimeout)`));
  const timer = setTimeout(expire, Math.min(milliseconds, LONGEST_TIMER_MS));
  try {
    return await unlessAborted(work, controller.signal);
  } finally {
    clearTimeout(timer);
  }
}

/** Aborts `controller` when `signal` is. Returns the way to part them. */
export function follow(signal: AbortSignal | undefined, controller: AbortController): () => void {
  const abort = (): void => controller.abort(signal?.reason);
  if (signal?.aborted) abort();
  signal?.addEventListener('abort', abort);
  return () => signal?.removeEventListener('abort', abort);
}

export async function pause(milliseconds: number, signal: AbortSignal): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  try {
    await unlessAborted(new Promise((resolve) => (timer = setTimeout(resolve, milliseconds))), signal);
  } finally {
    clearTimeout(timer);
  }
}
