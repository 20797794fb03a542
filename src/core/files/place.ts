/** A name in storage, in a form that can be compared between connections. */
export interface Place {
  /** With forward slashes, and in one case where the storage ignores case. */
  key: string;
  fs: object;
  username: string;
}

/** An application may make a new `fs` object over the same files for each of a user's logins. */
export function mayShareFiles(a: Place, b: Place): boolean {
  return a.fs === b.fs || a.username === b.username;
}

/** Things that are about a place, by that place. */
export class PlaceIndex<Item extends { readonly place: Place }> {
  /** A list is emptied before it goes, since the map may keep it from being collected for a long time. */
  private readonly byKey = new Map<string, Item[]>();

  get isEmpty(): boolean {
    return this.byKey.size === 0;
  }

  add(item: Item): void {
    const items = this.byKey.get(item.place.key);
    if (items) items.push(item);
    else this.byKey.set(item.place.key, [item]);
  }

  delete(item: Item): void {
    const items = this.byKey.get(item.place.key) ?? [];
    const index = items.indexOf(item);
    if (index >= 0) items.splice(index, 1);
    if (items.length === 0) this.byKey.delete(item.place.key);
  }

  at(place: Place): Item[] {
    return this.withKey(place.key).filter((item) => mayShareFiles(item.place, place));
  }

  /** Also those about the same key in what is probably another storage. */
  withKey(key: string): readonly Item[] {
    return this.byKey.get(key) ?? [];
  }

  below(folder: Place): Item[] {
    const found: Item[] = [];
    const prefix = `${folder.key}/`;
    for (const [key, items] of this.byKey) {
      if (key.startsWith(prefix)) found.push(...items.filter((item) => mayShareFiles(item.place, folder)));
    }
    return found;
  }
}
