import type { Proof } from '../../support/own-adapters';
import { StorageError } from '../../storage/storage';
import { toError } from '../../support/errors';
import { RecentMap } from '../../support/recent';
import { PlaceIndex, type Place } from './place';

const MOST_UNCONFIRMED_REMEMBERED = 10_000;

/** Says that somebody was the last to put a file under a name, until a request of this server changes that. */
export interface Deed {
  readonly place: Place;
  /** `doubtful`: the name has been written through another `fs` object, which may or may not lead to the same files. */
  standing: 'good' | 'doubtful' | 'void';
  /** Anybody has written this path through any `fs` object. Those of two users rarely lead to the same files, but they can. */
  isPathReused?: boolean;
}

export interface UnconfirmedFile {
  deed: Deed;
  size: number;
  /** Set where it is not certain that the file was stored. */
  proof: Proof | undefined;
}

/** Who has written which name last. */
export class Authorship {
  private readonly deeds = new PlaceIndex<Deed>();
  private readonly unconfirmed = new RecentMap<string, UnconfirmedFile>(MOST_UNCONFIRMED_REMEMBERED, ({ deed }) =>
    this.giveUp(deed),
  );

  /** Its holder must give it up in the end. */
  grant(place: Place): Deed {
    const deed: Deed = { place, standing: 'good' };
    this.deeds.add(deed);
    return deed;
  }

  giveUp(deed: Deed): void {
    deed.standing = 'void';
    this.deeds.delete(deed);
  }

  isHeld(place: Place): boolean {
    return this.deeds.at(place).some(({ standing }) => standing === 'good');
  }

  /** Call before a name is written, and when it has been removed or renamed. */
  noteChange(place: Place, { mayBeFolder = false } = {}): void {
    if (this.deeds.isEmpty) return;
    for (const deed of this.deeds.withKey(place.key)) deed.isPathReused = true;
    for (const deed of [...this.deeds.at(place), ...(mayBeFolder ? this.deeds.below(place) : [])]) {
      if (deed.place.fs === place.fs) this.giveUp(deed);
      else deed.standing = 'doubtful';
    }
  }

  noteUnconfirmed(place: Place, size: number, proof?: Proof): void {
    const earlier = this.unconfirmed.get(keyOf(place));
    if (earlier) this.giveUp(earlier.deed);
    this.unconfirmed.set(keyOf(place), { deed: this.grant(place), size, proof });
  }

  /** The size of the file under this name, if this user has left it there unconfirmed and nobody has written since. */
  unconfirmedSize(place: Place): number | undefined {
    const file = this.unconfirmed.size > 0 ? this.unconfirmed.get(keyOf(place)) : undefined;
    return file?.deed.standing === 'good' ? file.size : undefined;
  }

  /** Whether the file of this size that has the name is this user's unconfirmed one. */
  async isOwnUnconfirmed(place: Place, size: number): Promise<boolean> {
    if (this.unconfirmedSize(place) !== size) return false;
    try {
      return (await this.unconfirmed.get(keyOf(place))?.proof?.()) ?? true;
    } catch (error) {
      throw new StorageError('EIO', toError(error).message, error);
    }
  }
}

function keyOf({ username, key }: Place): string {
  return `${username}\0${key}`;
}
