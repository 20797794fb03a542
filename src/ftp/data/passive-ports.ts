import { createServer, type AddressInfo, type Socket } from 'node:net';
import type { PeerFinder } from '../../core/network/peers';
import { DATA_SOCKET_OPTIONS } from '../../support/sockets';
import { hostKey } from '../../core/network/addresses';
import { clearTimeout, now, setTimeout } from '../../support/clock';
import { FtpError } from '../wire/reply';
import type { PortRange } from '../../core/settings/loose-options';
import { errorCode } from '../../support/errors';
import { randomBelow } from '../../support/random';
import { FastUploads } from './intake';
import { ANY_HOST, Claims, type Claim, type Claimant, type Owner } from './port-claims';
import { SpareListeners, type Listener } from './spare-listeners';

const FIRST_UNPRIVILEGED_PORT = 1024;
const RETRY_MS = 100;
/** How long to wait when other programs hold every port. Ports of other cluster workers get the full timeout. */
const FOREIGN_HOLD_MS = 1500;

export interface PortRequest extends Claimant {
  range: PortRange | undefined;
  /** The address to listen on, or undefined for every interface. */
  bindAddress: string | undefined;
  isCancelled(): boolean;
}

interface Waiter {
  host: string;
  wake?: () => void;
}

/**
 * The server's passive listeners. A port from a range is open only while somebody has a claim on it, and clients at different
 * addresses share one, so a small range serves many.
 */
export class PassivePorts {
  /** Shared by all the data connections of the server, active ones too. */
  readonly fastUploads = new FastUploads();
  private readonly listeners = new Map<number, Listener>();
  private readonly spare = new SpareListeners();
  private readonly waiters = new Set<Waiter>();
  private readonly claims: Claims;

  constructor(
    private readonly peers: PeerFinder,
    private readonly timeout: number,
    private readonly warn: (message: string) => void,
  ) {
    this.claims = new Claims(timeout, (port, host) => this.onClaimChanged(port, host));
  }

  async reserve(request: PortRequest): Promise<Claim> {
    const spare = request.range || request.isCancelled() ? undefined : this.spare.take(request.bindAddress);
    return (spare && this.claimOn(spare, request)) ?? this.search(request);
  }

  /** Call when a client has gone. */
  forget(owner: Owner): void {
    this.claims.forget(owner);
  }

  /** Call when the last client has gone. */
  closeSpare(): void {
    this.spare.closeOlderThan(Infinity);
    this.fastUploads.dropSpare();
  }

  private async search(request: PortRequest): Promise<Claim> {
    const waiter: Waiter = { host: request.host };
    const startedAt = now();
    try {
      while (!request.isCancelled()) {
        const claim = await (request.range ? this.claimInRange(request, request.range) : this.claimAny(request));
        if (claim) return claim;
        const patience = this.claims.isEmpty && !isWorker() ? FOREIGN_HOLD_MS : Infinity;
        if (now() - startedAt >= Math.min(patience, this.timeout || Infinity)) {
          const { range } = request;
          const cause =
            range && this.claims.isEmpty ? ` Another program is using the ports ${range.first}-${range.last}.` : '';
          this.warn(`No passive port came free. Widen the range from pasvPortRangeStart to pasvPortRangeEnd.${cause}`);
          break;
        }
        await this.waitForRelease(waiter);
      }
      throw new FtpError(425, 'No passive port is free. Try again.');
    } finally {
      this.waiters.delete(waiter);
    }
  }

  private async claimInRange(request: PortRequest, { first, last }: PortRange): Promise<Claim | undefined> {
    const size = last - first + 1;
    const offset = randomBelow(size);
    for (const asLastResort of [false, true]) {
      for (let step = 0; step < size; step++) {
        const port = first + ((offset + step) % size);
        const open = this.listeners.get(port);
        if (open?.bindAddress !== undefined && open.bindAddress !== request.bindAddress) continue;
        if (!this.claims.isAvailable(port, request, asLastResort)) continue;

        const claim = this.claims.add(port, request);
        const listener = open ?? this.listen(port, request.bindAddress);
        this.listeners.set(port, listener);
        let isListening = false;
        try {
          isListening = await listener.isListening;
          if (isListening) return claim;
        } finally {
          if (!isListening) claim.release();
        }
      }
    }
    return undefined;
  }

  private async claimAny(request: PortRequest): Promise<Claim | undefined> {
    const listener = this.spare.take(request.bindAddress) ?? this.listen(0, request.bindAddress);
    return listener.port || (await listener.isListening) ? this.claimOn(listener, request) : undefined;
  }

  private claimOn(listener: Listener, request: PortRequest): Claim | undefined {
    const { port } = listener;
    if (this.listeners.has(port) || !this.claims.isAvailable(port, request, false)) {
      listener.server.close();
      return undefined;
    }
    this.listeners.set(port, listener);
    return this.claims.add(port, request);
  }

  private listen(port: number, bindAddress: string | undefined): Listener {
    const server = createServer(DATA_SOCKET_OPTIONS, (socket) => this.onConnection(listener.port, socket));
    const isListening = new Promise<boolean>((resolve, reject) => {
      server.on('error', (error) => {
        // Windows reserves ranges of ports, as for Hyper-V, and denies them to everybody else.
        if (errorCode(error) === 'EADDRINUSE' || (errorCode(error) === 'EACCES' && port >= FIRST_UNPRIVILEGED_PORT)) {
          resolve(false);
          return;
        }
        this.warn(`Passive port ${port} failed: ${error.message}`);
        reject(new FtpError(425, 'Cannot open a passive port.', error));
      });
      // The listener is exclusive, because a cluster would otherwise share the port and hand the connection to any
      // worker.
      server.listen({ port, host: bindAddress, exclusive: true }, () => {
        listener.port = (server.address() as AddressInfo).port;
        resolve(true);
      });
    });
    const listener = { server, port, bindAddress, isReusable: port === 0, isListening };
    return listener;
  }

  private onConnection(port: number, socket: Socket): void {
    this.peers.identify(socket, (source) => {
      const claim = this.claims.find(port, hostKey(source));
      if (claim) {
        claim.fulfil(socket);
        return;
      }
      socket.destroy();
      if (!source) return;
      this.warn(
        `Dropped a connection from ${source} to passive port ${port}, which no client at that address was offered. ` +
          'The allowForeignDataAddress option would accept it, and trustedProxies would look behind a proxy.',
      );
    });
  }

  private onClaimChanged(port: number, host: string): void {
    const listener = this.listeners.get(port);
    const couldNotListen = listener?.server.listening === false;
    if (listener && !this.claims.needsListener(port)) {
      this.listeners.delete(port);
      if (listener.isReusable && !this.claims.has(port)) this.spare.add(listener);
      else listener.server.close();
    }
    // A failed listen frees no port. If it woke other waiters, they would fail and wake each other without end.
    if (couldNotListen || this.waiters.size === 0) return;
    for (const waiter of this.waiters) {
      if (waiter.wake && (waiter.host === host || host === ANY_HOST)) {
        waiter.wake();
        return;
      }
    }
  }

  /** Waiters are woken in the order of their arrival. The timer retries ports that another process may have released. */
  private waitForRelease(waiter: Waiter): Promise<void> {
    this.waiters.add(waiter);
    return new Promise((resolve) => {
      const wake = (): void => {
        clearTimeout(timer);
        waiter.wake = undefined;
        resolve();
      };
      const timer = setTimeout(wake, RETRY_MS);
      waiter.wake = wake;
    });
  }
}

function isWorker(): boolean {
  return process.send !== undefined;
}
