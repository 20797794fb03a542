import { posix, sep } from 'node:path';
import { joinPaths } from '../../support/paths';
import { offsetPastEnd, requireMethod, StorageError } from '../storage';
import type { Directory, FileInfo, Sink, Source, Storage, Traits, Version, WriteRequest } from '../storage';
import { toFsError } from './errors';
import { ObjectSink } from './object-sink';
import { ObjectSource } from './object-source';
import { rename } from './rename';
import type { StoredObject } from './store';
import type { Tree } from './tree';

/** The objects below one root, as files. */
export class ObjectStorage implements Storage {
  readonly traits: Traits;

  constructor(
    private readonly tree: Tree,
    private readonly root: string,
  ) {
    this.traits = { isAtomic: true, canCreate: tree.bucket.store.traits.hasConditionalWrites };
  }

  identify(path: string): { home: object; key: string } {
    const { bucket, keys } = this.tree;
    const key = posix.join('/', keys.root, posix.join('/', joinPaths(this.root, path).replaceAll(sep, '/')));
    return { home: bucket.shared.identityOf(bucket.store.name), key };
  }

  urlOf(path: string): string {
    const { scheme, name } = this.tree.bucket.store;
    return `${scheme}://${name}${this.identify(path).key}`;
  }

  find(path: string): Promise<FileInfo | undefined> {
    return this.at(path, (key) => this.tree.find(key).then((found) => found && toFileInfo(found)));
  }

  findVersion(path: string): Promise<Version | undefined> {
    return this.at(path, async (key) => {
      const object = await this.tree.bucket.head(key);
      if (object) this.tree.known.sawFile(key);
      return object && { size: object.size, tag: object.writeId };
    });
  }

  stat(path: string): Promise<FileInfo> {
    return this.at(path, (key) => this.tree.stat(key).then(toFileInfo));
  }

  async list(path: string, foldersOnly = false): Promise<Directory> {
    const entries = await this.at(path, (key) => this.tree.list(key, foldersOnly));
    return {
      names: [...entries.keys()],
      describe: (names) => Promise.resolve(names.map((name) => ({ name, info: toFileInfo(entries.get(name)) }))),
    };
  }

  mkdir(path: string): Promise<void> {
    return this.at(path, (key) => this.tree.mkdir(key));
  }

  rmdir(path: string): Promise<void> {
    return this.at(path, (key) => this.tree.rmdir(key));
  }

  unlink(path: string): Promise<void> {
    return this.at(path, (key) => this.tree.unlink(key));
  }

  rename(from: string, to: string): Promise<void> {
    return this.at(from, (key) => rename(this.tree, key, this.tree.keys.of(joinPaths(this.root, to))));
  }

  /** Finds the object. Each source that the result opens reads that very version. */
  pin(path: string): Promise<{ size: number; readFrom(start: number): Source }> {
    return this.at(path, async (key) => {
      const object = await this.tree.file(key);
      return { size: object.size, readFrom: (start) => new ObjectSource(this.tree.bucket, object, start) };
    });
  }

  async read(path: string, start: number): Promise<Source> {
    const pinned = await this.pin(path);
    if (start > pinned.size) throw offsetPastEnd();
    return pinned.readFrom(start);
  }

  checkWrite(_path: string, request: WriteRequest): Promise<void> {
    return Promise.resolve().then(() => requireMethod(this.traits, request));
  }

  async open(path: string, request: WriteRequest): Promise<Sink> {
    requireMethod(this.traits, request);
    const exclusive = request.method === 'create' && this.traits.canCreate === true;
    return this.at(path, async (key) => {
      await this.tree.requireRoomForUpload(key, exclusive);
      return new ObjectSink(this.tree, { key, exclusive }, request.onError);
    });
  }

  private async at<Result>(path: string, action: (key: string) => Promise<Result>): Promise<Result> {
    try {
      return await action(this.tree.keys.of(joinPaths(this.root, path)));
    } catch (error) {
      throw StorageError.from(toFsError(this.tree.bucket.store, error));
    }
  }
}

function toFileInfo(found: StoredObject | 'folder' | undefined): FileInfo {
  if (typeof found !== 'object') return { isDirectory: true, size: 0, mode: 0o755, modified: 0 };
  return { isDirectory: false, size: found.size, mode: 0o644, modified: found.modified?.getTime() ?? 0 };
}
