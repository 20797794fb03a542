import type { IFs } from 'memfs';
import type { FtpFileSystem } from '../api/file-system';
import { joinPaths, siblingPath } from '../support/paths';
import { CustomStorage } from './custom/custom-storage';
import { AdapterHabits } from './custom/habits';
import { StorageError, type Sink, type WriteRequest } from './storage';

/** A disk leaves a gap unallocated. In memory, a request of a few bytes would take all of it. */
const MOST_GROWTH = 16 * 1024 * 1024;
const FLAGS = { create: 'wx+', replace: 'w+', append: 'a+', resume: 'r+', patch: 'r+' };

/** A memfs volume is a custom file system that can also write at any position. */
export class MemoryStorage extends CustomStorage {
  constructor(
    private readonly volume: IFs & FtpFileSystem,
    private readonly folder: string,
  ) {
    super(volume, folder, { maxStatsAtOnce: 64, stallTimeout: 0, mayAwaitOpen: false }, new AdapterHabits());
    this.traits.canPatch = true;
  }

  override async open(path: string, request: WriteRequest): Promise<Sink> {
    if (!request.access) return super.open(path, request);
    const { volume } = this;
    const { method, hiddenName } = request;
    await this.checkWrite(path, request);
    const old = await this.find(path);
    if (old?.isDirectory) throw new StorageError('EISDIR', `${path} is a folder`);
    if (old && method === 'create') throw new StorageError('EEXIST', `${path} exists`);
    const file = joinPaths(this.folder, hiddenName ? siblingPath(path, hiddenName) : path);
    const fd = await attempt(() => volume.openSync(file, method === 'patch' && !old ? 'w+' : FLAGS[method], 0o644));
    const size = (): number => volume.fstatSync(fd).size;
    const resize = (to: number): void => {
      if (to - size() > MOST_GROWTH) throw new StorageError('EFBIG', 'A gap in memory can have at most 16 MiB');
      volume.ftruncateSync(fd, to);
    };
    let closing: Promise<void> | undefined;
    const close = (cutAt?: number): Promise<void> =>
      (closing ??= attempt(() => {
        if (cutAt !== undefined) resize(cutAt);
        volume.closeSync(fd);
      }));
    return {
      offset: size(),
      write: (batch, wanted) =>
        attempt(() => {
          const bytes = Buffer.concat(batch);
          const position = method === 'append' ? size() : (wanted ?? size());
          if (position > size()) resize(position);
          volume.writeSync(fd, bytes, 0, bytes.length, position);
        }),
      read: (target, position) =>
        attempt(() => (position < size() ? volume.readSync(fd, target, 0, target.length, position) : 0)),
      resize: (to) => attempt(() => resize(to)),
      close: () => close(),
      abort: (_reason, cutAt) => close(cutAt),
    };
  }
}

function attempt<Result>(work: () => Result): Promise<Result> {
  try {
    return Promise.resolve(work());
  } catch (error) {
    return Promise.reject(StorageError.from(error));
  }
}
