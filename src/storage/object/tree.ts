import { ignore } from '../../support/errors';
import type { Bucket } from './bucket';
import { FsError, missing, taken } from './errors';
import { inside, isName, parentOf, type Keys } from './keys';
import { KnownNames } from './known-names';
import type { StoredObject } from './store';

const NO_BYTES = Buffer.alloc(0);
/** Room for the names that sort between `a` and `a/`, such as `a.txt` and `a-1`. */
const NEIGHBOURS = 100;

type Found = StoredObject | 'folder' | undefined;

/** Folders, and the rules of a disk, over a store that has only keys. */
export class Tree {
  readonly known = new KnownNames();

  constructor(
    readonly bucket: Bucket,
    readonly keys: Keys,
  ) {}

  /** Where a name is both an object and a folder, the folder wins. */
  async find(key: string): Promise<Found> {
    if (key === this.keys.root) return 'folder';
    const found = await this.look(key);
    if (!found) this.known.sawNothing(key);
    else if (found === 'folder') this.known.sawFolder(key);
    else this.known.sawFile(key);
    return found;
  }

  async stat(key: string): Promise<StoredObject | 'folder'> {
    const found = await this.find(key);
    if (!found) throw missing(key);
    return found;
  }

  async file(key: string): Promise<StoredObject> {
    const object = key === this.keys.root ? undefined : await this.bucket.head(key);
    if (object) return object;
    throw (await this.isFolder(key)) ? isAFolder(key) : missing(key);
  }

  async list(folder: string, foldersOnly: boolean): Promise<Map<string, Found>> {
    const prefix = inside(folder);
    const entries = new Map<string, Found>();
    let exists = folder === this.keys.root;
    for await (const { objects, folders } of this.bucket.pages(prefix, { shallow: true })) {
      exists ||= objects.length + folders.length > 0;
      // An object sorts before the folder of the same name, which therefore replaces it.
      if (!foldersOnly) for (const object of objects) entries.set(object.key.slice(prefix.length), object);
      for (const child of folders) entries.set(child.slice(prefix.length, -1), 'folder');
    }
    if (!exists) throw await this.whyNoFolder(folder);
    this.known.sawFolder(folder);
    for (const name of entries.keys()) if (!isName(name)) entries.delete(name);
    return entries;
  }

  async mkdir(key: string): Promise<void> {
    const isFree = key !== this.keys.root && this.known.wasJustFree(key);
    const [found] = await Promise.all([isFree ? undefined : this.find(key), this.requireKnownParent(key)]);
    if (found) throw taken(key);
    await this.mark(key);
    this.known.madeFolder(key);
  }

  async rmdir(key: string): Promise<void> {
    if (key === this.keys.root) throw new FsError('EPERM', 'The root cannot be removed');
    const contents = await this.firstKeys(key, 2);
    if (contents.length === 0) throw await this.whyNoFolder(key);
    if (contents.some((other) => other !== inside(key))) throw notEmpty(key);
    await this.bucket.remove(inside(key));
    this.known.sawNothing(key);
    await this.keepParent(key);
  }

  async unlink(key: string): Promise<void> {
    // By its version, or an SDK that repeats the request would remove what has been uploaded since.
    await this.bucket.remove(key, (await this.file(key)).version);
    await this.keepParent(key);
  }

  async requireRoomForUpload(key: string, exclusive: boolean): Promise<void> {
    const { known } = this;
    // Whoever has found a name taken, and now asks for a new one beside it, has made that one up.
    const isMadeUp = exclusive && known.wasJustAFileBeside(key) && !known.wasJustAFile(key) && !known.isFolder(key);
    const isReplacement = !exclusive && known.wasJustAFile(key);
    const isFine = key !== this.keys.root && (known.wasJustFree(key) || isReplacement || isMadeUp);
    const [found] = await Promise.all([isFine ? undefined : this.find(key), this.requireKnownParent(key)]);
    if (found === 'folder') throw isAFolder(key);
    if (found && exclusive) throw taken(key);
  }

  /** Resolves to whether a file is there already. */
  async requireRoomForFile(key: string): Promise<boolean> {
    const [found] = await Promise.all([this.find(key), this.requireParent(key)]);
    if (found === 'folder') throw isAFolder(key);
    return found !== undefined;
  }

  /** Resolves to whether an empty folder is there already. */
  async requireRoomForFolder(key: string): Promise<boolean> {
    const [contents, object] = await Promise.all([
      this.firstKeys(key, 2),
      this.bucket.head(key),
      this.requireParent(key),
    ]);
    if (object) throw notAFolder(key);
    if (contents.some((other) => other !== inside(key))) throw notEmpty(key);
    return contents.length > 0;
  }

  /** A folder without a marker would vanish with its last entry. The removal stands even if this fails. */
  async keepParent(removed: string): Promise<void> {
    const parent = parentOf(removed);
    await this.isFolder(parent)
      .then((remains) => (remains ? undefined : this.mark(parent)))
      .catch(ignore);
  }

  /** One listing of the names that begin with `key` usually shows both the object and the folder. */
  private async look(key: string): Promise<Found> {
    if (this.bucket.store.traits.listsAnyPrefix) {
      const { objects, folders, next } = await this.bucket.page(key, { shallow: true, pageSize: NEIGHBOURS });
      const names = [...folders, ...objects.map((object) => object.key)];
      if (names.includes(inside(key))) return 'folder';
      const isPastFolder = !next || objects.some((object) => object.key > inside(key));
      if (isPastFolder) return objects.find((object) => object.key === key);
    }
    const [isFolder, object] = await Promise.all([this.isFolder(key), this.bucket.head(key)]);
    return isFolder ? 'folder' : object;
  }

  private mark(folder: string): Promise<void> {
    return this.bucket.put({ key: inside(folder) }, NO_BYTES);
  }

  /** If somebody else has removed the folder since, the write brings it back. */
  private async requireKnownParent(key: string): Promise<void> {
    if (!this.known.isFolder(parentOf(key))) await this.requireParent(key);
  }

  private async requireParent(key: string): Promise<void> {
    if (key === this.keys.root) return;
    const parent = parentOf(key);
    const found = await this.find(parent);
    if (found !== 'folder') throw found ? notAFolder(parent) : missing(parent);
  }

  private async isFolder(key: string): Promise<boolean> {
    return key === this.keys.root || (await this.firstKeys(key, 1)).length > 0;
  }

  private async firstKeys(folder: string, count: number): Promise<string[]> {
    const keys: string[] = [];
    for await (const { objects } of this.bucket.pages(inside(folder), { pageSize: count })) {
      keys.push(...objects.map(({ key }) => key));
      if (keys.length >= count) break;
    }
    return keys;
  }

  private async whyNoFolder(key: string): Promise<FsError> {
    return (await this.bucket.head(key)) ? notAFolder(key) : missing(key);
  }
}

const isAFolder = (key: string): FsError => new FsError('EISDIR', `${key} is a folder`);
const notAFolder = (key: string): FsError => new FsError('ENOTDIR', `${key} is not a folder`);
const notEmpty = (key: string): FsError => new FsError('ENOTEMPTY', `${key} is not empty`);
