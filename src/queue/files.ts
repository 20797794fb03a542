// The work on whole files that the queue needs besides its usual few calls.
import fs from 'node:fs';
import { errorCode, unlessMissing } from '../support/errors';
import { loadCrypto } from '../support/random';

/** In the queue's own folder, a file in the place of a subfolder is a fault to report. */
export function ifThere<Result>(work: Promise<Result>): Promise<Result | undefined> {
  return unlessMissing(work, (error) => errorCode(error) === 'ENOENT');
}

/** Costs much less than `fs.promises.readFile`, which counts when there are many records. */
export function readText(path: string): Promise<string> {
  return new Promise((resolve, reject) => {
    fs.readFile(path, 'utf8', (error, text) => (error ? reject(error) : resolve(text)));
  });
}

export function remove(path: string): Promise<void> {
  return fs.promises.rm(path, { force: true, recursive: true });
}

/** Copies the first `size` bytes, or all. Where the file system can, the two files share their blocks. */
export async function copyStart(from: string, to: string, size: number | undefined): Promise<void> {
  await fs.promises.copyFile(from, to, fs.constants.COPYFILE_EXCL | fs.constants.COPYFILE_FICLONE);
  if (size !== undefined && (await fs.promises.stat(to)).size > size) await fs.promises.truncate(to, size);
}

export async function hashStart(path: string, size: number): Promise<string> {
  const hash = loadCrypto().createHash('sha256');
  if (size > 0) for await (const chunk of fs.createReadStream(path, { end: size - 1 })) hash.update(chunk as Buffer);
  return hash.digest('hex');
}

/** Some network file systems give all files the inode 0. */
export function isSameFile(a: fs.BigIntStats, b: fs.BigIntStats): boolean {
  return a.ino !== 0n && a.ino === b.ino && a.dev === b.dev;
}

/** Whether one file begins with the first `size` bytes of another. */
export async function startsWith(path: string, other: string, size: number): Promise<boolean> {
  const [a, b] = await Promise.all([
    fs.promises.stat(path, { bigint: true }),
    fs.promises.stat(other, { bigint: true }),
  ]);
  if (isSameFile(a, b)) return true;
  const [first, second] = await Promise.all([hashStart(path, size), hashStart(other, size)]);
  return first === second;
}

/** Windows flushes only a file that is open for writing. It cannot flush a folder, and need not. */
export async function flush(path: string, kind: 'file' | 'folder'): Promise<void> {
  const isWindows = process.platform === 'win32';
  if (isWindows && kind === 'folder') return;
  const handle = await fs.promises.open(path, isWindows ? 'r+' : 'r');
  await handle.sync().finally(() => handle.close());
}
