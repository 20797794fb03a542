import fs, { type ReadStream, type Stats, type WriteStream } from 'node:fs';
import nativePath, { posix } from 'node:path';
import { errorCode } from '../../support/errors';
import { randomToken } from '../../support/random';
import { FileSystemError } from './errors';
import { LinkGuard } from './link-guard';

const { O_RDWR, O_CREAT, O_TRUNC, O_APPEND } = fs.constants;
/** Absent on Windows. */
const { O_NOFOLLOW = 0 } = fs.constants as { O_NOFOLLOW?: number };

const SMALLEST_READ = 8 * 1024;
const LARGEST_READ = 256 * 1024;

export type NamedStats = Stats & { name: string };

export interface ResolvedName {
  clientPath: string;
  fsPath: string;
}

export interface WriteOptions {
  append?: boolean;
  start?: number;
}

/**
 * The folder that each file system's `mkdir` made last. `mkdir` returns the path on the disk, which a client must not
 * see.
 */
const madeFolders = new WeakMap<object, ResolvedName>();

function forwardSlashes(path: string): string {
  return path.replaceAll('\\', '/');
}

/**
 * ftp-srv's file system on the real disk, and the base class of most programs' own. Subclasses override any method,
 * `_resolvePath` too, and take any name for their own members. So the helpers are functions outside the class.
 */
export class FileSystem {
  // Assigned and not defined, since a subclass may have accessors of these names.
  declare connection: unknown;
  declare cwd: string;
  declare _root: string;

  constructor(connection?: unknown, options?: { root?: string | null; cwd?: string | null } | null) {
    this.connection = connection;
    this.cwd = posix.normalize(forwardSlashes(options?.cwd || '/'));
    this._root = nativePath.resolve(options?.root || '.');
  }

  get root(): string {
    return this._root;
  }

  _resolvePath(name?: string | null): ResolvedName {
    const path = forwardSlashes(name ?? '.');
    const clientPath = path.startsWith('/') ? posix.normalize(path) : posix.join('/', forwardSlashes(this.cwd), path);
    return { clientPath, fsPath: nativePath.resolve(nativePath.join(this.root, clientPath)) };
  }

  currentDirectory(): string {
    return this.cwd;
  }

  async get(name: string): Promise<NamedStats> {
    const { fsPath } = this._resolvePath(name);
    return Object.assign(await stat(guardOf(this), fsPath), { name });
  }

  async list(name = '.'): Promise<NamedStats[]> {
    const { fsPath } = this._resolvePath(name);
    const guard = guardOf(this);
    await guard.check(fsPath);
    return describeAll(guard, fsPath, await fs.promises.readdir(fsPath));
  }

  async chdir(name = '.'): Promise<string> {
    const { fsPath, clientPath } = this._resolvePath(name);
    if (!(await stat(guardOf(this), fsPath)).isDirectory()) throw new FileSystemError('Not a valid directory');
    this.cwd = clientPath;
    return this.currentDirectory();
  }

  write(name: string, options: WriteOptions = {}): { stream: WriteStream; clientPath: string } {
    const { fsPath, clientPath } = this._resolvePath(name);
    const open = (_path: string, _flags: unknown, _mode: unknown, done: (error: unknown, fd?: number) => void): void =>
      void openForWriting(guardOf(this), fsPath, options).then((fd) => done(null, fd), done);
    const { write, writev, close } = fs;
    const stream = fs.createWriteStream(fsPath, { start: options.start, fs: { open, write, writev, close } });
    // A subclass that listens for `close` on this stream counts on somebody else to end it.
    stream.once('close', () => stream.end());
    return { stream, clientPath };
  }

  async read(name: string, { start }: { start?: number } = {}): Promise<{ stream: ReadStream; clientPath: string }> {
    const { fsPath, clientPath } = this._resolvePath(name);
    const stats = await stat(guardOf(this), fsPath);
    if (stats.isDirectory()) throw new FileSystemError('Cannot read a directory');
    const highWaterMark = Math.min(Math.max(stats.size, SMALLEST_READ), LARGEST_READ);
    return { stream: fs.createReadStream(fsPath, { start, highWaterMark }), clientPath };
  }

  async delete(name: string): Promise<void> {
    const { fsPath } = this._resolvePath(name);
    await guardOf(this).checkParent(fsPath);
    const stats = await fs.promises.lstat(fsPath);
    await (stats.isDirectory() ? fs.promises.rmdir(fsPath) : fs.promises.unlink(fsPath));
  }

