import type { Socket } from 'node:net';
import { clearTimeout } from '../../support/clock';
import { startTimer } from '../../support/waiting';

/** Stands for the address of a client that may connect from anywhere, and so needs a port to itself. */
export const ANY_HOST = '*';
/** After a client has gone, only a connection that is already on its way can arrive. This time allows for one lost SYN. */
const IN_FLIGHT_MS = 1500;

/** One control connection. */
export interface Owner {
  /** The claims that this connection is waiting on or has in quarantine, oldest first. Only `Claims` changes the list. */
  claims: readonly Claim[];
}

export interface Claimant {
  owner: Owner;
  host: string;
  onSocket(socket: Socket): void;
  onExpiry(port: number): void;
}

/**
 * A port, as offered to one client address. A claim that is given up unused stays in quarantine, because its
 * connection may still come and must not be taken for that of the next client at the same address.
 */
export class Claim {
  state: 'waiting' | 'quarantined' | 'orphaned' | 'released' = 'waiting';
  private timer?: NodeJS.Timeout;

  constructor(
    readonly port: number,
    readonly claimant: Claimant,
    private readonly timeout: number,
    private readonly claims: Claims,
  ) {
    this.timer = startTimer(timeout, () => {
      this.abandon();
      claimant.onExpiry(port);
    });
  }

  fulfil(socket: Socket): void {
    if (this.state === 'waiting') this.claimant.onSocket(socket);
    else socket.destroy();
    this.release();
  }

  abandon(): void {
    if (this.state === 'waiting') this.become('quarantined', this.timeout);
  }

  orphan(): void {
    if (this.state === 'waiting' || this.state === 'quarantined') this.become('orphaned', IN_FLIGHT_MS);
  }

  release(): void {
    if (this.state !== 'released') this.become('released');
  }

  private become(state: Claim['state'], lifetime = 0): void {
    clearTimeout(this.timer);
    this.state = state;
    this.timer = startTimer(lifetime, () => this.release())?.unref();
    this.claims.update(this);
  }
}

/** Records which client address is expected on which passive port. */
export class Claims {
  /** A port has at most one claim for each client address. */
  private readonly byPort = new Map<number, Claim[]>();

  constructor(
    private readonly timeout: number,
    private readonly onChange: (port: number, host: string) => void,
  ) {}

  get isEmpty(): boolean {
    return this.byPort.size === 0;
  }

  has(port: number): boolean {
    return this.byPort.has(port);
  }

  /** As a last resort, a client may have a port back that it gave up itself. */
  isAvailable(port: number, { host, owner }: Claimant, asLastResort: boolean): boolean {
    const claims = this.byPort.get(port);
    if (!claims) return !asLastResort;
    const taken = (host === ANY_HOST ? claims : [this.find(port, host)]).filter((rival) => rival !== undefined);
    if (!asLastResort) return taken.length === 0;
    return taken.length > 0 && taken.every((rival) => rival.state === 'quarantined' && rival.claimant.owner === owner);
  }

  add(port: number, claimant: Claimant): Claim {
    const { owner } = claimant;
    const claims = this.byPort.get(port);
    const replaced = claims && this.find(port, claimant.host);
    const claim = new Claim(port, claimant, this.timeout, this);
    if (claims) claims.push(claim);
    else this.byPort.set(port, [claim]);
    owner.claims = [...owner.claims, claim];
    replaced?.release();
    if (owner.claims.length > 2) this.limitQuarantine(owner);
    return claim;
  }

  find(port: number, host: string): Claim | undefined {
    return this.byPort.get(port)?.find(({ claimant }) => claimant.host === host || claimant.host === ANY_HOST);
  }

  /** A port in quarantine stays open, so that the late connection can arrive and end the quarantine early. */
  needsListener(port: number): boolean {
    return this.byPort.get(port)?.some(({ state }) => state !== 'orphaned') === true;
  }

  forget(owner: Owner): void {
    for (const claim of owner.claims) claim.orphan();
  }

  /** Call when a claim's state has changed. */
  update(claim: Claim): void {
    const { port, state } = claim;
    const { host, owner } = claim.claimant;
    if (state !== 'quarantined') owner.claims = owner.claims.filter((other) => other !== claim);
    if (state === 'released') {
      const claims = this.byPort.get(port) ?? [];
      claims.splice(claims.indexOf(claim), 1);
      if (claims.length === 0) this.byPort.delete(port);
    }
    this.onChange(port, host);
  }

  /** A client that sends PASV over and over must not hold a listener for each. */
  private limitQuarantine({ claims }: Owner): void {
    const quarantined = claims.filter((claim) => claim.state === 'quarantined');
    for (const claim of quarantined.slice(0, -1)) claim.orphan();
  }
}
