import { EventEmitter } from 'node:events';
import { createServer, type AddressInfo, type ListenOptions, type Server, type Socket } from 'node:net';
import { LogLevel } from '../api/options';
import type { Protocol } from '../api/server';
import { ignore } from '../support/errors';
import { CONTROL_SOCKET_OPTIONS, primeSockets } from '../support/sockets';
import type { Admission } from './admission';
import type { FrontEnd } from './front-end';
import type { Hub } from './hub';
import { log } from './log';

/** What a port speaks. */
export interface Service {
  protocol: Protocol;
  frontEnd: FrontEnd;
}

interface Listener {
  server: Server;
  service: Service;
  boundAddress: string;
  isOpening: boolean;
}

/**
 * The listening ports of one server. The first `net.Server` exists from the start, because programs use it before they
 * listen.
 */
export class Listeners {
  private readonly first: Listener;
  private readonly others = new Set<Listener>();
  /** Settles when every call of `start` so far has settled. */
  opened: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly hub: Hub,
    private readonly admission: Admission,
    private readonly usualService: Service,
  ) {
    this.first = this.create(usualService);
    this.first.server.on('close', () => hub.server.emit('close'));
  }

  get firstServer(): Server {
    return this.first.server;
  }

  get isOpening(): boolean {
    return [this.first, ...this.others].some(({ isOpening }) => isOpening);
  }

  get isActive(): boolean {
    return [this.first, ...this.others].some(({ isOpening, server }) => isOpening || server.listening);
  }

  /** Picks the listener synchronously, so that calls keep their order even if `service` is still loading. */
  start(options: ListenOptions, service: Service | Promise<Service>): Promise<AddressInfo> {
    const isFirstFree = !this.first.server.listening && !this.first.isOpening;
    const opening = this.open(isFirstFree ? this.first : this.create(this.usualService), options, service);
    this.opened = Promise.all([this.opened, opening.catch(ignore)]).then(ignore);
    return opening;
  }

  /** Call before `listen`. An earlier `start` may have left the first listener set to another protocol. */
  restoreFirst(): void {
    if (!this.first.server.listening && !this.first.isOpening) this.first.service = this.usualService;
  }

  closeOthers(): void {
    for (const { server } of this.others) server.close();
    this.others.clear();
  }

  /** Stops listening at once, and resolves when the last socket has closed. */
  async closeAll(): Promise<void> {
    const open = [this.first, ...this.others].filter(({ server }) => server.listening);
    this.others.clear();
    await Promise.all(open.map(({ server }) => new Promise((resolve) => server.close(resolve))));
  }

  private async open(
    listener: Listener,
    options: ListenOptions,
    service: Service | Promise<Service>,
  ): Promise<AddressInfo> {
    listener.isOpening = true;
    if (listener !== this.first) this.others.add(listener);
    try {
      listener.service = 'frontEnd' in service ? service : await service;
      await EventEmitter.once(listener.server.listen(options), 'listening');
      return listener.server.address() as AddressInfo;
    } catch (error) {
      this.others.delete(listener);
      throw error;
    } finally {
      listener.isOpening = false;
    }
  }

  private create(service: Service): Listener {
    const owner = this.hub.server;
    const server = createServer(CONTROL_SOCKET_OPTIONS, (socket) => this.accept(listener, socket));
    const listener = { server, service, boundAddress: '', isOpening: false };
    server.on('listening', () => {
      primeSockets();
      const address = server.address();
      listener.boundAddress = typeof address === 'object' && address ? address.address : '';
    });
    server.on('error', (error: NodeJS.ErrnoException) => {
      // Running out of descriptors fails one accept, not the server. An error during start() already rejects its
      // promise.
      if (error.syscall === 'accept') log(owner, LogLevel.ERROR, `Cannot accept a connection: ${error.message}`);
      const isHandled = error.syscall === 'accept' || server.listenerCount('error') > 1;
      if (!isHandled || owner.listenerCount('error') > 0) owner.emit('error', error);
    });
    return listener;
  }

  private accept({ service: { protocol, frontEnd }, boundAddress }: Listener, socket: Socket): void {
    // Programs also hand in sockets of their own, through `server.server.emit('connection')`.
    socket.allowHalfOpen = true;
    this.hub.peers.identify(socket, (remoteAddress, proxiedAddress) =>
      this.admission.admit({ socket, protocol, remoteAddress, proxiedAddress, boundAddress }, frontEnd),
    );
  }
}
