import { posix, sep } from 'node:path';
import { joinPaths } from '../../support/paths';
import { randomToken } from '../../support/random';
import { offsetPastEnd, requireMethod } from '../storage';
import type { Directory, FileInfo, Sink, Source, Storage, Traits, Version, WriteRequest } from '../storage';
import { FsError, isAFolder, missing, notAFolder, notEmpty, taken } from './errors';
import { checkKey, inside, isName } from './keys';
import { ObjectSink } from './object-sink';
import { ObjectSource } from './object-source';
import { rename } from './rename';
import type { Found, Tree } from './tree';

/** The objects below one root, as files that follow the rules of a disk. */
export class ObjectStorage implements Storage {
  readonly traits: Traits;

  constructor(
    private readonly tree: Tree,
    private readonly root: string,
  ) {
    this.traits = { isAtomic: true, canCreate: !tree.bucket.store.traits.refusesConditions };
  }

  identify(path: string): { home: object; key: string } {
    return { home: this.tree.bucket.identity, key: `/${this.uncheckedKeyOf(path)}` };
  }

  urlOf(path: string): string {
    const { scheme, name } = this.tree.bucket.store;
    return `${scheme}://${name}/${this.uncheckedKeyOf(path)}`;
  }

  async find(path: string): Promise<FileInfo | undefined> {
    const found = await this.tree.find(this.keyOf(path));
    return found && toFileInfo(found);
  }

  async findVersion(path: string): Promise<Version | undefined> {
    const key = this.keyOf(path);
    const object = await this.tree.bucket.head(key);
    if (object) this.tree.known.saw(key, 'file');
    return object && { size: object.size, tag: object.writeId };
  }

  async stat(path: string): Promise<FileInfo> {
    const info = await this.find(path);
    if (!info) throw missing(this.keyOf(path));
    return info;
  }

  async list(path: string, foldersOnly = false): Promise<Directory> {
    const key = this.keyOf(path);
    const prefix = inside(key);
    const entries = new Map<string, Found>();
    let exists = key === this.tree.root;
    for await (const { objects, folders } of this.tree.bucket.pages(prefix, { shallow: true })) {
      exists ||= objects.length + folders.length > 0;
      // An object sorts before the folder of the same name, which therefore replaces it.
      if (!foldersOnly) for (const object of objects) entries.set(object.key.slice(prefix.length), object);
      for (const folder of folders) entries.set(folder.slice(prefix.length, -1), 'folder');
    }
    if (!exists) throw await this.whyNoFolder(key);
    this.tree.known.sawFolder(key);
    return {
      names: [...entries.keys()].filter(isName),
      describe: (names) => Promise.resolve(names.map((name) => ({ name, info: toFileInfo(entries.get(name)) }))),
    };
  }

  async mkdir(path: string): Promise<void> {
    const key = this.keyOf(path);
    if (await this.tree.findBeforeWrite(key, this.tree.known.wasJustFree(key))) throw taken(key);
    await this.tree.mark(key);
    this.tree.known.saw(key, 'empty');
  }

  async rmdir(path: string): Promise<void> {
    const key = this.keyOf(path);
    if (key === this.tree.root) throw new FsError('EPERM', 'The root cannot be removed');
    const contents = await this.tree.firstKeys(key, 2);
    if (contents.length === 0) throw await this.whyNoFolder(key);
    if (contents.some((other) => other !== inside(key))) throw notEmpty(key);
    await this.tree.bucket.remove(inside(key));
    this.tree.known.saw(key, 'nothing');
    await this.tree.keepParent(key);
  }

  async unlink(path: string): Promise<void> {
    const key = this.keyOf(path);
    // By its version, or an SDK that repeats the request would remove what has been uploaded since.
    await this.tree.bucket.remove(key, (await this.tree.requireFile(key)).version);
    await this.tree.keepParent(key);
  }

  async rename(from: string, to: string): Promise<void> {
    await rename(this.tree, this.keyOf(from), this.keyOf(to));
  }

  /** Finds the object. Each source that the result opens reads that very version. */
  async pin(path: string): Promise<{ size: number; readFrom(start: number): Source }> {
    const object = await this.tree.requireFile(this.keyOf(path));
    return { size: object.size, readFrom: (start) => new ObjectSource(this.tree.bucket, object, start) };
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
    const key = this.keyOf(path);
    const exclusive = request.method === 'create' && this.traits.canCreate === true;
    const found = await this.tree.findBeforeWrite(key, this.tree.known.allowsUpload(key, exclusive));
    if (found === 'folder') throw isAFolder(key);
    if (found && exclusive) throw taken(key);
    const write = { key, exclusive, id: randomToken(32) };
    return new ObjectSink(this.tree.bucket, write, () => this.tree.known.wrote(key), request.onError);
  }

  private async whyNoFolder(key: string): Promise<FsError> {
    return (await this.tree.bucket.head(key)) ? notAFolder(key) : missing(key);
  }

  private keyOf(path: string): string {
    const key = this.uncheckedKeyOf(path);
    if (key) checkKey(this.tree.bucket.store, key);
    return key;
  }

  /** `..` stops at the root, as on a disk. */
  private uncheckedKeyOf(path: string): string {
    const relative = posix.resolve('/', joinPaths(this.root, path).replaceAll(sep, '/')).slice(1);
    return relative ? inside(this.tree.root) + relative : this.tree.root;
  }
}

function toFileInfo(found: Found): FileInfo {
  if (typeof found !== 'object') return { isDirectory: true, size: 0, mode: 0o755, modified: 0 };
  return { isDirectory: false, size: found.size, mode: 0o644, modified: found.modified?.getTime() ?? 0 };
}
