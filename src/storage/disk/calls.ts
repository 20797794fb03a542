// Node's callback functions as promises. They cost less than fs/promises, whose file handles are event emitters.
import fs from 'node:fs';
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

export const disk = {
  access: (path: string, mode: number): Promise<void> => call((done) => fs.access(path, mode, done)),
  chmod: (path: string, mode: number): Promise<void> => call((done) => fs.chmod(path, mode, done)),
  close: (fd: number): Promise<void> => call((done) => fs.close(fd, done)),
  copyFile: (from: string, to: string, flags: number): Promise<void> =>
    call((done) => fs.copyFile(from, to, flags, done)),
  fchmod: (fd: number, mode: number): Promise<void> => call((done) => fs.fchmod(fd, mode, done)),
  fstat: (fd: number): Promise<fs.Stats> => call((done) => fs.fstat(fd, done)),
  fsync: (fd: number): Promise<void> => call((done) => fs.fsync(fd, done)),
  ftruncate: (fd: number, size: number): Promise<void> => call((done) => fs.ftruncate(fd, size, done)),
  link: (from: string, to: string): Promise<void> => call((done) => fs.link(from, to, done)),
  lstat: (path: string): Promise<fs.Stats> => call((done) => fs.lstat(path, done)),
  mkdir: (path: string, mode: number): Promise<void> => call((done) => fs.mkdir(path, mode, (error) => done(error))),
  open: (path: string, flags: number): Promise<number> => call((done) => fs.open(path, flags, 0o644, done)),
  read: (fd: number, into: Buffer, position: number): Promise<number> =>
    call((done) => fs.read(fd, into, 0, into.length, position, done)),
  readdir: (path: string): Promise<string[]> => call((done) => fs.readdir(path, done)),
  realpath: (path: string): Promise<string> => call((done) => fs.realpath.native(path, done)),
  rename: (from: string, to: string): Promise<void> => call((done) => fs.rename(from, to, done)),
  rmdir: (path: string): Promise<void> => call((done) => fs.rmdir(path, done)),
  stat: (path: string): Promise<fs.Stats> => call((done) => fs.stat(path, done)),
  unlink: (path: string): Promise<void> => call((done) => fs.unlink(path, done)),
  utimes: (path: string, time: Date): Promise<void> => call((done) => fs.utimes(path, time, time, done)),
  writev: (fd: number, buffers: Buffer[], position: number | undefined): Promise<number> =>
    call((done) => fs.writev(fd, buffers, position ?? null, done)),
};

export function requireRegularFile(stats: fs.Stats): fs.Stats {
  if (stats.isFile()) return stats;
  throw new StorageError(stats.isDirectory() ? 'EISDIR' : 'ENXIO', 'Not a regular file');
}
