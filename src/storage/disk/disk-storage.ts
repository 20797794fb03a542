import fs from 'node:fs';
import { sep } from 'node:path';
import { collect } from '../../support/batches';
import { errorCode, ignore } from '../../support/errors';
import { isMissing, offsetPastEnd, StorageError, unlessMissing, UNREADABLE } from '../storage';
import type { Directory, Entry, FileInfo, Replacement, Sink, Source } from '../storage';
import type { Storage, StorageOptions, Traits, WriteMode } from '../storage';
import { disk, requireRegularFile } from './calls';
import { Confinement } from './confinement';
import { DiskSink } from './disk-sink';
import { DiskSource, ReadBudget } from './disk-source';
import { examineTarget, openInPlace, openStaged } from './open-for-writing';
import { replaceRevocably } from './replace';
import { TreeLock } from './tree-lock';

const { O_RDONLY, O_NONBLOCK } = fs.constants;
/** Absent on Windows. */
const { O_NOFOLLOW = 0 } = fs.constants as { O_NOFOLLOW?: number };

const TRAITS: Traits = {
  canSetModified: true,
  canChmod: true,
  canAppend: true,
  canStage: true,
  isAtomic: false,
  keepsNothing: false,
  opensLazily: false,
};

/** The real disk, as one server uses it. */
export class Disk {
  readonly lock = new TreeLock();
  readonly readBudget = new ReadBudget();

  constructor(readonly options: StorageOptions) {}

  below(root: string): Storage {
    return new DiskStorage(root, this);
  }
}

class DiskStorage implements Storage {
  readonly traits = TRAITS;
  private readonly confinement: Confinement;

  constructor(
    private readonly root: string,
    private readonly shared: Disk,
  ) {
    this.confinement = new Confinement(root, shared.options.followSymlinks);
  }

  makeRoot(): Promise<void> {
    return disk.mkdirWithParents(this.root || sep);
  }

  async stat(path: string): Promise<FileInfo> {
    return toFileInfo(await this.onTarget(path, disk.stat));
  }

  find(path: string): Promise<FileInfo | undefined> {
    return unlessMissing(this.stat(path));
  }

  async list(path: string): Promise<Directory> {
    return {
      names: await this.onTarget(path, disk.readdir),
      describe: (names) => this.onTarget(path, (directory) => this.describe(directory, names)),
    };
  }

  mkdir(path: string): Promise<void> {
    return this.onEntry(path, (entry) => disk.mkdir(entry, 0o755));
  }

  rmdir(path: string): Promise<void> {
    return this.onEntry(path, disk.rmdir);
  }

  unlink(path: string): Promise<void> {
    return this.onEntry(path, disk.unlink);
  }

  async rename(from: string, to: string): Promise<void> {
    const move = async (): Promise<void> =>
      disk.rename(await this.confinement.entry(from), await this.confinement.entry(to));
    const wasPlainFile = await this.onEntry(from, async (entry) => {
      const isFile = (await disk.lstat(entry)).isFile();
      if (isFile) await move();
      return isFile;
    });
    if (wasPlainFile) return;
    await this.shared.lock.reshape(async () => {
      await refuseFolderOntoFile(await this.confinement.entry(from), await this.confinement.entry(to));
      await move();
    });
  }

  replace(from: string, to: string): Promise<Replacement | undefined> {
    return this.onEntry(from, async (entry) => replaceRevocably(entry, await this.confinement.entry(to)));
  }

  setModified(path: string, time: Date): Promise<void> {
    return this.onTarget(path, (target) => disk.utimes(target, time));
  }

  chmod(path: string, mode: number): Promise<void> {
    return this.onTarget(path, (target) => disk.chmod(target, mode));
  }

  async read(path: string, start: number): Promise<Source> {
    const fd = await this.onEntry(path, (entry) => this.openForReading(entry));
    try {
      const { size } = requireRegularFile(await disk.fstat(fd));
      if (start > size) throw offsetPastEnd();
      return new DiskSource(fd, start, size, this.shared.readBudget);
    } catch (error) {
      await disk.close(fd).catch(ignore);
      throw error;
    }
  }

  async readFile(path: string): Promise<Buffer> {
    const source = await this.read(path, 0);
    return collect(source.batches()).finally(() => source.close());
  }

  async checkWrite(path: string, mode: WriteMode): Promise<void> {
    await this.onEntry(path, (entry) => examineTarget(this.confinement, entry, mode));
  }

  async write(path: string, mode: WriteMode): Promise<Sink> {
    // An append stays in place: on a copy, the later of two appends would undo the earlier.
    const open = mode.staged && !mode.append ? openStaged : openInPlace;
    const file = await this.onEntry(path, (entry) => open(this.confinement, entry, mode));
    return new DiskSink(file, { mode, fsync: this.shared.options.fsyncUploads, lock: this.shared.lock });
  }

  writeWhole(path: string, mode: WriteMode): Promise<Sink> {
    return this.write(path, mode);
  }

  private onTarget<Result>(path: string, work: (target: string) => Promise<Result>): Promise<Result> {
    return this.shared.lock.use(async () => work(await this.confinement.target(path)));
  }

  private onEntry<Result>(path: string, work: (entry: string) => Promise<Result>): Promise<Result> {
    return this.shared.lock.use(async () => work(await this.confinement.entry(path)));
  }

  /** O_NONBLOCK, or opening a FIFO would wait for a writer. */
  private async openForReading(entry: string): Promise<number> {
    const flags = O_RDONLY | O_NONBLOCK | O_NOFOLLOW;
    try {
      if (O_NOFOLLOW) return await disk.open(entry, flags);
    } catch (error) {
      // It is a link. FreeBSD says so with EMLINK.
      if (errorCode(error) !== 'ELOOP' && errorCode(error) !== 'EMLINK') throw error;
    }
    return disk.open(await this.confinement.follow(entry), flags);
  }

  /** Plain callbacks, all in flight at once: a promise for each entry would double the cost of a listing. */
  private describe(directory: string, names: string[]): Promise<Entry[]> {
    return new Promise((resolve) => {
      const entries = Array<Entry | undefined>(names.length);
      let pending = names.length;
      const record = (index: number, name: string, info: FileInfo | undefined): void => {
        entries[index] = info && { name, info };
        if (--pending === 0) resolve(entries.filter((entry) => entry !== undefined));
      };
      if (pending === 0) resolve([]);
      names.forEach((name, index) => {
        const path = directory + sep + name;
        fs.lstat(path, (error, stats) => {
          if (error) record(index, name, isMissing(error) ? undefined : UNREADABLE);
          else if (stats.isSymbolicLink()) void this.describeLink(path).then((info) => record(index, name, info));
          else record(index, name, toFileInfo(stats));
        });
      });
    });
  }

  private describeLink(path: string): Promise<FileInfo | undefined> {
    return this.confinement
      .follow(path)
      .then(disk.stat)
      .then(toFileInfo, () => undefined);
  }
}

/** Windows would destroy the file. */
async function refuseFolderOntoFile(from: string, to: string): Promise<void> {
  const obstacle = await unlessMissing(disk.lstat(to));
  if (obstacle && !obstacle.isDirectory() && (await disk.lstat(from)).isDirectory()) {
    throw new StorageError('ENOTDIR', `${to} is not a folder`);
  }
}

function toFileInfo(stats: fs.Stats): FileInfo {
  const { size, mode, mtimeMs, uid, gid } = stats;
  return { isDirectory: stats.isDirectory(), size, mode: mode & 0o777, modified: mtimeMs, uid, gid };
}
