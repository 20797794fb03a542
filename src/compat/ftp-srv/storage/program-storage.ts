import type { FtpReadStream } from '../../../api/file-system';
import type { Directory, Entry, FileInfo, Sink, Source, Storage, Traits, WriteRequest } from '../../../storage/storage';
import type { Method } from '../file-system';
import { modifiedTime, nameOf, type ProgramStats } from '../listing';
import { ProgramSink, type ProgramWritable } from './program-sink';
import { sourceOf } from './program-source';

/** One command, as the client has typed it. */
export interface Typed {
  name: string;
  /** The absolute path that the core has resolved `name` to. */
  readonly path: string;
  newName?: string;
  readonly newPath: string | undefined;
  append?: boolean;
  mode?: number;
  call(method: Method, ...args: unknown[]): Promise<unknown>;
  readonly hasDataConnection: boolean;
  announcePipe(stream: ProgramWritable): void;
  warn(message: string): void;
}

/** What `read` and `write` give: `{ stream, clientPath }`, or a bare stream. */
interface Opened {
  stream?: Opened;
  clientPath?: unknown;
  on?: unknown;
  path?: unknown;
}

/** Carries the program's own object through the core, for `file_format` and for what `FileInfo` cannot leave out. */
class ProgramInfo implements FileInfo {
  constructor(readonly stats: ProgramStats) {}

  get isDirectory(): boolean {
    return Boolean(this.stats.isDirectory());
  }

  get size(): number {
    return Number(this.stats.size) || 0;
  }

  get mode(): number {
    return Number(this.stats.mode) & 0o777;
  }

  get modified(): number {
    return modifiedTime(this.stats);
  }
}

export function statsOf({ name, info }: Entry): ProgramStats {
  if (info instanceof ProgramInfo) return info.stats;
  const { isDirectory, size, mode, modified, uid, gid } = info;
  return { name, size, mode, mtime: Math.round(modified), uid, gid, isDirectory: () => isDirectory };
}

/**
 * A program's `FileSystem` as the core's storage, for the length of one command. The core checks whole paths, and the
 * program gets the name as it was typed. Only an option of this package ever makes the core ask about another path.
 */
export class ProgramStorage implements Storage {
  /** What `mkdir` has given. */
  madeFolder: unknown;
  /** What `read` or `write` has given. */
  opened?: { path: unknown; clientPath: unknown };

  constructor(private readonly typed: Typed) {}

  get traits(): Traits {
    return { canAppend: true, opensLazily: this.typed.hasDataConnection };
  }

  async stat(path: string): Promise<FileInfo> {
    return new ProgramInfo((await this.call('get', path)) as ProgramStats);
  }

  /** Any error counts as a missing file, because programs use no particular error for that. */
  find(path: string): Promise<FileInfo | undefined> {
    return this.stat(path).catch(() => undefined);
  }

  async list(path: string): Promise<Directory> {
    const listed = (await this.call('list', path)) as ProgramStats[];
    const entries = listed.map((stats) => ({ name: nameOf(stats, ''), info: new ProgramInfo(stats) }));
    const describe = (names: string[]): Promise<Entry[]> => {
      const wanted = new Set(names);
      return Promise.resolve(entries.filter(({ name }) => wanted.has(name)));
    };
    return { names: entries.map(({ name }) => name), describe };
  }

  async mkdir(path: string): Promise<void> {
    this.madeFolder = await this.call('mkdir', path, { recursive: true });
  }

  async unlink(path: string): Promise<void> {
    await this.call('delete', path);
  }

  rmdir(path: string): Promise<void> {
    return this.unlink(path);
  }

  async rename(from: string, to: string): Promise<void> {
    const { typed } = this;
    const isAsTyped = from === typed.path && typed.newName !== undefined && to === typed.newPath;
    await (isAsTyped ? typed.call('rename', typed.name, typed.newName) : typed.call('rename', from, to));
  }

  async chmod(path: string, mode: number): Promise<void> {
    await this.call('chmod', path, this.typed.mode ?? mode);
  }

  async read(path: string, start: number): Promise<Source> {
    return sourceOf((await this.openStream('read', path, { start: start || undefined })) as FtpReadStream);
  }

  async open(path: string, { method, start }: WriteRequest): Promise<Sink> {
    const options = { append: this.typed.append ?? method === 'append', start: start || undefined };
    const stream = (await this.openStream('write', path, options)) as ProgramWritable;
    const sink = new ProgramSink(stream, (message) => this.typed.warn(message));
    this.typed.announcePipe(stream);
    await sink.opened();
    // Only the program knows what a broken upload has left, so nothing is taken back.
    const nothing = (): Promise<undefined> => Promise.resolve(undefined);
    return Object.assign(sink, { location: { path, entries: { find: nothing, rename: nothing, unlink: nothing } } });
  }

  /** Does nothing, because a program's file system has no way to check a write before it happens. */
  checkWrite(): Promise<void> {
    return Promise.resolve();
  }

  private call(method: Method, path: string, ...more: unknown[]): Promise<unknown> {
    return this.typed.call(method, path === this.typed.path ? this.typed.name : path, ...more);
  }

  private async openStream(method: 'read' | 'write', path: string, options: object): Promise<unknown> {
    const given = (await this.call(method, path, options)) as Opened | undefined;
    const stream = given?.stream ?? given;
    if (typeof stream?.on !== 'function') throw new TypeError(`The file system's ${method}() gave no stream`);
    this.opened = { path: stream.path, clientPath: stream === given ? this.typed.name : given?.clientPath };
    return stream;
  }
}
