import { Tally } from '../support/tally';
import { atMost, deferred, type Deferred } from '../support/waiting';
import type { Arrival, Conversation, Exit, FrontEnd } from './front-end';
import type { Hub } from './hub';
import { networkKey } from './network/addresses';

/** Checks new clients against the connection limits, keeps track of them, and closes them at a shutdown. */
export class Admission {
  /** Includes clients that have gone but whose upload is still being read, committed or cleaned up. */
  private readonly seats = new Set<Seat>();
  /** These counts exist only if `maxConnectionsPerAddress` is set. */
  private readonly byNetwork?: { connected: Tally; unfinished: Tally };
  private allFinished?: Deferred<void>;
  private isDismissing = false;

  constructor(private readonly hub: Hub) {
    if (hub.settings.maxConnectionsPerAddress < Infinity) {
      this.byNetwork = { connected: new Tally(), unfinished: new Tally() };
    }
  }

  get conversations(): Conversation[] {
    return [...this.seats].flatMap(({ conversation, isConnected }) => (isConnected && conversation) || []);
  }

  admit(arrival: Arrival, frontEnd: FrontEnd): void {
    const { hub, byNetwork } = this;
    if (arrival.socket.destroyed) return;
    const network = byNetwork ? networkKey(arrival.remoteAddress) : '';
    const limit = this.limitReachedBy(network);
    if (limit) {
      hub.stats.refusedConnections++;
      hub.warnSparingly(
        `Refused a connection from ${arrival.remoteAddress}, by the ${limit} option`,
        arrival.remoteAddress,
      );
      frontEnd.refuse(arrival);
      return;
    }

    const seat = new Seat(this, network);
    const conversation = (seat.conversation = frontEnd.open(arrival, seat));
    conversation.client.conversation = conversation;
    this.seats.add(seat);
    byNetwork?.connected.add(network, 1);
    byNetwork?.unfinished.add(network, 1);
    hub.stats.activeConnections++;
    hub.stats.connections++;
    conversation.start();
    if (this.isDismissing) conversation.drain();
  }

  /** Resolves when the last client has gone, and its uploads have been dealt with. */
  async whenEmpty(): Promise<void> {
    if (this.seats.size > 0) await (this.allFinished ??= deferred()).promise;
  }

  async dismissAll(graceMs: number): Promise<void> {
    this.hub.peers.dropUnidentified();
    if (this.seats.size === 0) return;
    const promise = this.whenEmpty();
    this.isDismissing = true;
    for (const { conversation, isConnected } of this.seats) if (isConnected) conversation?.drain();
    await atMost(graceMs, promise);
    for (const { conversation } of this.seats) conversation?.terminate();
    await promise;
    this.hub.peers.dropUnidentified();
  }

  onLeft({ network }: Seat): void {
    this.hub.stats.activeConnections--;
    this.byNetwork?.connected.add(network, -1);
  }

  onFinished(seat: Seat): void {
    if (!this.seats.delete(seat)) return;
    this.byNetwork?.unfinished.add(seat.network, -1);
    if (this.seats.size > 0) return;
    this.allFinished?.resolve();
    this.allFinished = undefined;
    this.isDismissing = false;
  }

  /**
   * Returns the name of the limit that is reached, if any. A device may reconnect while its last upload is still being
   * stored, so clients that have left but are unfinished count against twice the limit.
   */
  private limitReachedBy(network: string): string | undefined {
    const { seats, byNetwork, hub } = this;
    const { maxConnections, maxConnectionsPerAddress } = hub.settings;
    if (hub.stats.activeConnections >= maxConnections || seats.size >= 2 * maxConnections) return 'maxConnections';
    if (!byNetwork) return undefined;
    const fromThere = Math.max(byNetwork.connected.get(network), byNetwork.unfinished.get(network) / 2);
    return fromThere >= maxConnectionsPerAddress ? 'maxConnectionsPerAddress' : undefined;
  }
}

class Seat implements Exit {
  /** This is cleared at the end, because V8 can keep an entry that was deleted from a set alive for a long time. */
  conversation?: Conversation;
  isConnected = true;

  constructor(
    private readonly admission: Admission,
    readonly network: string,
  ) {}

  onLeft(): void {
    if (this.isConnected) this.admission.onLeft(this);
    this.isConnected = false;
  }

  onFinished(): void {
    this.conversation?.client.logClosingLine();
    this.conversation = undefined;
    this.admission.onFinished(this);
  }
}