  async mkdir(name: string): Promise<string> {
    const { fsPath, clientPath } = this._resolvePath(name);
    await guardOf(this).check(fsPath);
    await fs.promises.mkdir(fsPath, { recursive: true });
    madeFolders.set(this, { fsPath, clientPath });
    return fsPath;
  }

  async rename(from: string, to: string): Promise<void> {
    const [source, target] = [this._resolvePath(from).fsPath, this._resolvePath(to).fsPath];
    const guard = guardOf(this);
    await Promise.all([guard.checkParent(source), guard.checkParent(target)]);
    await fs.promises.rename(source, target);
  }

  async chmod(name: string, mode: number | string): Promise<void> {
    const { fsPath } = this._resolvePath(name);
    await guardOf(this).check(fsPath);
    await fs.promises.chmod(fsPath, mode);
  }

  getUniqueName(): string {
    return randomToken(32);
  }
}

export type Method = Exclude<keyof FileSystem, 'connection' | 'cwd' | 'root' | '_root'>;

/** The methods are recorded at load time, because programs also replace them on the prototype. */
const ORIGINALS = Object.getOwnPropertyDescriptors(FileSystem.prototype);

/** Whether these methods would do just what the base class does. */
export function isUnchanged(files: Partial<Record<string, unknown>>, methods: Method[]): boolean {
  const isOriginal = (method: Method): boolean => files[method] === ORIGINALS[method].value;
  const isOnDisk = typeof files.root === 'string' && typeof files.cwd === 'string';
  return methods.every(isOriginal) && isOriginal('_resolvePath') && isOnDisk;
}

/** The FTP path of the folder, if `result` is what the base class's `mkdir` has just given. */
export function pathOfMadeFolder(files: object, result: unknown): string | undefined {
  const made = madeFolders.get(files);
  return made && made.fsPath === result ? made.clientPath : undefined;
}

/** Programs pass anything as the connection, and a subclass that resolves its own paths may have no use for a root. */
function guardOf({ root, connection }: { root: unknown; connection: unknown }): LinkGuard {
  const options = (connection as { server?: { options?: { followSymlinks?: unknown } } } | undefined)?.server?.options;
  return typeof root === 'string' ? new LinkGuard(root, options?.followSymlinks === true) : new LinkGuard('', true);
}

async function stat(guard: LinkGuard, fsPath: string): Promise<Stats> {
  await guard.checkParent(fsPath);
  const stats = await new Promise<Stats | undefined>((resolve) => fs.lstat(fsPath, (_error, found) => resolve(found)));
  if (stats?.isSymbolicLink() === false) return stats;
  await guard.check(fsPath);
  return fs.promises.stat(fsPath);
}

/** Leaves out entries whose `stat` fails. It uses callbacks, because a promise for each entry would double the cost. */
function describeAll(guard: LinkGuard, directory: string, names: string[]): Promise<NamedStats[]> {
  return new Promise((resolve) => {
    const entries = Array<NamedStats | undefined>(names.length);
    let pending = names.length;
    if (pending === 0) resolve([]);
    names.forEach((name, index) => {
      const path = directory + nativePath.sep + name;
      const record = (stats?: Stats): void => {
        entries[index] = stats && Object.assign(stats, { name });
        if (--pending === 0) resolve(entries.filter((entry) => entry !== undefined));
      };
      fs.lstat(path, (error, stats) => {
        if (error) record();
        else if (stats.isSymbolicLink()) stat(guard, path).then(record, () => record());
        else record(stats);
      });
    });
  });
}

/** A resumed upload keeps the bytes before `start`. */
async function openForWriting(guard: LinkGuard, fsPath: string, { append, start }: WriteOptions): Promise<number> {
  if (start && !append) {
    if (start > (await stat(guard, fsPath)).size)
      throw new FileSystemError('The restart position is past the end of the file');
    await fs.promises.truncate(fsPath, start);
    return openFile(fsPath, O_RDWR);
  }
  const flags = O_RDWR | O_CREAT | (append ? O_APPEND : O_TRUNC);
  try {
    // O_NOFOLLOW refuses a name that is itself a link, so in the usual case only its folder needs checking.
    if (O_NOFOLLOW) return await guard.checkParent(fsPath).then(() => openFile(fsPath, flags | O_NOFOLLOW));
  } catch (error) {
    // FreeBSD says EMLINK.
    if (errorCode(error) !== 'ELOOP' && errorCode(error) !== 'EMLINK') throw error;
  }
  return openFile(fsPath, flags | ((await guard.check(fsPath)) ? 0 : O_NOFOLLOW));
}

function openFile(path: string, flags: number): Promise<number> {
  return new Promise((resolve, reject) => fs.open(path, flags, (error, fd) => (error ? reject(error) : resolve(fd))));
}
