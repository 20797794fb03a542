// The library's timers and time. A host program's tests may fake the global ones, and transfers must still move.
import timers from 'node:timers';

/** Returns the real timer behind a fake one. Jest, Vitest and Sinon all keep the original on the fake's `clock`. */
function unfaked<Timer extends object>(timer: Timer, name: string): Timer {
  const { clock } = timer as { clock?: Record<string, Timer | undefined> };
  return clock?.[`_${name}`] ?? timer;
}

export const setTimeout = unfaked(timers.setTimeout, 'setTimeout');
export const clearTimeout = unfaked(timers.clearTimeout, 'clearTimeout');
export const setInterval = unfaked(timers.setInterval, 'setInterval');
export const clearInterval = unfaked(timers.clearInterval, 'clearInterval');
export const setImmediate = unfaked(timers.setImmediate, 'setImmediate');
export const nextTick = unfaked(Reflect.get(process, 'nextTick'), 'nextTick').bind(process);

export function queueMicrotask(callback: () => void): void {
  void (async () => {
    // eslint-disable-next-line @typescript-eslint/await-thenable -- The global Promise may be a library's, with its own timing.
    await undefined;
    callback();
  })();
}

/** Milliseconds on a clock that never goes back. */
export function now(): number {
  return process.uptime() * 1000;
}
