import type { FtpDirectoryEntry, FtpStats } from '../../api/file-system';
import { ignore } from '../../support/errors';
import { FsError } from './errors';
import { inside, isName, parentOf, type Keys } from './keys';
import type { ObjectStore, StoredObject } from './store';

const NO_BYTES = Buffer.alloc(0);

/** Folders, and the rules of a disk, over a store that has only keys. */
export class Tree {
  constructor(
    readonly store: ObjectStore,
    readonly keys: Keys,
  ) {}

  /** Where a name is both an object and a folder, the folder wins. */
  async find(key: string): Promise<StoredObject | 'folder' | undefined> {
    if (key === this.keys.root) return 'folder';
    const [isFolder, object] = await Promise.all([this.isFolder(key), this.store.head(key)]);
    return isFolder ? 'folder' : object;
  }

  async stat(key: string): Promise<FtpStats> {
    const found = await this.find(key);
    if (!found) throw missing(key);
    return toStats(found);
  }

  async file(key: string): Promise<StoredObject> {
    const object = key === this.keys.root ? undefined : await this.store.head(key);
    if (object) return object;
    throw (await this.isFolder(key)) ? isAFolder(key) : missing(key);
  }

  async list(folder: string): Promise<FtpDirectoryEntry[]> {
    const prefix = inside(folder);
    const entries = new Map<string, FtpStats>();
    for await (const { objects, folders } of this.store.list(prefix, { shallow: true })) {
      // An object sorts before the folder of the same name, which therefore replaces it.
      for (const object of objects) entries.set(object.key.slice(prefix.length), toStats(object));
      for (const child of folders) entries.set(child.slice(prefix.length, -1), toStats('folder'));
    }
    if (entries.size === 0 && folder !== this.keys.root) throw await this.whyNoFolder(folder);
    return Array.from(entries, ([name, stats]) => ({ name, stats })).filter(({ name }) => isName(name));
  }

  async mkdir(key: string): Promise<void> {
    const [found] = await Promise.all([this.find(key), this.requireParent(key)]);
    if (found) throw new FsError('EEXIST', `${key} exists`);
    await this.mark(key);
  }

  async rmdir(key: string): Promise<void> {
    if (key === this.keys.root) throw new FsError('EPERM', 'The root cannot be removed');
    const contents = await this.firstKeys(key, 2);
    if (contents.length === 0) throw await this.whyNoFolder(key);
    if (contents.some((other) => other !== inside(key))) throw notEmpty(key);
    await this.store.remove(inside(key));
    await this.keepParent(key);
  }

  async unlink(key: string): Promise<void> {
    await this.file(key);
    await this.store.remove(key);
    await this.keepParent(key);
  }

  async requireRoomForFile(key: string): Promise<void> {
    const [isFolder] = await Promise.all([this.isFolder(key), this.requireParent(key)]);
    if (isFolder) throw isAFolder(key);
  }

  async requireRoomForFolder(key: string): Promise<void> {
    const [contents, object] = await Promise.all([
      this.firstKeys(key, 2),
      this.store.head(key),
      this.requireParent(key),
    ]);
    if (object) throw notAFolder(key);
    if (contents.some((other) => other !== inside(key))) throw notEmpty(key);
  }

  mark(folder: string): Promise<void> {
    return this.store.put(inside(folder), NO_BYTES, {});
  }

  /** A folder without a marker would vanish with its last entry. The removal stands even if this fails. */
  async keepParent(removed: string): Promise<void> {
    const parent = parentOf(removed);
    await this.isFolder(parent)
      .then((remains) => (remains ? undefined : this.mark(parent)))
      .catch(ignore);
  }

  private async requireParent(key: string): Promise<void> {
    const parent = parentOf(key);
    if (key !== this.keys.root && !(await this.isFolder(parent))) throw await this.whyNoFolder(parent);
  }

  private async isFolder(key: string): Promise<boolean> {
    return key === this.keys.root || (await this.firstKeys(key, 1)).length > 0;
  }

  private async firstKeys(folder: string, count: number): Promise<string[]> {
    const keys: string[] = [];
    for await (const { objects } of this.store.list(inside(folder), { pageSize: count })) {
      keys.push(...objects.map(({ key }) => key));
      if (keys.length >= count) break;
    }
    return keys;
  }

  private async whyNoFolder(key: string): Promise<FsError> {
    return (await this.store.head(key)) ? notAFolder(key) : missing(key);
  }
}

function toStats(found: StoredObject | 'folder'): FtpStats {
  if (found === 'folder') return { isDirectory: () => true, size: 0 };
  return { isDirectory: () => false, size: found.size, mtime: found.modified };
}

export const missing = (key: string): FsError => new FsError('ENOENT', `${key} does not exist`);
const isAFolder = (key: string): FsError => new FsError('EISDIR', `${key} is a folder`);
const notAFolder = (key: string): FsError => new FsError('ENOTDIR', `${key} is not a folder`);
const notEmpty = (key: string): FsError => new FsError('ENOTEMPTY', `${key} is not empty`);
