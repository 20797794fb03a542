import nodeFs from 'node:fs';
import nativePath from 'node:path';
import { isBytes } from '../../support/batches';
import { ignore, unlessMissing } from '../../support/errors';
import { DISK_IGNORES_CASE, joinPaths, siblingPath } from '../../support/paths';
import { newHiddenName } from '../hidden-names';
import { LargeFolders } from '../large-folders';
import { StorageError } from '../storage';
import type { Directory, Entry, FileInfo, Sink, Source, Storage, StorageOptions, WriteRequest } from '../storage';
import { disk } from './calls';
import { followLinks, requireNoOffLimitsBelow, resolveEntry, resolveMovableEntry, resolveTarget } from './confinement';
import type { Borders, Root } from './confinement';
import { DiskSink } from './disk-sink';
import { DiskSource } from './disk-source';
import { toEntries } from './file-info';
import { JobRunner } from './job-runner';
import type { JobArguments, JobName, JobResult } from './jobs';
import { ReadBuffers } from './read-buffers';
import { TreeLock } from './tree-lock';

/** Other jobs wait behind one that describes entries. */
const MOST_ENTRIES_IN_JOB = 512;
const ENTRIES_WORTH_A_JOB = 32;
/** On most file systems, a folder's own size grows by 20 to 40 bytes with each entry. */
const LARGE_FOLDER_BYTES = 256 * 1024;

/** The real disk, as one server uses it. */
export class Disk {
  readonly lock = new TreeLock();
  readonly largeFolders = new LargeFolders();
  readonly readBuffers = new ReadBuffers();

  constructor(
    readonly options: StorageOptions,
    readonly runner = new JobRunner(),
  ) {}

  below(path: string, borders?: Borders): Storage {
    const { followSymlinks, queue } = this.options;
    return new DiskStorage({ path, followSymlinks, borders, offLimits: queue?.folder }, this);
  }
}

export function identifyOnDisk(path: string): { home: object; key: string } {
  const key = (nativePath.isAbsolute(path) ? path : nativePath.resolve(path)).replaceAll(nativePath.sep, '/');
  return { home: nodeFs, key: DISK_IGNORES_CASE ? key.normalize().toLowerCase() : key };
}

class DiskStorage implements Storage {
  readonly traits = { canAppend: true, canResume: true, canPatch: true, canCreate: true, canStage: true };

  constructor(
    private readonly root: Root,
    private readonly shared: Disk,
  ) {}

  identify(path: string): { home: object; key: string } {
    return identifyOnDisk(joinPaths(this.root.path, path));
  }

  /** It is spelt as an upload to this path would spell it. */
  realPath(path: string): Promise<string> {
    const { root } = this;
    return this.onEntry(path, async (entry) => ((await disk.lstat(entry)).isFile() ? entry : followLinks(root, entry)));
  }

  stat(path: string): Promise<FileInfo> {
    return this.runJob('stat', [this.root, path]);
  }

  find(path: string): Promise<FileInfo | undefined> {
    return unlessMissing(this.stat(path));
  }

  async list(path: string, foldersOnly = false): Promise<Directory> {
    const { largeFolders, runner } = this.shared;
    const read = (): Promise<string[]> => this.onTarget(path, (folder) => readNames(this.root, folder, foldersOnly));
    const { isDirectory, size } = await this.stat(path);
    const isLarge = isDirectory && size > LARGE_FOLDER_BYTES;
    if (isLarge) runner.expectLoad();
    const names = await (isLarge ? largeFolders.run('read', read) : read());
    return { names, describe: (some) => this.describe(path, some) };
  }

  mkdir(path: string): Promise<void> {
    return this.onEntry(path, (entry) => disk.mkdir(entry, 0o755));
  }

  rmdir(path: string): Promise<void> {
    return this.shared.lock.use(async () => disk.rmdir(await resolveMovableEntry(this.root, path)));
  }

  unlink(path: string): Promise<void> {
    return this.onEntry(path, disk.unlink);
  }

