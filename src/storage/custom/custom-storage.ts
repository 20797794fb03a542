import nativePath from 'node:path';
import type { FtpDirectoryEntry, FtpFileSystem, FtpWriteStream } from '../../api/file-system';
import { byteLength, isBytes, toBuffer } from '../../support/batches';
import { errorCode, toError } from '../../support/errors';
import { joinPaths } from '../../support/paths';
import { childPath, isMissing, offsetPastEnd, StorageError, UNREADABLE } from '../storage';
import type { Directory, Entry, FileInfo, Replacement, Sink, Source, Storage, Traits, WriteMode } from '../storage';
import { newTemporaryName } from '../temporary';
import { verifyAppend } from './checked-append';
import type { AdapterHabits } from './habits';
import { LooseFs, toFileInfo } from './loose-fs';
import { StagedSink } from './staged-sink';
import { StreamSink } from './stream-sink';
import { StreamSource } from './stream-source';

const FILE_MODE = 0o644;
const DIRECTORY_MODE = 0o755;
const SAYS_MISSING = /ENOENT|not ?found|no ?such|not exist/i;

/** An application's fs object as a Storage. Unless its `ftpFeatures` say more, it gets only the calls nodeftpd made. */
export class CustomStorage implements Storage {
  private readonly fs: LooseFs;

  constructor(
    private readonly given: Partial<FtpFileSystem>,
    private readonly root: string,
    private readonly options: { maxStatsAtOnce: number; habits: AdapterHabits; mayAwaitOpen: boolean },
  ) {
    this.fs = new LooseFs(given);
  }

  get traits(): Traits {
    const { features } = this.fs;
    return {
      canSetModified: features.utimes === true,
      canChmod: features.chmod === true,
      canAppend: features.append !== false && !this.options.habits.ignoresAppend,
      canStage: features.temporaryNames === true,
      isAtomic: features.atomicWrites === true,
      keepsNothing: features.inbox === true,
      opensLazily: false,
    };
  }

  async makeRoot(): Promise<void> {
    const root = nativePath.join(this.root, '.');
    const parent = nativePath.dirname(root);
    if (parent === root || (await this.find('/'))) return;
    await new CustomStorage(this.given, parent, this.options).makeRoot();
    await this.makeFolder(root).catch(async (error: unknown) => {
      // Another login has just made it.
      if (!(await this.find('/'))) throw error;
    });
  }

  async stat(path: string): Promise<FileInfo> {
    return toFileInfo(await this.fs.call('stat', this.locate(path)));
  }

  async find(path: string): Promise<FileInfo | undefined> {
    try {
      return await this.stat(path);
    } catch (error) {
      if (saysMissing(error)) return undefined;
      throw error;
    }
  }

  async list(path: string): Promise<Directory> {
    const listed = await this.fs.call(this.fs.features.readdirStats ? 'readdirStats' : 'readdir', this.locate(path));
    if (!Array.isArray(listed)) throw new StorageError(undefined, 'readdir gave no list');
    if (this.fs.features.readdirStats) {
      const stats = new Map((listed as FtpDirectoryEntry[]).map((entry) => [entry.name, entry.stats]));
      const describe = (name: string): Entry => ({ name, info: toFileInfo(stats.get(name)) });
      return { names: [...stats.keys()], describe: (names) => Promise.resolve(names.map(describe)) };
    }
    // A name may end in a slash, which `stat` expects back and the listing leaves out.
    const asGiven = new Map(listed.map(String).map((name) => [nativePath.posix.basename(name), name]));
    asGiven.delete('');
    return { names: [...asGiven.keys()], describe: (names) => this.describe(path, names, asGiven) };
  }

  mkdir(path: string): Promise<void> {
    return this.makeFolder(this.locate(path));
  }

  async rmdir(path: string): Promise<void> {
    await this.fs.call('rmdir', this.locate(path));
  }

  async unlink(path: string): Promise<void> {
    await this.fs.call('unlink', this.locate(path));
  }

  async rename(from: string, to: string): Promise<void> {
    await this.fs.call('rename', this.locate(from), this.locate(to));
  }

  async replace(from: string, to: string): Promise<Replacement | undefined> {
    if (!this.traits.canStage || (await this.find(to))?.isDirectory !== false) {
      await this.rename(from, to);
      return undefined;
    }
    const old = temporaryBeside(to);
    const undo = (): Promise<void> => this.rename(old, to);
    await this.rename(to, old);
    await this.rename(from, to).catch(async (error: unknown) => {
      await undo();
      throw error;
    });
    return { keep: () => this.unlink(old), undo };
  }

  async setModified(path: string, time: Date): Promise<void> {
    await this.fs.call('utimes', this.locate(path), time, time);
  }

  async chmod(path: string, mode: number): Promise<void> {
    await this.fs.call('chmod', this.locate(path), mode);
  }

  async read(path: string, start: number): Promise<Source> {
    this.fs.method('createReadStream');
    if (start > 0 && this.fs.features.readFrom) await this.requireSize(path, start);
    const located = this.locate(path);
    const opened = this.given.open ? { fd: await this.fs.call('open', located, 'r') } : undefined;
    return new StreamSource(this.fs, located, opened, start);
  }

  async readFile(path: string): Promise<Buffer | string> {
    const data = await this.fs.call('readFile', this.locate(path));
    if (typeof data === 'string') return data;
    if (isBytes(data)) return toBuffer(data);
    throw new StorageError(undefined, 'readFile gave no bytes');
  }

  async checkWrite(path: string, mode: WriteMode): Promise<void> {
    this.fs.method('createWriteStream');
    await this.checkMode(path, mode);
  }

