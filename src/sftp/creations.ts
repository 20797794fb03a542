import type { Deed } from '../core/files/authorship';
import type { Scope } from '../core/files/scope';
import { RecentMap } from '../support/recent';

const MOST_PATHS_REMEMBERED = 256;

/** What one connection has lately created. A hook may move a file away, and another upload may then take its name. */
export class Creations {
  private readonly deeds = new RecentMap<string, Deed>(MOST_PATHS_REMEMBERED, (deed) => this.giveUp(deed));

  constructor(private readonly scope: Scope) {}

  has(path: string): boolean {
    return this.deeds.has(path);
  }

  /** Whether it is not known to have been replaced since. */
  isOwn(path: string): boolean {
    const deed = this.deeds.get(path);
    return deed !== undefined && (this.isGuarded || deed.standing !== 'void');
  }

  add(path: string): void {
    const { scope } = this;
    this.remove(path);
    this.deeds.set(path, scope.visitor.hub.authorship.grant(scope.placeOf(scope.targetAt(path))));
  }

  remove(path: string): void {
    const deed = this.deeds.get(path);
    if (deed) this.giveUp(deed);
    this.deeds.delete(path);
  }

  clear(): void {
    for (const path of this.deeds.keys()) this.remove(path);
  }

  /** Runs `work`, and keeps others from the name meanwhile, unless somebody else has written it or is writing it. */
  async unlessTaken(path: string, work: () => Promise<void>): Promise<void> {
    const deed = this.deeds.get(path);
    if (!deed || this.isGuarded) return work();
    const { claims } = this.scope.visitor.hub;
    if (deed.standing !== 'good' || claims.isClaimed(deed.place)) return;
    // It must not queue, since whoever is ahead of it would write the name.
    const claim = claims.takeNow(deed.place, { kind: 'turn' });
    await work().finally(() => claim.release());
  }

  /** A drop box and an inbox know by themselves which files are the connection's. */
  private get isGuarded(): boolean {
    return this.scope.policy.isDropBox || this.scope.storage.traits.keepsNothing;
  }

  private giveUp(deed: Deed): void {
    this.scope.visitor.hub.authorship.giveUp(deed);
  }
}
