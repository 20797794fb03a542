import { isIPv6, type BlockList, type Socket } from 'node:net';
import { canonicalAddress } from './addresses';
import { parseProxyHeader, type ProxyHeader } from './proxy-header';
import { clearTimeout, nextTick } from '../../support/clock';
import { ignore, isError, toError } from '../../support/errors';
import { startTimer } from '../../support/waiting';

/** Finds out who is behind accepted sockets, through the PROXY header of those that come from a trusted proxy. */
export class PeerFinder {
  private readonly awaitingHeader = new Set<Socket>();

  constructor(
    private readonly trustedProxies: BlockList | undefined,
    private readonly timeout: number,
    private readonly warn: (message: string) => void,
  ) {}

  /** Calls back, at once unless there is a header to read, or destroys the socket. */
  identify(socket: Socket, onIdentified: (source: string, destination?: string) => void): void {
    socket.on('error', ignore);
    const address = canonicalAddress(socket.remoteAddress ?? '');
    if (!address || !this.trustedProxies?.check(address, isIPv6(address) ? 'ipv6' : 'ipv4')) {
      onIdentified(address);
      return;
    }
    this.readHeader(socket).then(
      ({ route }) => onIdentified(route?.source ?? address, route?.destination),
      (error: unknown) => {
        // A health check connects and leaves without a word.
        if (socket.bytesRead > 0 || socket.readable) {
          this.warn(`Dropped a connection from ${address}, which is in trustedProxies: ${toError(error).message}`);
        }
        socket.destroy();
      },
    );
  }

  dropUnidentified(): void {
    for (const socket of this.awaitingHeader) socket.destroy();
  }

  private async readHeader(socket: Socket): Promise<ProxyHeader> {
    let failure: Error | undefined;
    let wake = ignore;
    const onReadable = (): void => wake();
    const onGone = (reason?: unknown): void => {
      failure = isError(reason) ? reason : new Error('it closed before the end of its PROXY header');
      wake();
    };
    const timer = startTimer(this.timeout, () => onGone(new Error('no PROXY header arrived in time')));
    socket.on('readable', onReadable).on('end', onGone).on('close', onGone);
    this.awaitingHeader.add(socket);
    try {
      for (let received = Buffer.alloc(0); ;) {
        const chunk = socket.read() as Buffer | null;
        if (chunk) {
          received = Buffer.concat([received, chunk]);
          const header = parseProxyHeader(received);
          if (!header) continue;
          if (received.length > header.length) socket.unshift(received.subarray(header.length));
          return header;
        }
        if (failure) throw failure;
        await new Promise<void>((resolve) => (wake = resolve));
      }
    } finally {
      clearTimeout(timer);
      socket.off('readable', onReadable).off('end', onGone).off('close', onGone);
      this.awaitingHeader.delete(socket);
      // A stream notices on the next tick that its `readable` listener is gone, and will not flow before that.
      await new Promise((resolve) => {
        nextTick(resolve);
      });
    }
  }
}
