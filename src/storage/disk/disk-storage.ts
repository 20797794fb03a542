import nodeFs from 'node:fs';
import nativePath from 'node:path';
import { isBytes } from '../../support/batches';
import { ignore } from '../../support/errors';
import { DISK_IGNORES_CASE, joinPaths, siblingPath } from '../../support/paths';
import { newHiddenName } from '../hidden-names';
import { LargeFolders } from '../large-folders';
import { StorageError, unlessMissing } from '../storage';
import type { Directory, Entry, FileInfo, Sink, Source, Storage, StorageOptions, WriteRequest } from '../storage';
import { disk } from './calls';
import { Confinement, type Borders, type LinkRules } from './confinement';
import { DiskSink } from './disk-sink';
import { DiskSource } from './disk-source';
import { InfoTable } from './info-table';
import { JobRunner } from './job-runner';
import { ReadBuffers } from './read-buffers';
import { TreeLock } from './tree-lock';

/** Other jobs wait behind one that describes entries. */
const MOST_ENTRIES_IN_JOB = 512;
const ENTRIES_WORTH_A_JOB = 32;
/** On most file systems, a folder's own size grows by 20 to 40 bytes with each entry. */
const LARGE_FOLDER_BYTES = 256 * 1024;

const TRAITS = {
  canSetModified: true,
  canChmod: true,
  canAppend: true,
  canResume: true,
  canPatch: true,
  canCreate: true,
  canStage: true,
};

/** The real disk, as one server uses it. */
export class Disk {
  readonly lock = new TreeLock();
  readonly largeFolders = new LargeFolders();
  readonly readBuffers = new ReadBuffers();

  constructor(
    readonly options: StorageOptions,
    readonly runner = new JobRunner(),
  ) {}

  below(root: string, borders?: Borders): Storage {
    return new DiskStorage(
      root,
      { followSymlinks: this.options.followSymlinks, borders, offLimits: this.options.queue?.folder },
      this,
    );
  }
}

export function identifyOnDisk(path: string): { home: object; key: string } {
  const key = (nativePath.isAbsolute(path) ? path : nativePath.resolve(path)).replaceAll(nativePath.sep, '/');
  return { home: nodeFs, key: DISK_IGNORES_CASE ? key.normalize().toLowerCase() : key };
}

class DiskStorage implements Storage {
  readonly traits = TRAITS;
  private readonly confinement: Confinement;

  constructor(
    private readonly root: string,
    private readonly links: LinkRules,
    private readonly shared: Disk,
  ) {
    this.confinement = new Confinement(root, links);
  }

  identify(path: string): { home: object; key: string } {
    return identifyOnDisk(joinPaths(this.root, path));
  }

  /** It is spelt as an upload to this path would spell it. */
  realPath(path: string): Promise<string> {
    return this.onEntry(path, async (entry) =>
      (await disk.lstat(entry)).isFile() ? entry : this.confinement.follow(entry),
    );
  }

  stat(path: string): Promise<FileInfo> {
    const { lock, runner } = this.shared;
    return lock.use(() => runner.run('stat', [this.root, this.links, path]));
  }

  find(path: string): Promise<FileInfo | undefined> {
    return unlessMissing(this.stat(path));
  }

  async list(path: string, foldersOnly = false): Promise<Directory> {
    const { largeFolders, runner } = this.shared;
    const { offLimits = '' } = this.links;
    const readNames = (): Promise<string[]> =>
      this.onTarget(path, async (folder) => {
        const all = await (foldersOnly ? readFolderNames(folder) : disk.readdir(folder));
        return folder === nativePath.dirname(offLimits)
          ? all.filter((name) => name !== nativePath.basename(offLimits))
          : all;
      });
    const { isDirectory, size } = await this.stat(path);
    const isLarge = isDirectory && size > LARGE_FOLDER_BYTES;
    if (isLarge) runner.expectLoad();
    const names = await (isLarge ? largeFolders.run('read', readNames) : readNames());
    return { names, describe: (some) => this.describe(path, some) };
  }

  mkdir(path: string): Promise<void> {
    return this.onEntry(path, (entry) => disk.mkdir(entry, 0o755));
  }

