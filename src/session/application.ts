// Calls into the application, whose listeners and hooks may throw or reject at any time.
import type { EventEmitter } from 'node:events';
import { toError } from '../support/errors';

/** Whoever waits on an event's listeners, by the event's last argument. */
const rejectionHandlers = new WeakMap<object, (error: Error) => void>();

export function catchRejections(lastArgument: object, handler: (error: Error) => void): () => void {
  rejectionHandlers.set(lastArgument, handler);
  return () => rejectionHandlers.delete(lastArgument);
}

/** For an emitter's `captureRejections` method. Returns false if nobody is waiting any more. */
export function routeRejection(error: unknown, args: unknown[]): boolean {
  const lastArgument = args.at(-1);
  const handler = lastArgument instanceof Object ? rejectionHandlers.get(lastArgument) : undefined;
  handler?.(toError(error));
  return handler !== undefined;
}

/**
 * Emits an event, and rejects if a listener throws or rejects within this turn of the event loop. Listeners are not
 * awaited beyond that: nodeftpd never waited, and programs do slow work in them.
 */
export async function announce(emitter: EventEmitter, event: string, ...args: [...unknown[], object]): Promise<void> {
  if (!emitter.emit(event, ...args)) return;
  await new Promise<void>((resolve, reject) => {
    const stop = catchRejections(args.at(-1) as object, reject);
    setImmediate(() => {
      stop();
      resolve();
    });
  });
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof value === 'object' && value !== null && 'then' in value && typeof value.then === 'function';
}