  async rename(from: string, to: string): Promise<void> {
    const wasPlainFile = await this.onEntry(from, async (entry) => {
      const isFile = (await disk.lstat(entry)).isFile();
      if (isFile) await disk.rename(entry, await resolveEntry(this.root, to));
      return isFile;
    });
    if (wasPlainFile) return;
    await this.shared.lock.reshape(async () => {
      await requireNoOffLimitsBelow(this.root, await resolveEntry(this.root, from));
      const source = await resolveMovableEntry(this.root, from);
      const destination = await resolveMovableEntry(this.root, to);
      // Windows would destroy a file that is in a folder's way.
      const isOntoFile = (await unlessMissing(disk.lstat(destination)))?.isDirectory() === false;
      if (isOntoFile && (await disk.lstat(source)).isDirectory())
        throw new StorageError('ENOTDIR', `${destination} is not a folder`);
      await disk.rename(source, destination);
    });
  }

  link(from: string, to: string): Promise<void> {
    return this.onEntry(from, async (entry) => disk.link(entry, await resolveEntry(this.root, to)));
  }

  setModified(path: string, time: Date): Promise<void> {
    return this.onTarget(path, (target) => disk.utimes(target, time));
  }

  chmod(path: string, mode: number): Promise<void> {
    return this.onTarget(path, async (target) => {
      await requireNoOffLimitsBelow(this.root, target);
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
    const file = await this.runJob('openToRead', [this.root, path, start]);
    if (!isBytes(file)) return new DiskSource(file.fd, start, file.size, this.shared.readBuffers);
    const batches = file.length > 0 ? [[Buffer.from(file.buffer, file.byteOffset, file.length)]] : [];
    return { batches: () => batches, close: ignore };
  }

  checkWrite(path: string, { method, start }: WriteRequest): Promise<void> {
    return this.runJob('checkWrite', [this.root, path, { method, start }]);
  }

  async open(path: string, request: WriteRequest): Promise<Sink> {
    const { method, start, hiddenName, access, needsVersion = false, flushes = false } = request;
    const { lock, runner, options } = this.shared;
    const write = { method, start, hiddenName, access, sparesLinks: options.queue !== undefined };
    const file = await lock.use(async () => {
      for (; ; write.sparesLinks = false) {
        const found = await runner.run('openToWrite', [this.root, path, write]);
        if ('fd' in found) return found;
        const keep = method === 'append' || method === 'patch' ? found.size : start;
        await this.unshare(found.shared, keep, method === 'append' || (method === 'resume' && keep === found.size));
      }
    });
    return new DiskSink(file, { needsVersion, fsync: flushes || options.fsyncUploads, runner });
  }

  /** Call before any change in place, which would otherwise reach the queue's and the program's links to the file. */
  private async unshare(file: string, keep: number, onlyGrows: boolean): Promise<void> {
    const { queue } = this.shared.options;
    if (!queue) return;
    const spare = siblingPath(file, newHiddenName('fragment', file));
    await queue.unshare(file, keep, onlyGrows, spare).catch((error: unknown) => {
      throw StorageError.from(error);
    });
  }

  private async describe(path: string, names: string[]): Promise<Entry[]> {
    const entries: Entry[] = [];
    for (let start = 0; start < names.length; start += MOST_ENTRIES_IN_JOB) {
      const some = names.slice(start, start + MOST_ENTRIES_IN_JOB);
      const table = await this.runJob('statEntries', [this.root, path, some], some.length / ENTRIES_WORTH_A_JOB);
      entries.push(...toEntries(some, table));
    }
    return entries;
  }

  private runJob<Name extends JobName>(name: Name, args: JobArguments<Name>, weight = 1): Promise<JobResult<Name>> {
    return this.shared.lock.use(() => this.shared.runner.run(name, args, weight));
  }

  private onTarget<Result>(path: string, work: (target: string) => Promise<Result>): Promise<Result> {
    return this.shared.lock.use(async () => work(await resolveTarget(this.root, path)));
  }

  private onEntry<Result>(path: string, work: (entry: string) => Promise<Result>): Promise<Result> {
    return this.shared.lock.use(async () => work(await resolveEntry(this.root, path)));
  }
}

async function readNames({ offLimits = '' }: Root, folder: string, foldersOnly: boolean): Promise<string[]> {
  const names = await (foldersOnly ? readFolderNames(folder) : disk.readdir(folder));
  if (folder !== nativePath.dirname(offLimits)) return names;
  return names.filter((name) => name !== nativePath.basename(offLimits));
}

/** Reads a few entries at a time, so that the names of the files never pile up in memory. A link may lead to a folder. */
async function readFolderNames(path: string): Promise<string[]> {
  const names: string[] = [];
  for await (const entry of await disk.opendir(path)) if (!entry.isFile()) names.push(entry.name);
  return names;
}
