import type { Socket } from 'node:net';
import { LogLevel } from './api/options';
import type { Client, ClientHost } from './client';
import { buildTable, type CommandTable } from './commands/table';
import { Connection } from './connection';
import { networkKey } from './protocol/addresses';
import { log } from './session/log';
import type { ServerState } from './session/server-state';
import { Tally } from './support/tally';
import { atMost, deferred, type Deferred } from './support/waiting';

/** Admits clients, keeps track of them, and sees them out. */
export class Reception implements ClientHost {
  readonly clients = new Set<Client>();
  readonly table: CommandTable;
  /** Settles when the latest `start()` has. */
  opening?: Promise<unknown>;
  private readonly perNetwork = new Tally();
  /** Includes clients that have gone but whose upload is still being committed or cleaned up. */
  private readonly unfinished = new Set<Client>();
  private allFinished?: Deferred<void>;

  constructor(readonly shared: ServerState) {
    this.table = buildTable(shared.settings.commands);
  }

  accept(socket: Socket): void {
    // Programs also hand in sockets of their own, through `server.server.emit('connection')`.
    socket.allowHalfOpen = true;
    this.shared.peers.identify(socket, (source, destination) => this.admit(socket, source, destination));
  }

  async dismissAll(graceMs: number): Promise<void> {
    this.shared.peers.dropUnidentified();
    if (this.unfinished.size === 0) return;
    const { promise } = (this.allFinished ??= deferred());
    for (const client of this.clients) client.drain();
    await atMost(graceMs, promise);
    for (const client of this.unfinished) client.terminate();
    await promise;
    this.shared.peers.dropUnidentified();
  }

  onGone(client: Client): void {
    this.clients.delete(client);
    this.shared.stats.activeConnections--;
    this.perNetwork.add(networkKey(client.session.remoteAddress), -1);
  }

  onFinished(client: Client): void {
    this.unfinished.delete(client);
    if (this.unfinished.size > 0) return;
    this.shared.passivePorts.closeSpare();
    this.allFinished?.resolve();
    this.allFinished = undefined;
  }

  private admit(socket: Socket, remoteAddress: string, proxiedAddress: string | undefined): void {
    const { shared, clients } = this;
    const { settings, stats } = shared;
    const network = networkKey(remoteAddress);
    if (socket.destroyed) return;
    const isFull = clients.size >= settings.maxConnections;
    if (isFull || this.perNetwork.get(network) >= settings.maxConnectionsPerAddress) {
      this.refuse(socket, remoteAddress, isFull ? 'maxConnections' : 'maxConnectionsPerAddress');
      return;
    }

    const client = Connection.open(this, { socket, remoteAddress, proxiedAddress });
    clients.add(client);
    this.unfinished.add(client);
    this.perNetwork.add(network, 1);
    stats.activeConnections++;
    stats.connections++;
    client.start();
    if (this.allFinished) client.drain();
  }

  private refuse(socket: Socket, remoteAddress: string, option: string): void {
    const { server, settings, stats } = this.shared;
    stats.refusedConnections++;
    log(server, LogLevel.WARN, `Refused a connection from ${remoteAddress}, by the ${option} option`);
    if (!settings.implicitTls) socket.write('421 Too many connections. Try again later.\r\n');
    socket.resume().destroySoon();
  }
}
