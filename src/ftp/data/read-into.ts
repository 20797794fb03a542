// Node's `onread` option reads into memory of the caller's choice, but cannot be given for a socket that a server has
// accepted. This sets what that option sets, by names that Node does not document.
import type { Socket } from 'node:net';

export interface ReadTarget {
  /** Where the next bytes go. */
  space(): Buffer;
  /** Hears how many have arrived there. Returning false stops the reading until the socket is read or resumed. */
  onRead(count: number): boolean;
}

let keys: (symbol | undefined)[] | undefined;

function findKeys(socket: Socket): (symbol | undefined)[] {
  const symbols = Object.getOwnPropertySymbols(socket);
  return ['kBuffer', 'kBufferGen', 'kBufferCb'].map((name) =>
    symbols.find((symbol) => symbol.description === name && Reflect.get(socket, symbol) === null),
  );
}

/** Lasts for the life of the socket. Returns false, having changed nothing, where sockets are built differently. */
export function readInto(socket: Socket, target: ReadTarget): boolean {
  const [buffer, nextBuffer, callback] = (keys ??= findKeys(socket));
  const handle = (socket as { _handle?: { useUserBuffer?: unknown } | null })._handle;
  const isNode = !('bun' in process.versions || 'deno' in process.versions);
  if (!isNode || !buffer || !nextBuffer || !callback || typeof handle?.useUserBuffer !== 'function') return false;

  const first = target.space();
  const fields = socket as unknown as Record<symbol, unknown>;
  fields[buffer] = first;
  fields[nextBuffer] = target.space.bind(target);
  fields[callback] = target.onRead.bind(target);
  Reflect.apply(handle.useUserBuffer, handle, [first]);
  return true;
}