  async write(path: string, mode: WriteMode): Promise<Sink> {
    this.fs.method('createWriteStream');
    if (mode.append || mode.start > 0) await this.checkMode(path, mode);
    const { target, flags } = this.planWrite(path, mode);
    const options = mode.start > 0 ? { flags, mode: FILE_MODE, start: mode.start } : { flags, mode: FILE_MODE };
    const before = await this.sizeBeforeAppend(path, mode);
    const stream = this.fs.createStream('createWriteStream', this.locate(target), options) as FtpWriteStream;
    const habits =
      this.options.mayAwaitOpen && !this.given.ftpFeatures ? this.options.habits.ofStream(stream) : undefined;
    const sink = new StreamSink(stream, this.fs.features.atomicWrites === true, () => this.unlink(target), habits);
    sink.onLateError = mode.onLateError;
    await sink.opened();
    return this.publishing(this.checkingAppend(sink, path, before), target, path, mode);
  }

  async writeWhole(path: string, mode: WriteMode): Promise<Sink> {
    const takesOptions = this.fs.parameterCount('writeFile') !== 3;
    // Without the flag, an append would replace the file.
    if (mode.append && !takesOptions) throw new StorageError('ENOSYS', 'writeFile takes no options, so cannot append');
    await this.checkMode(path, mode);
    const { target, flags: flag } = this.planWrite(path, mode);
    const before = await this.sizeBeforeAppend(path, mode);
    const pieces: Buffer[] = [];
    let isStored = false;
    const sink: Sink = {
      write: (batch) => Promise.resolve(void pieces.push(...batch)),
      commit: async () => {
        const data = pieces.length === 1 ? pieces[0] : Buffer.concat(pieces);
        const options = takesOptions ? [{ flag, mode: FILE_MODE }] : [];
        await this.fs.call('writeFile', this.locate(target), data, ...options);
        isStored = true;
      },
      abort: () => Promise.resolve(),
      withdraw: () => (isStored ? this.unlink(target) : Promise.resolve()),
    };
    return this.publishing(this.checkingAppend(sink, path, before), target, path, mode);
  }

  private readSize(path: string): Promise<number | undefined> {
    return this.stat(path).then(
      ({ size }) => size,
      () => undefined,
    );
  }

  private async sizeBeforeAppend(path: string, mode: WriteMode): Promise<number> {
    return (mode.append && mode.wasExamined ? await this.readSize(path) : 0) ?? 0;
  }

  private checkingAppend(sink: Sink, path: string, before: number): Sink {
    if (before === 0) return sink;
    let added = 0;
    return {
      write: (batch) => {
        added += byteLength(batch);
        return sink.write(batch);
      },
      commit: async () => {
        await sink.commit();
        await verifyAppend(() => this.readSize(path), { before, added }, this.options.habits);
      },
      abort: (reason) => sink.abort(reason),
      withdraw: () => sink.withdraw(),
    };
  }

  private locate(path: string): string {
    return joinPaths(this.root, path);
  }

  private async makeFolder(located: string): Promise<void> {
    const mode = this.fs.parameterCount('mkdir') === 2 ? [] : [DIRECTORY_MODE];
    await this.fs.call('mkdir', located, ...mode);
  }

  private async checkMode(path: string, { append, start }: WriteMode): Promise<void> {
    const { features } = this.fs;
    if (append && !this.traits.canAppend) throw new StorageError('ENOSYS', 'The file system cannot append');
    if (start > 0 && !features.writeFrom) throw new StorageError('ESPIPE', 'The file system cannot resume an upload');
    if (start > 0) await this.requireSize(path, start);
  }

  private async requireSize(path: string, size: number): Promise<void> {
    if ((await this.stat(path)).size < size) throw offsetPastEnd();
  }

  /** Writes go to `path` or, for a staged upload that the adapter has agreed to, to a temporary name beside it. */
  private planWrite(path: string, mode: WriteMode): { target: string; flags: string } {
    const isStaged = mode.staged && this.traits.canStage;
    if (mode.start > 0) return { target: path, flags: 'r+' };
    if (mode.exclusive && this.fs.features.exclusiveWrites && !isStaged) return { target: path, flags: 'wx' };
    if (mode.append) return { target: path, flags: 'a' };
    return { target: isStaged ? temporaryBeside(path) : path, flags: 'w' };
  }

  private publishing(sink: Sink, target: string, path: string, mode: WriteMode): Sink {
    return target === path ? sink : new StagedSink(sink, { storage: this, temporary: target, path, mode });
  }

  private async describe(directory: string, names: string[], asGiven: Map<string, string>): Promise<Entry[]> {
    const mapLimit = require('async/mapLimit') as typeof import('async').mapLimit;
    const failures: unknown[] = [];
    const entries = await mapLimit(names, this.options.maxStatsAtOnce, async (name: string): Promise<Entry[]> => {
      try {
        return [{ name, info: await this.stat(childPath(directory, asGiven.get(name) ?? name)) }];
      } catch (error) {
        if (saysMissing(error)) return [];
        if (errorCode(error) !== 'EACCES') failures.push(error);
        return [{ name, info: UNREADABLE }];
      }
    });
    // When every entry fails it is the store that is down, and a listing of blanks would mislead.
    if (failures.length > 1 && failures.length === names.length) throw StorageError.from(failures[0]);
    return entries.flat();
  }
}

function temporaryBeside(path: string): string {
  return childPath(nativePath.posix.dirname(path), newTemporaryName());
}

/** Adapters report a missing file with a string, or with their SDK's error, as often as with ENOENT. */
function saysMissing(error: unknown): boolean {
  const code = errorCode(error);
  if (code !== undefined && /^E[A-Z]+$/.test(code)) return isMissing(error);
  return SAYS_MISSING.test(`${code ?? ''} ${toError(error).message}`);
}
