import nativePath from 'node:path';
import type { FtpDirectoryEntry, FtpFileSystem, FtpWriteStream } from '../../api/file-system';
import { isBytes, toBuffer } from '../../support/batches';
import { now } from '../../support/clock';
import { errorCode, isMissing, toError, unlessMissing } from '../../support/errors';
import { mapLimited } from '../../support/limiter';
import { childPath, joinPaths, siblingPath } from '../../support/paths';
import { pause } from '../../support/waiting';
import { offsetPastEnd, requireMethod, StorageError, UNREADABLE } from '../storage';
import type { Directory, Entry, FileInfo, Sink, Source, Storage, Traits, WriteRequest } from '../storage';
import type { AdapterHabits } from './habits';
import { LooseFs, toFileInfo, type MethodName } from './loose-fs';
import { StreamSink, willOpen } from './stream-sink';
import { StreamSource } from './stream-source';

const FILE_MODE = 0o644;
const DIRECTORY_MODE = 0o755;
const FLAGS = { create: 'wx', replace: 'w', append: 'a', resume: 'r+', patch: 'r+' };
const SAYS_MISSING = /ENOENT|not ?found|no ?such|not exist/i;
/** A stream may finish before its store has the bytes, as webdav-fs's does. A file that is too short gets this long to grow. */
const SETTLE_MS = 1000;
const CHECK_MS = 50;

type WriteCall = 'createWriteStream' | 'writeFile';

export interface CustomOptions {
  maxStatsAtOnce: number;
  stallTimeout: number;
  /** The login has come through nodeftpd's events, whose adapters may count on no write before `open`. */
  mayAwaitOpen: boolean;
}

/** An application's fs object as a Storage. Unless its `ftpFeatures` say more, it gets only the calls nodeftpd made. */
export class CustomStorage implements Storage {
  readonly traits: Traits;
  readonly setModified: Storage['setModified'];
  readonly chmod: Storage['chmod'];
  private readonly fs: LooseFs;

  constructor(
    private readonly given: Partial<FtpFileSystem>,
    private readonly root: string,
    private readonly options: CustomOptions,
    private readonly habits: AdapterHabits,
  ) {
    const { features } = (this.fs = new LooseFs(given));
    this.traits = {
      canAppend: features.append !== false && !habits.ignoresAppend,
      canResume: features.writeFrom,
      canCreate: features.exclusiveWrites,
      canStage: features.temporaryNames === true,
      isAtomic: features.atomicWrites === true,
      keepsNothing: features.inbox === true,
    };
    if (features.utimes === true) this.setModified = (path, time) => this.change('utimes', path, time, time);
    if (features.chmod === true) this.chmod = (path, mode) => this.change('chmod', path, mode);
  }

  async stat(path: string): Promise<FileInfo> {
    return toFileInfo(await this.fs.call('stat', this.locate(path)));
  }

  find(path: string): Promise<FileInfo | undefined> {
    return unlessMissing(this.stat(path), saysMissing);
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

  async mkdir(path: string): Promise<void> {
    const mode = this.fs.parameterCount('mkdir') === 2 ? [] : [DIRECTORY_MODE];
    await this.change('mkdir', path, ...mode);
  }

  rmdir(path: string): Promise<void> {
    return this.change('rmdir', path);
  }

  unlink(path: string): Promise<void> {
    return this.change('unlink', path);
  }

  rename(from: string, to: string): Promise<void> {
    return this.change('rename', from, this.locate(to));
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

  async checkWrite(path: string, request: WriteRequest, call: WriteCall = 'createWriteStream'): Promise<void> {
    this.fs.method(call);
    requireMethod(this.traits, request);
    if (request.method === 'resume' || request.start > 0) await this.requireSize(path, request.start);
  }

  open(path: string, request: WriteRequest): Promise<Sink> {
    const { mayAwaitOpen, stallTimeout } = this.options;
    return this.write(path, request, 'createWriteStream', async (located, flags) => {
      const options = { flags, mode: FILE_MODE, ...(request.method === 'resume' && { start: request.start }) };
      const stream = this.fs.createStream('createWriteStream', located, options) as FtpWriteStream;
      const habits =
        mayAwaitOpen && !this.given.ftpFeatures && !willOpen(stream) ? this.habits.ofStream(stream) : undefined;
      const sink = new StreamSink(stream, this.traits.isAtomic === true, request.onError, habits);
      await sink.opened(stallTimeout);
      return sink;
    });
  }

  writeFile(path: string, request: WriteRequest, data: Buffer): Promise<Sink> {
    return this.write(path, request, 'writeFile', async (located, flag) => {
      const options = this.fs.parameterCount('writeFile') === 3 ? [] : [{ flag, mode: FILE_MODE }];
      // Without the flag, an append would replace the file.
      if (flag === 'a' && !options[0]) throw new StorageError('ENOSYS', 'writeFile takes no options, so cannot append');
      await this.fs.call('writeFile', located, data, ...options);
      const done = (): Promise<void> => Promise.resolve();
      return { write: done, close: done, abort: done };
    });
  }

  private async write(
    path: string,
    request: WriteRequest,
    call: WriteCall,
    begin: (located: string, flags: string) => Promise<Sink>,
  ): Promise<Sink> {
    const { method, hiddenName, wasExamined } = request;
    if (method === 'append' || method === 'resume') await this.checkWrite(path, request, call);
    const before = method === 'append' && wasExamined ? await this.sizeOf(path) : undefined;
    const flags = method === 'create' && (hiddenName ?? !this.traits.canCreate) ? FLAGS.replace : FLAGS[method];
    const sink = await begin(this.locate(hiddenName ? siblingPath(path, hiddenName) : path), flags);
    sink.offset = before;
    if (before) sink.afterCommit = (added) => this.verifyAppend(path, before, added);
    return sink;
  }

  /** Some file systems ignore the flag `a`, and so replace the file that a client wants to resume. */
  private async verifyAppend(path: string, before: number, added: number): Promise<void> {
    const deadline = now() + SETTLE_MS;
    let size = await this.sizeOf(path);
    for (; (size ?? 0) < before + added && now() < deadline; size = await this.sizeOf(path)) await pause(CHECK_MS);
    if (size !== added) return;
    this.habits.ignoresAppend = true;
    throw new StorageError(
      undefined,
      `The file system was asked to append, and has replaced the first ${before} bytes. Its later appends are refused. ` +
        'Give it ftpFeatures: { append: false }, so that they are refused from the start.',
    );
  }

  private async sizeOf(path: string): Promise<number | undefined> {
    return (await this.stat(path).catch(() => undefined))?.size;
  }

  private async change(name: MethodName, path: string, ...args: unknown[]): Promise<void> {
    await this.fs.call(name, this.locate(path), ...args);
  }

  private locate(path: string): string {
    return joinPaths(this.root, path);
  }

  private async requireSize(path: string, size: number): Promise<void> {
    if ((await this.stat(path)).size < size) throw offsetPastEnd();
  }

  private async describe(directory: string, names: string[], asGiven: Map<string, string>): Promise<Entry[]> {
    const failures: unknown[] = [];
    const entries = await mapLimited(names, this.options.maxStatsAtOnce, async (name: string): Promise<Entry[]> => {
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

/** Adapters report a missing file with a string, or with their SDK's error, as often as with ENOENT. */
function saysMissing(error: unknown): boolean {
  const code = errorCode(error);
  if (code !== undefined && /^E[A-Z]+$/.test(code)) return isMissing(error);
  return SAYS_MISSING.test(`${code ?? ''} ${toError(error).message}`);
}
