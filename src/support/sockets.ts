import { Socket } from 'node:net';

/** Half-open, because a client that has finished sending may still be reading. */
export const DATA_SOCKET_OPTIONS = { allowHalfOpen: true };
/** Keep-alive finds a dead peer, whose data connection then goes with this one. */
export const CONTROL_SOCKET_OPTIONS = {
  ...DATA_SOCKET_OPTIONS,
  noDelay: true,
  keepAlive: true,
  keepAliveInitialDelay: 60_000,
};

let hasPrimedSockets = false;

/**
 * Node's `Socket` copies its options and adds to the copy. In Node 20, V8 makes new hidden classes for that on each
 * connection, until it has seen options of many shapes there. These sockets are never opened.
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
