// Names and senders, in a form that can be compared between connections.
import { getOrAdd } from '../support/maps';

export interface Name {
  /** The path in the storage, with forward slashes, and in one case where the storage ignores case. */
  key: string;
  /** Stands for the storage, without keeping it in memory. */
  home: object;
  /** The user and the virtual folder. Absent where no other login can have the same storage. */
  owner?: string;
}

/** One login. */
export interface Sender {
  readonly username: string;
  readonly address: string;
  readonly isAnonymous: boolean;
  isConnected: boolean;
}

const homes = new WeakMap<object, object>();

export function homeOf(storage: object): object {
  return getOrAdd(homes, storage, () => ({}));
}

/** A program may make a new `fs` object over the same files for each of a user's logins. */
export function mayBeOneStorage(a: Name, b: Name): boolean {
  return a.home === b.home || (a.owner !== undefined && a.owner === b.owner);
}

/** Everybody can log in as `anonymous`, so there the address tells people apart. */
export function isSameUser(a: Sender, b: Sender): boolean {
  return a.username === b.username && (!a.isAnonymous || a.address === b.address);
}

/** Things that are about a name, by that name. */
export class NameIndex<Item extends { readonly name: Name }> {
  /** A list is emptied before it goes, since the map may keep it from being collected for a long time. */
  private readonly byKey = new Map<string, Item[]>();

  add(item: Item): void {
    getOrAdd(this.byKey, item.name.key, () => []).push(item);
  }

  delete(item: Item): void {
    const items = this.byKey.get(item.name.key) ?? [];
    const index = items.indexOf(item);
    if (index >= 0) items.splice(index, 1);
    if (items.length === 0) this.byKey.delete(item.name.key);
  }

  at(name: Name): Item[] {
    return this.withKey(name.key).filter((item) => mayBeOneStorage(item.name, name));
  }

  /** Also those about the same path in what is probably another storage. */
  withKey(key: string): readonly Item[] {
    return this.byKey.get(key) ?? [];
  }

  below(folder: Name): Item[] {
    const found: Item[] = [];
    const prefix = `${folder.key}/`;
    for (const key of this.byKey.keys()) if (key.startsWith(prefix)) found.push(...this.at({ ...folder, key }));
    return found;
  }
}
