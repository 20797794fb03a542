import type { FtpFeatures, FtpFileSystem, FtpStats } from '../../api/file-system';
import { ignoreRejection, isThenable } from '../../support/errors';
import { StorageError, type FileInfo } from '../storage';

export type MethodName = Exclude<keyof FtpFileSystem, 'ftpFeatures'>;
type Method = (...args: unknown[]) => unknown;

/** Calls an application's fs object, whose methods may be missing, throw, reject, or call back at once or twice. */
export class LooseFs {
  constructor(private readonly fs: Partial<FtpFileSystem>) {}

  get features(): FtpFeatures {
    return this.fs.ftpFeatures ?? {};
  }

  /** Throws ENOSYS if there is no such method. */
  method(name: MethodName): Method {
    const method: unknown = Reflect.get(this.fs, name);
    if (typeof method !== 'function') throw new StorageError('ENOSYS', `The file system has no ${name} method`);
    return method as Method;
  }

  /** How many parameters the method declares, unless a default or a rest parameter makes its `length` fall short. */
  parameterCount(name: MethodName): number | undefined {
    const method = this.method(name);
    return method.length === 0 || /^[^)]*(=[^>]|\.\.\.)/.test(String(method)) ? undefined : method.length;
  }

  /** For a method that takes a callback. */
  call(name: MethodName, ...args: unknown[]): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const fail = (error: unknown): void => reject(StorageError.from(error));
      const returned = this.invoke(name, ...args, (error: unknown, result: unknown) => {
        if (error) fail(error);
        else resolve(result);
      });
      if (!isThenable(returned)) return;
      returned.then(() => {
        if ((this.parameterCount(name) ?? Infinity) > args.length) return;
        fail(new StorageError('ENOSYS', `${name} must take a callback, not return a promise`));
      }, fail);
    });
  }

  /** For a method that returns a stream. */
  createStream(name: MethodName, ...args: unknown[]): unknown {
    const stream = this.invoke(name, ...args);
    if (typeof stream === 'object' && stream && 'on' in stream) return stream;
    ignoreRejection(stream);
    throw new StorageError(undefined, `${name} returned no stream`);
  }

  private invoke(name: MethodName, ...args: unknown[]): unknown {
    try {
      return this.method(name).apply(this.fs, args);
    } catch (error) {
      throw StorageError.from(error);
    }
  }
}

export function toFileInfo(reported: unknown): FileInfo {
  if (typeof reported !== 'object' || !reported) throw new StorageError(undefined, 'stat gave no stats');
  const stats = reported as Partial<FtpStats>;
  const isDirectory = typeof stats.isDirectory === 'function' && Boolean(stats.isDirectory() as unknown);
  const size = Math.trunc(Number(stats.size));
  const modified = toTime(stats.mtime);
  return {
    isDirectory,
    size: Number.isSafeInteger(size) && size > 0 ? size : 0,
    mode: (toMode(stats.mode) ?? (isDirectory ? 0o755 : 0o644)) & 0o777,
    modified,
    tag: String(modified),
    uid: stats.uid as number | undefined,
    gid: stats.gid as number | undefined,
  };
}

function toMode(mode: FtpStats['mode'] | null): number | undefined {
  // As a string it may be octal ('644', '0755', '100644') or a number that was turned into text ('33188').
  if (typeof mode === 'string' && /^0?(10[0-7]|40|0)?[0-7]{3}$/.test(mode)) return parseInt(mode, 8);
  return mode === undefined || mode === null || Number.isNaN(Number(mode)) ? undefined : Number(mode);
}

function toTime(mtime: FtpStats['mtime']): number {
  const time = new Date(typeof mtime === 'string' && /^\d+$/.test(mtime) ? Number(mtime) : (mtime ?? 0)).getTime();
  return time > 0 ? time : 0;
}
