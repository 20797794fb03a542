import { Tally } from '../support/tally';
import { atMost, deferred, type Deferred } from '../support/waiting';
import type { Arrival, Conversation, Exit, FrontEnd } from './front-end';
import type { Hub } from './hub';
import { networkKey } from './network/addresses';

/** Admits clients against the limits, keeps track of them, and sees them out. */
export class Admission implements Exit {
  private readonly connected = new Census();
  /** Includes clients that have gone but whose upload is still being read, committed or cleaned up. */
  private readonly unfinished = new Census();
  private allFinished?: Deferred<void>;

  constructor(private readonly hub: Hub) {}

  get conversations(): Conversation[] {
    return [...this.connected.members];
  }

  admit(arrival: Arrival, frontEnd: FrontEnd): void {
    const { hub } = this;
    if (arrival.socket.destroyed) return;
    const limit = this.limitReachedBy(arrival.remoteAddress);
    if (limit) {
      hub.stats.refusedConnections++;
      hub.warn(`Refused a connection from ${arrival.remoteAddress}, by the ${limit} option`);
      frontEnd.refuse(arrival);
      return;
    }

    const conversation = frontEnd.open(arrival, this);
    this.connected.add(conversation);
    this.unfinished.add(conversation);
    hub.stats.activeConnections++;
    hub.stats.connections++;
    conversation.start();
    if (this.allFinished) conversation.drain();
  }

  async dismissAll(graceMs: number): Promise<void> {
    this.hub.peers.dropUnidentified();
    if (this.unfinished.members.size === 0) return;
    const { promise } = (this.allFinished ??= deferred());
    for (const conversation of this.connected.members) conversation.drain();
    await atMost(graceMs, promise);
    for (const conversation of this.unfinished.members) conversation.terminate();
    await promise;
    this.hub.peers.dropUnidentified();
  }

  onLeft(conversation: Conversation): void {
    if (this.connected.remove(conversation)) this.hub.stats.activeConnections--;
  }

  onFinished(conversation: Conversation): void {
    this.unfinished.remove(conversation);
    if (this.unfinished.members.size > 0) return;
    this.allFinished?.resolve();
    this.allFinished = undefined;
  }

  /** A device may come back while its last upload is being finished, so those that have gone get as much room again. */
  private limitReachedBy(address: string): string | undefined {
    const { connected, unfinished } = this;
    const { maxConnections, maxConnectionsPerAddress } = this.hub.settings;
    if (Math.max(connected.members.size, unfinished.members.size / 2) >= maxConnections) return 'maxConnections';
    const fromThere = Math.max(connected.at(address), unfinished.at(address) / 2);
    return fromThere >= maxConnectionsPerAddress ? 'maxConnectionsPerAddress' : undefined;
  }
}

class Census {
  readonly members = new Set<Conversation>();
  private readonly byNetwork = new Tally();

  at(address: string): number {
    return this.byNetwork.get(networkKey(address));
  }

  add(conversation: Conversation): void {
    this.members.add(conversation);
    this.byNetwork.add(networkKey(conversation.visitor.remoteAddress), 1);
  }

  remove(conversation: Conversation): boolean {
    const wasMember = this.members.delete(conversation);
    if (wasMember) this.byNetwork.add(networkKey(conversation.visitor.remoteAddress), -1);
    return wasMember;
  }
}