  rmdir(path: string): Promise<void> {
    return this.shared.lock.use(async () => disk.rmdir(await this.confinement.movableEntry(path)));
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
      await this.confinement.requireNoOffLimitsBelow(await this.confinement.entry(from));
      await refuseFolderOntoFile(await this.confinement.movableEntry(from), await this.confinement.movableEntry(to));
      await move();
    });
  }

  link(from: string, to: string): Promise<void> {
    return this.onEntry(from, async (entry) => disk.link(entry, await this.confinement.entry(to)));
  }

  setModified(path: string, time: Date): Promise<void> {
    return this.onTarget(path, (target) => disk.utimes(target, time));
  }

  chmod(path: string, mode: number): Promise<void> {
    return this.onTarget(path, async (target) => {
      await this.confinement.requireNoOffLimitsBelow(target);
      // Many clients set the mode of each upload, which must not cost a copy if it changes nothing.
      if (this.shared.options.queue && ((await disk.stat(target)).mode & 0o7777) === mode) return;
      await this.unshare(target, Infinity, false);
      await disk.chmod(target, mode);
    });
  }

  space(path: string): Promise<nodeFs.StatsFs> {
    return this.onTarget(path, disk.statfs);
  }

  async read(path: string, start: number): Promise<Source> {
    const { lock, runner, readBuffers } = this.shared;
    const file = await lock.use(() => runner.run('openToRead', [this.root, this.links, path, start]));
    if (!isBytes(file)) return new DiskSource(file.fd, start, file.size, readBuffers);
    const batches = file.length > 0 ? [[Buffer.from(file.buffer, file.byteOffset, file.length)]] : [];
    return { batches: () => batches, close: ignore };
  }

  checkWrite(path: string, { method, start }: WriteRequest): Promise<void> {
    const { lock, runner } = this.shared;
    return lock.use(() => runner.run('checkWrite', [this.root, this.links, path, { method, start }]));
  }

  async open(
    path: string,
    { method, start, hiddenName, access, needsVersion = false, flushes = false }: WriteRequest,
  ): Promise<Sink> {
    const { lock, runner, options } = this.shared;
    const write = { method, start, hiddenName, access, sparesLinks: options.queue !== undefined };
    const file = await lock.use(async () => {
      for (; ; write.sparesLinks = false) {
        const found = await runner.run('openToWrite', [this.root, this.links, path, write]);
        if ('fd' in found) return found;
        const keep = method === 'append' || method === 'patch' ? found.size : start;
        await this.unshare(found.shared, keep, method === 'append' || (method === 'resume' && keep === found.size));
      }
    });
    return new DiskSink(file, { needsVersion, fsync: flushes || options.fsyncUploads, runner });
  }

  /** Call before any change in place, which would otherwise reach the queue's and the program's links to the file. */
  private async unshare(file: string, keep: number, onlyGrows: boolean): Promise<void> {
    const unsharing = this.shared.options.queue?.unshare(
      file,
      keep,
      onlyGrows,
      siblingPath(file, newHiddenName('fragment', file)),
    );
    await unsharing?.catch((error: unknown) => Promise.reject(StorageError.from(error)));
  }

  private onTarget<Result>(path: string, work: (target: string) => Promise<Result>): Promise<Result> {
    return this.shared.lock.use(async () => work(await this.confinement.target(path)));
  }

  private onEntry<Result>(path: string, work: (entry: string) => Promise<Result>): Promise<Result> {
    return this.shared.lock.use(async () => work(await this.confinement.entry(path)));
  }

  private async describe(path: string, names: string[]): Promise<Entry[]> {
    const { lock, runner } = this.shared;
    const batches: Entry[][] = [];
    for (let start = 0; start < names.length; start += MOST_ENTRIES_IN_JOB) {
      const some = names.slice(start, start + MOST_ENTRIES_IN_JOB);
      const weight = some.length / ENTRIES_WORTH_A_JOB;
      const rows = await lock.use(() => runner.run('describe', [this.root, this.links, path, some], weight));
      batches.push(new InfoTable(rows).toEntries(some));
    }
    return ([] as Entry[]).concat(...batches);
  }
}

/** Reads a few entries at a time, so that the names of the files never pile up in memory. A link may lead to a folder. */
async function readFolderNames(path: string): Promise<string[]> {
  const names: string[] = [];
  for await (const entry of await disk.opendir(path)) if (!entry.isFile()) names.push(entry.name);
  return names;
}

/** Windows would destroy the file. */
async function refuseFolderOntoFile(from: string, to: string): Promise<void> {
  const obstacle = await unlessMissing(disk.lstat(to));
  if (obstacle && !obstacle.isDirectory() && (await disk.lstat(from)).isDirectory()) {
    throw new StorageError('ENOTDIR', `${to} is not a folder`);
  }
}
