// Node's `onread` option reads into memory of the caller's choice, but cannot be given for a socket that a server has
// accepted. This sets what that option sets, by names that Node does not document.
import type { Socket } from 'node:net';

export interface ReadTarget {
  /** Where the next bytes go. */
  space(): Buffer;
  /** Hears how many have arrived there. Returning false stops the reading until the socket is read or resumed. */
  onRead(count: number): boolean;
}

/** Lasts for the life of the socket. Returns false, having changed nothing, where sockets are built differently. */
export function readInto(socket: Socket, target: ReadTarget): boolean {
  const symbols = Object.getOwnPropertySymbols(socket);
  const [buffer, nextBuffer, callback] = ['kBuffer', 'kBufferGen', 'kBufferCb'].map((name) =>
    symbols.find((symbol) => symbol.description === name && Reflect.get(socket, symbol) === null),
  );
  const handle = (socket as { _handle?: { useUserBuffer?: unknown } | null })._handle;
  const isNode = !('bun' in process.versions || 'deno' in process.versions);
  if (!isNode || !buffer || !nextBuffer || !callback || typeof handle?.useUserBuffer !== 'function') return false;

  const first = target.space();
  Object.assign(socket, {
    [buffer]: first,
    [nextBuffer]: () => target.space(),
    [callback]: (count: number) => target.onRead(count),
  });
  Reflect.apply(handle.useUserBuffer, handle, [first]);
  return true;
}
