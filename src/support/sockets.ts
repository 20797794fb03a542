import { Socket } from 'node:net';

/** Half-open, because a client that has finished sending may still be reading. */
export const DATA_SOCKET_OPTIONS = { allowHalfOpen: true };
/** Keep-alive detects a dead peer. Closing its control connection then closes its data connection too. */
export const CONTROL_SOCKET_OPTIONS = {
  ...DATA_SOCKET_OPTIONS,
  noDelay: true,
  keepAlive: true,
  keepAliveInitialDelay: 60_000,
};

let hasPrimedSockets = false;

/**
 * Makes a login a tenth cheaper on Node 20. There, V8 makes new hidden classes for each `Socket`'s copy of its options,
 * until it has seen options of many shapes. This creates such sockets in advance, and never opens them.
 */
export function primeSockets(): void {
  if (hasPrimedSockets || !process.version.startsWith('v20.')) return;
  hasPrimedSockets = true;
  for (let shape = 0; shape < 24; shape++) new Socket({ [`shape${shape}`]: true });
}

const NOTHING = Buffer.alloc(0);

/**
 * Gives the error of a TCP connection that has been reset, without sending anything. Reading is not enough to find
 * out: libuv reports a reset that arrives together with data as a clean end.
 */
export function probe(raw: Socket): Promise<Error | undefined> {
  // Bun destroys the TCP socket under a TLS one as soon as the client has ended it. It reports a reset by itself.
  if (raw.destroyed && 'bun' in process.versions) return Promise.resolve(raw.errored ?? undefined);
  return new Promise((resolve) => raw.write(NOTHING, (error) => resolve(error ?? undefined)));
}
