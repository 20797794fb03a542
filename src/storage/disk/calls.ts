// Node's callback functions as promises. They cost less than fs/promises, whose file handles are event emitters.
import fs from 'node:fs';
import { errorCode, toError } from '../../support/errors';
import { pause } from '../../support/waiting';
import { StorageError } from '../storage';

type Done<Result> = (error: Error | null, result?: Result) => void;

function call<Result = void>(start: (done: Done<Result>) => void): Promise<Result> {
  return new Promise((resolve, reject) => {
    start((error, result) => {
      if (error) reject(StorageError.from(error));
      else resolve(result as Result);
    });
  });
}

const RETRY_DELAYS_MS = [10, 20, 40, 80, 160, 320, 640];

/** Windows refuses to touch a file that another program has locked, and to replace one that is open at all. */
async function whenFree<Result>(start: (done: Done<Result>) => void, replaced?: string): Promise<Result> {
  for (let attempt = 0; ; attempt++) {
    try {
      return await call(start);
    } catch (error) {
      const isDenied = errorCode(error) === 'EPERM' || errorCode(error) === 'EACCES';
      const isInUse =
        errorCode(error) === 'EBUSY' || (isDenied && replaced !== undefined && (await isWritable(replaced)));
      if (!isInUse) throw error;
      const delay = RETRY_DELAYS_MS[attempt];
      if (!delay) throw new StorageError('EBUSY', `The file is open elsewhere (${toError(error).message})`);
      await pause(delay);
    }
  }
}

/** A folder and a read-only file give the same error as an open file. */
function isWritable(path: string): Promise<boolean> {
  return disk.lstat(path).then(
    (stats) => !stats.isDirectory() && (stats.mode & 0o200) !== 0,
    () => true,
  );
}

const patiently: typeof whenFree = process.platform === 'win32' ? whenFree : call;

export const disk = {
  access: (path: string, mode: number): Promise<void> => call((done) => fs.access(path, mode, done)),
  chmod: (path: string, mode: number): Promise<void> => call((done) => fs.chmod(path, mode, done)),
  close: (fd: number): Promise<void> => call((done) => fs.close(fd, done)),
  fchmod: (fd: number, mode: number): Promise<void> => call((done) => fs.fchmod(fd, mode, done)),
  fstat: (fd: number): Promise<fs.Stats> => call((done) => fs.fstat(fd, done)),
  fsync: (fd: number): Promise<void> => call((done) => fs.fsync(fd, done)),
  ftruncate: (fd: number, size: number): Promise<void> => call((done) => fs.ftruncate(fd, size, done)),
  link: (from: string, to: string): Promise<void> => call((done) => fs.link(from, to, done)),
  lstat: (path: string): Promise<fs.Stats> => call((done) => fs.lstat(path, done)),
  mkdir: (path: string, mode: number): Promise<void> => call((done) => fs.mkdir(path, mode, (error) => done(error))),
  open: (path: string, flags: number): Promise<number> => patiently((done) => fs.open(path, flags, 0o644, done)),
  opendir: (path: string): Promise<fs.Dir> => call((done) => fs.opendir(path, { bufferSize: 512 }, done)),
  read: (fd: number, into: Buffer, position: number): Promise<number> =>
    call((done) => fs.read(fd, into, 0, into.length, position, done)),
  readdir: (path: string): Promise<string[]> => call((done) => fs.readdir(path, done)),
  realpath: (path: string): Promise<string> => call((done) => fs.realpath.native(path, done)),
  rename: (from: string, to: string): Promise<void> => patiently((done) => fs.rename(from, to, done), to),
  rmdir: (path: string): Promise<void> => call((done) => fs.rmdir(path, done)),
  stat: (path: string): Promise<fs.Stats> => call((done) => fs.stat(path, done)),
  statfs: (path: string): Promise<fs.StatsFs> => call((done) => fs.statfs(path, done)),
  unlink: (path: string): Promise<void> => patiently((done) => fs.unlink(path, done)),
  utimes: (path: string, time: Date): Promise<void> => call((done) => fs.utimes(path, time, time, done)),
  writev: (fd: number, buffers: Uint8Array[], position: number | undefined): Promise<number> =>
    call((done) => fs.writev(fd, buffers, position ?? null, done)),
};

export function requireRegularFile(stats: fs.Stats): fs.Stats {
  if (stats.isFile()) return stats;
  throw new StorageError(stats.isDirectory() ? 'EISDIR' : 'ENXIO', 'Not a regular file');
}
