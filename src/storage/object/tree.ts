import { ignore } from '../../support/errors';
import type { Bucket } from './bucket';
import { isAFolder, missing, notAFolder } from './errors';
import { inside, parentOf } from './keys';
import { KnownNames } from './known-names';
import type { StoredObject } from './store';

/** Room for the names that sort between `a` and `a/`, such as `a.txt` and `a-1`. */
const NEIGHBOURS = 100;

export type Found = StoredObject | 'folder' | undefined;

/** Tells files from folders, below the key `root` of a store that has only keys. */
export class Tree {
  known = new KnownNames();

  constructor(
    readonly bucket: Bucket,
    readonly root: string,
  ) {}

  /** Where a name is both an object and a folder, the folder wins. */
  async find(key: string): Promise<Found> {
    if (key === this.root) return 'folder';
    const found = await this.look(key);
    if (found === 'folder') this.known.sawFolder(key);
    else this.known.saw(key, found ? 'file' : 'nothing');
    return found;
  }

  /** Requires the parent, but takes a known one on trust: if somebody has removed it since, the write brings it back. */
  async findBeforeWrite(key: string, isKnownToBeFine: boolean): Promise<Found> {
    const [found] = await Promise.all([
      isKnownToBeFine && key !== this.root ? undefined : this.find(key),
      this.known.isFolder(parentOf(key)) || this.requireParent(key),
    ]);
    return found;
  }

  async requireFile(key: string): Promise<StoredObject> {
    const object = key === this.root ? undefined : await this.bucket.head(key);
    if (object) return object;
    throw (await this.isFolder(key)) ? isAFolder(key) : missing(key);
  }

  async requireParent(key: string): Promise<void> {
    if (key === this.root) return;
    const parent = parentOf(key);
    const found = await this.find(parent);
    if (found !== 'folder') throw found ? notAFolder(parent) : missing(parent);
  }

  /** A folder without a marker would vanish with its last entry. The removal stands even if this fails. */
  async keepParent(removed: string): Promise<void> {
    const parent = parentOf(removed);
    await this.isFolder(parent)
      .then((remains) => (remains ? undefined : this.mark(parent)))
      .catch(ignore);
  }

  mark(folder: string): Promise<void> {
    return this.bucket.put({ key: inside(folder) }, Buffer.alloc(0));
  }

  async firstKeys(folder: string, count: number): Promise<string[]> {
    const keys: string[] = [];
    for await (const { objects } of this.bucket.pages(inside(folder), { pageSize: count })) {
      keys.push(...objects.map(({ key }) => key));
      if (keys.length >= count) break;
    }
    return keys;
  }

  /** One listing of the names that begin with `key` usually shows both the object and the folder. */
  private async look(key: string): Promise<Found> {
    if (!this.bucket.store.traits.listsOnlyFolders) {
      const { objects, folders, next } = await this.bucket.page(key, { shallow: true, pageSize: NEIGHBOURS });
      const names = [...folders, ...objects.map((object) => object.key)];
      if (names.includes(inside(key))) return 'folder';
      const isPastFolder = !next || objects.some((object) => object.key > inside(key));
      if (isPastFolder) return objects.find((object) => object.key === key);
    }
    const [isFolder, object] = await Promise.all([this.isFolder(key), this.bucket.head(key)]);
    return isFolder ? 'folder' : object;
  }

  private async isFolder(key: string): Promise<boolean> {
    return key === this.root || (await this.firstKeys(key, 1)).length > 0;
  }
}
