// Calls into the application, whose listeners and hooks may throw or reject at any time.
import type { EventEmitter } from 'node:events';
import { nextTick, queueMicrotask } from '../support/clock';
import { toError } from '../support/errors';

const ON_REJECTION = Symbol('onRejection');

interface Watched {
  [ON_REJECTION]?: (error: Error) => void;
}

/** Payloads that are still being waited on. They belong to the application, so nothing is stored on them. */
const awaitedPayloads = new WeakMap<object, (error: Error) => void>();

/** Sets the handler for a listener that rejects, in the event whose last argument is `callback`. */
export function catchRejections(callback: (() => void) & Watched, handler: (error: Error) => void): void {
  callback[ON_REJECTION] = handler;
}

/** For an emitter's `captureRejections` method. Returns false if nobody is waiting any more. */
export function routeRejection(error: unknown, args: unknown[]): boolean {
  const last = args.at(-1);
  const handler = (last as Watched | undefined)?.[ON_REJECTION] ?? awaitedPayloads.get(last as object);
  handler?.(toError(error));
  return handler !== undefined;
}

/**
 * Emits an event. Throws if a listener does, and rejects if one rejects without waiting for anything. Listeners
 * are not awaited beyond that: nodeftpd never waited, and programs do slow work in them.
 */
export function announce(
  emitter: EventEmitter,
  event: string,
  ...args: [...unknown[], object]
): Promise<void> | undefined {
  if (!emitter.emit(event, ...args)) return undefined;
  const payload = args.at(-1) as object;
  return new Promise((resolve, reject) => {
    awaitedPayloads.set(payload, reject);
    const giveUp = (): void => {
      awaitedPayloads.delete(payload);
      resolve();
    };
    // Node needs a microtask and a tick to capture a rejection. Waiting no longer keeps the reply ahead of the
    // listeners' timers and I/O.
    queueMicrotask(() => nextTick(() => queueMicrotask(() => nextTick(giveUp))));
  });
}
