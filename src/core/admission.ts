import { Tally } from '../support/tally';
import { atMost, deferred, type Deferred } from '../support/waiting';
import type { Arrival, Conversation, Exit, FrontEnd } from './front-end';
import type { Hub } from './hub';
import { networkKey } from './network/addresses';

interface Seat {
  /** Emptied at the end. A set that has once held a seat may keep it from being collected for a long time. */
  conversation?: Conversation;
  isConnected: boolean;
}

/** Admits clients against the limits, keeps track of them, and sees them out. */
export class Admission {
  /** Includes clients that have gone but whose upload is still being read, committed or cleaned up. */
  private readonly seats = new Set<Seat>();
  /** Only where there is a limit for each address. */
  private readonly byNetwork?: { connected: Tally; unfinished: Tally };
  private connected = 0;
  private allFinished?: Deferred<void>;

  constructor(private readonly hub: Hub) {
    if (hub.settings.maxConnectionsPerAddress < Infinity) {
      this.byNetwork = { connected: new Tally(), unfinished: new Tally() };
    }
  }

  get conversations(): Conversation[] {
    return [...this.seats].flatMap(({ conversation, isConnected }) => (isConnected && conversation) || []);
  }

  admit(arrival: Arrival, frontEnd: FrontEnd): void {
    const { hub } = this;
    if (arrival.socket.destroyed) return;
    const network = this.byNetwork ? networkKey(arrival.remoteAddress) : '';
    const limit = this.limitReachedBy(network);
    if (limit) {
      hub.stats.refusedConnections++;
      hub.warn(`Refused a connection from ${arrival.remoteAddress}, by the ${limit} option`);
      frontEnd.refuse(arrival);
      return;
    }

    const seat: Seat = { conversation: undefined, isConnected: true };
    const exit: Exit = { onLeft: () => this.onLeft(seat, network), onFinished: () => this.onFinished(seat, network) };
    const conversation = (seat.conversation = frontEnd.open(arrival, exit));
    this.seats.add(seat);
    this.byNetwork?.connected.add(network, 1);
    this.byNetwork?.unfinished.add(network, 1);
    hub.stats.activeConnections = ++this.connected;
    hub.stats.connections++;
    conversation.start();
    if (this.allFinished) conversation.drain();
  }

  async dismissAll(graceMs: number): Promise<void> {
    this.hub.peers.dropUnidentified();
    if (this.seats.size === 0) return;
    const { promise } = (this.allFinished ??= deferred());
    for (const { conversation, isConnected } of this.seats) if (isConnected) conversation?.drain();
    await atMost(graceMs, promise);
    for (const { conversation } of this.seats) conversation?.terminate();
    await promise;
    this.hub.peers.dropUnidentified();
  }

  private onLeft(seat: Seat, network: string): void {
    if (!seat.isConnected) return;
    seat.isConnected = false;
    this.hub.stats.activeConnections = --this.connected;
    this.byNetwork?.connected.add(network, -1);
  }

  private onFinished(seat: Seat, network: string): void {
    if (!this.seats.delete(seat)) return;
    seat.conversation = undefined;
    this.byNetwork?.unfinished.add(network, -1);
    if (this.seats.size > 0) return;
    this.allFinished?.resolve();
    this.allFinished = undefined;
  }

  /** A device may come back while its last upload is being finished, so those that have gone get as much room again. */
  private limitReachedBy(network: string): string | undefined {
    const { connected, seats, byNetwork } = this;
    const { maxConnections, maxConnectionsPerAddress } = this.hub.settings;
    if (connected >= maxConnections || seats.size >= 2 * maxConnections) return 'maxConnections';
    if (!byNetwork) return undefined;
    const fromThere = Math.max(byNetwork.connected.get(network), byNetwork.unfinished.get(network) / 2);
    return fromThere >= maxConnectionsPerAddress ? 'maxConnectionsPerAddress' : undefined;
  }
}
