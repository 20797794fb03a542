// An object store with the shape of Node's `fs`, for programs that call or wrap it. The server uses the storage behind it.
import { Readable, Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { finished } from 'node:stream/promises';
import type { FsCallback, FtpDirectoryEntry, FtpFeatures, FtpFileSystem, FtpStats } from '../../api/file-system';
import { registerFace } from '../../storage/back-ends';
import { Bucket } from '../../storage/object/bucket';
import { FsError } from '../../storage/object/errors';
import { rootKey } from '../../storage/object/keys';
import { ObjectStorage } from '../../storage/object/object-storage';
import type { Tuning } from '../../storage/object/options';
import type { ObjectStore } from '../../storage/object/store';
import { Tree } from '../../storage/object/tree';
import { StorageError, type FileInfo, type Sink, type Source } from '../../storage/storage';
import { nextTick } from '../../support/clock';
import { ignore } from '../../support/errors';

type Pinned = Awaited<ReturnType<ObjectStorage['pin']>>;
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

export function createObjectFileSystem(
  store: ObjectStore,
  client: object,
  prefix: string | undefined,
  tuning: Required<Tuning>,
): ObjectFileSystem {
  const tree = new Tree(new Bucket(store, tuning, client), rootKey(store, prefix));
  const storage = new ObjectStorage(tree, '/');
  const exclusiveWrites = storage.traits.canCreate;

  const createWriteStream: ObjectFileSystem['createWriteStream'] = (path, { flags = 'w', start = 0 } = {}) =>
    toWritable(async (onError) => {
      if (start > 0 || flags === 'r+') throw new FsError('ESPIPE', 'An object cannot be written from a position');
      const method = flags === 'w' ? 'replace' : flags === 'wx' && exclusiveWrites && 'create';
      if (!method) throw new FsError('ENOTSUP', `An object cannot be written with the flag ${flags}`);
      return storage.open(path, { method, start, onError });
    });
  const createReadStream: ObjectFileSystem['createReadStream'] = (path, { fd, start = 0 } = {}) =>
    toReadable(async () => {
      const isPinned = typeof fd === 'object' && fd !== null && 'readFrom' in fd;
      return (isPinned ? (fd as Pinned) : await storage.pin(path ?? '')).readFrom(start);
    });
  const readdir = async (path: string): Promise<string[]> => (await storage.list(path)).names;
  const readdirStats = async (path: string): Promise<FtpDirectoryEntry[]> => {
    const folder = await storage.list(path);
    return (await folder.describe(folder.names)).map(({ name, info }) => ({ name, stats: toStats(info) }));
  };
  const refuseOpen = (): Promise<never> =>
    Promise.reject(new FsError('ENOTSUP', 'An object can be opened only for reading'));

  const methods: Omit<ObjectFileSystem, 'ftpFeatures'> = {
    createReadStream,
    createWriteStream,
    stat: (path, callback) => answer(callback, storage.stat(path).then(toStats)),
    readdirStats: (path, callback) => answer(callback, readdirStats(path)),
    readdir: (path, callback) => answer(callback, readdir(path)),
    mkdir: (path, ...rest) => answer(rest.length === 1 ? rest[0] : rest[1], storage.mkdir(path)),
    rmdir: (path, callback) => answer(callback, storage.rmdir(path)),
    unlink: (path, callback) => answer(callback, storage.unlink(path)),
    rename: (from, to, callback) => answer(callback, storage.rename(from, to)),
    open: (path, flags, callback) => answer(callback, flags === 'r' ? storage.pin(path) : refuseOpen()),
    close: (_fd, callback) => answer(callback, Promise.resolve()),
    readFile: (path, callback) => answer(callback, buffer(createReadStream(path))),
    writeFile(path, data, ...rest) {
      const [{ flag }, callback] = rest.length === 1 ? [{ flag: 'w' }, rest[0]] : rest;
      answer(callback, finished(createWriteStream(path, { flags: flag }).end(data)));
    },
  };
  const features = { readFrom: true, append: false, exclusiveWrites, atomicWrites: true, readdirStats: true };
  registerFace(methods, (root) => new ObjectStorage(tree, root));
  // Not enumerable, so a wrapper that spreads this object to restrict it does not inherit ways around itself.
  return Object.defineProperty(methods, 'ftpFeatures', { value: features }) as ObjectFileSystem;
}

/** On a tick of its own, so that a callback which throws is not swallowed by the promise. */
function answer<Result>(callback: FsCallback<Result>, work: Promise<Result>): void {
  work.then(
    (result) => nextTick(callback, null, result),
    (error: unknown) => nextTick(callback, unwrap(error)),
  );
}

const unwrap = (error: unknown): Error => (error instanceof StorageError ? error.cause : error) as Error;

function toStats({ isDirectory, size, modified }: FileInfo): FtpStats {
  return { isDirectory: () => isDirectory, size, ...(modified > 0 && { mtime: new Date(modified) }) };
}

function toReadable(open: () => Promise<Source>): Readable {
  let source: Source | undefined;
  async function* chunks(): AsyncGenerator<Buffer> {
    try {
      source = await open();
      if (!stream.destroyed) for await (const batch of source.batches()) yield* batch;
    } catch (error) {
      if (!stream.destroyed) throw unwrap(error);
    }
  }
  const stream = Readable.from(chunks(), { objectMode: false });
  const destroy = stream._destroy.bind(stream);
  stream._destroy = (...args) => {
    // The generator would hear of it only after a request that may be hanging.
    source?.close();
    destroy(...args);
  };
  return stream;
}

/** It is `pending` until `ready`, as an `fs.WriteStream` is, so that a path can be refused before any data is taken. */
function toWritable(open: (onError: (error: Error) => void) => Promise<Sink>): Writable {
  const opening = open((error) => stream.destroy(unwrap(error)));
  const use = (action: (sink: Sink) => unknown, done: FsCallback<unknown>): void => answer(done, opening.then(action));
  const stream: Writable = new Writable({
    construct: (done) => use(() => Object.assign(stream, { pending: false }).emit('ready'), done),
    write: (chunk: Buffer, _encoding, done) => use((sink) => sink.write([chunk]), done),
    final: (done) => use((sink) => sink.close(), done),
    destroy(error, done) {
      const aborting = opening.then((sink) => sink.abort(error ?? new Error()), ignore);
      answer((failure) => done(failure ?? error), aborting);
    },
  });
  opening.catch(ignore);
  return Object.assign(stream, { pending: true });
}
