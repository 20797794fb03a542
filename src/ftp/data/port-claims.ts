import type { Socket } from 'node:net';
import { clearTimeout } from '../../support/clock';
import { startTimer } from '../../support/waiting';

/** Stands for the address of a client that may connect from anywhere, and so needs a port to itself. */
export const ANY_HOST = '*';
/** After a client has gone, only a connection already on its way can come: this covers one lost SYN. */
const IN_FLIGHT_MS = 1500;

export interface Claimant {
  /** The same object for all the claims of one control connection. */
  owner: object;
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
    private readonly onChange: (claim: Claim) => void,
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
    if (this.state !== 'released') this.become('released', 0);
  }

  private become(state: Claim['state'], lifetime: number): void {
    clearTimeout(this.timer);
    this.state = state;
    this.timer = startTimer(lifetime, () => this.release())?.unref();
    this.onChange(this);
  }
}

/** Who is expected on which port. */
export class Claims {
  private readonly byPort = new Map<number, Map<string, Claim>>();
  private readonly byOwner = new WeakMap<object, Set<Claim>>();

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
    if (!this.byPort.has(port)) return !asLastResort;
    const rivals = host === ANY_HOST ? [...(this.byPort.get(port)?.values() ?? [])] : [this.find(port, host)];
    const taken = rivals.filter((rival) => rival !== undefined);
    if (!asLastResort) return taken.length === 0;
    return taken.length > 0 && taken.every((rival) => rival.state === 'quarantined' && rival.claimant.owner === owner);
  }

  add(port: number, claimant: Claimant): Claim {
    const replaced = this.find(port, claimant.host);
    const claim = new Claim(port, claimant, this.timeout, (changed) => this.update(changed));
    this.byPort.set(port, (this.byPort.get(port) ?? new Map<string, Claim>()).set(claimant.host, claim));
    const owned = (this.byOwner.get(claimant.owner) ?? new Set()).add(claim);
    this.byOwner.set(claimant.owner, owned);
    replaced?.release();
    this.limitQuarantine(owned);
    return claim;
  }

  find(port: number, host: string): Claim | undefined {
    const claims = this.byPort.get(port);
    return claims?.get(host) ?? claims?.get(ANY_HOST);
  }

  /** Quarantine keeps the port open, so that it ends as soon as the late connection has come. */
  needsListener(port: number): boolean {
    for (const claim of this.byPort.get(port)?.values() ?? []) {
      if (claim.state !== 'orphaned') return true;
    }
    return false;
  }

  forget(owner: object): void {
    for (const claim of this.byOwner.get(owner) ?? []) claim.orphan();
  }

  /** A client that sends PASV over and over must not hold a listener for each. */
  private limitQuarantine(owned: Set<Claim>): void {
    if (owned.size <= 2) return;
    const quarantined = [...owned].filter((claim) => claim.state === 'quarantined');
    for (const claim of quarantined.slice(0, -1)) claim.orphan();
  }

  private update(claim: Claim): void {
    const { host, owner } = claim.claimant;
    if (claim.state !== 'quarantined') this.byOwner.get(owner)?.delete(claim);
    const claims = this.byPort.get(claim.port);
    if (claim.state === 'released' && claims?.get(host) === claim) {
      claims.delete(host);
      if (claims.size === 0) this.byPort.delete(claim.port);
    }
    this.onChange(claim.port, host);
  }
}
