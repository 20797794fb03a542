import type { Readable, Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { finished } from 'node:stream/promises';
import type { FsCallback, FtpDirectoryEntry, FtpFeatures, FtpFileSystem } from '../../api/file-system';
import { homes } from '../../support/own-adapters';
import { nextTick } from '../../support/clock';
import { Bucket } from './bucket';
import { DownloadStream } from './download-stream';
import { FsError, toFsError } from './errors';
import { Keys } from './keys';
import type { Tuning } from './options';
import { rename } from './rename';
import { Shared } from './shared';
import type { ObjectStore, StoredObject } from './store';
import { Tree } from './tree';
import { UploadStream, type UploadTarget } from './upload-stream';

type WithOptions<Options> = [callback: FsCallback] | [options: Options, callback: FsCallback];

export interface ObjectFileSystem extends FtpFileSystem {
  readonly ftpFeatures: FtpFeatures;
  mkdir(path: string, ...rest: WithOptions<number>): void;
  readdirStats(path: string, callback: FsCallback<FtpDirectoryEntry[]>): void;
  createReadStream(path: string | null, options?: { fd?: unknown; start?: number }): Readable;
  createWriteStream(path: string, options?: { flags?: string; start?: number }): Writable;
  readFile(path: string, callback: FsCallback<Buffer>): void;
  writeFile(path: string, data: Buffer | string, ...rest: WithOptions<{ flag?: string }>): void;
}

/** What `open` gives. It holds nothing open: it remembers which version to read. */
class OpenFile {
  constructor(readonly object: StoredObject) {}
}

export function createObjectFileSystem(
  store: ObjectStore,
  client: object,
  prefix: string | undefined,
  tuning: Required<Tuning>,
): ObjectFileSystem {
  const keys = new Keys(store, prefix);
  const bucket = new Bucket(store, tuning, Shared.of(client));
  const tree = new Tree(bucket, keys);

  function answer<Result>(callback: FsCallback<Result>, action: () => Result | Promise<Result>): void {
    // On a tick of its own, so that a callback which throws is not swallowed by the promise.
    new Promise<Result>((resolve) => resolve(action())).then(
      (result) => nextTick(callback, null, result),
      (error: unknown) => nextTick(callback, toFsError(store, error)),
    );
  }

  async function admitUpload(path: string, flags: string, start: number): Promise<UploadTarget> {
    if (start > 0 || flags === 'r+') throw new FsError('ESPIPE', 'An object cannot be written from a position');
    const exclusive = flags === 'wx' && store.traits.hasConditionalWrites;
    if (flags !== 'w' && !exclusive) throw new FsError('ENOTSUP', `An object cannot be written with the flag ${flags}`);
    const key = keys.of(path);
    await tree.requireRoomForUpload(key, exclusive);
    return { key, exclusive, onStored: () => tree.known.wrote(key) };
  }

  const createWriteStream: ObjectFileSystem['createWriteStream'] = (path, { flags = 'w', start = 0 } = {}) =>
    new UploadStream(bucket, () => admitUpload(path, flags, start));

  const createReadStream: ObjectFileSystem['createReadStream'] = (path, { fd, start = 0 } = {}) =>
    new DownloadStream(
      bucket,
      async () => (fd instanceof OpenFile ? fd.object : tree.file(keys.of(path ?? ''))),
      start,
    );

  const methods: Omit<ObjectFileSystem, 'ftpFeatures'> = {
    createReadStream,
    createWriteStream,
    stat: (path, callback) => answer(callback, () => tree.stat(keys.of(path))),
    readdirStats: (path, callback) => answer(callback, () => tree.list(keys.of(path))),
    readdir: (path, callback) => answer(callback, async () => (await tree.list(keys.of(path))).map(({ name }) => name)),
    mkdir: (path, ...rest) => answer(rest.length === 1 ? rest[0] : rest[1], () => tree.mkdir(keys.of(path))),
    rmdir: (path, callback) => answer(callback, () => tree.rmdir(keys.of(path))),
    unlink: (path, callback) => answer(callback, () => tree.unlink(keys.of(path))),
    rename: (from, to, callback) => answer(callback, () => rename(tree, keys.of(from), keys.of(to))),
    open: (path, flags, callback) =>
      answer(callback, async () => {
        if (flags !== 'r') throw new FsError('ENOTSUP', 'An object can be opened only for reading');
        return new OpenFile(await tree.file(keys.of(path)));
      }),
    close: (_fd, callback) => answer(callback, () => undefined),
    readFile: (path, callback) => answer(callback, () => buffer(createReadStream(path))),
    writeFile(path, data, ...rest) {
      const [{ flag }, callback] = rest.length === 1 ? [{ flag: 'w' }, rest[0]] : rest;
      answer(callback, () => finished(createWriteStream(path, { flags: flag }).end(data)));
    },
  };

  const features: FtpFeatures = {
    readFrom: true,
    append: false,
    exclusiveWrites: store.traits.hasConditionalWrites,
    atomicWrites: true,
    readdirStats: true,
  };
  homes.set(methods, { store: bucket.shared.identityOf(store.name), prefix: keys.root });
  // Not enumerable, so a wrapper that spreads this object to restrict it does not inherit ways around itself.
  return Object.defineProperty(methods, 'ftpFeatures', { value: features }) as ObjectFileSystem;
}
