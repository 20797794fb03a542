import { constants, type Stats } from 'node:fs';
import { errorCode, ignore } from '../../support/errors';
import { siblingPath } from '../../support/paths';
import { offsetPastEnd, StorageError, type WriteRequest } from '../storage';
import { disk, requireRegularFile } from './calls';
import { followLinks, resolveEntry, type Root } from './confinement';

const { O_WRONLY, O_RDWR, O_CREAT, O_EXCL, O_APPEND, O_NOFOLLOW, O_NONBLOCK, W_OK } = constants;

/** The part of a request that can be sent to another thread. */
type DiskWrite = Pick<WriteRequest, 'method' | 'start' | 'hiddenName' | 'access'> & { sparesLinks?: boolean };

/** With `sparesLinks`, a file that has other links is not opened. */
interface SharedFile {
  shared: string;
  size: number;
}

export interface OpenFile {
  fd: number;
  /** The real path that the file has, or will get at its commit. */
  path: string;
  /** Where the first byte goes, if it is given no position. */
  offset: number;
  isAppend: boolean;
}

export async function checkWrite(root: Root, path: string, write: DiskWrite): Promise<void> {
  await examine(root, await resolveEntry(root, path), write);
}

/** Finds the file that a write to this directory entry would change, and checks that it may. */
async function examine(root: Root, entry: string, write: DiskWrite): Promise<{ path: string; existing?: Stats }> {
  const { method, start } = write;
  let existing: Stats;
  try {
    existing = await disk.lstat(entry);
  } catch (error) {
    if (errorCode(error) !== 'ENOENT' || method === 'resume' || start > 0) throw error;
    await disk.access(siblingPath(entry, ''), W_OK);
    return { path: entry };
  }
  if (method === 'create') throw new StorageError('EEXIST', `${entry} exists`);
  const path = existing.isSymbolicLink() ? await followLinks(root, entry) : entry;
  if (path !== entry) existing = await disk.stat(path);
  if (requireRegularFile(existing).size < start) throw offsetPastEnd();
  await disk.access(path, W_OK);
  return { path, existing };
}

export async function openToWrite(root: Root, wanted: string, write: DiskWrite): Promise<OpenFile | SharedFile> {
  const entry = await resolveEntry(root, wanted);
  const { method, start, hiddenName } = write;
  const isAppend = method === 'append';
  const keepsAll = isAppend || method === 'patch';
  const flags = (write.access === 'read-write' ? O_RDWR : O_WRONLY) | O_CREAT | (isAppend ? O_APPEND : 0);
  try {
    // A new file, the usual case, needs no other check: O_EXCL follows no link and opens no device.
    if (method !== 'resume' && start === 0 && !hiddenName)
      return { fd: await disk.open(entry, flags | O_EXCL), path: entry, offset: 0, isAppend };
  } catch (error) {
    if (errorCode(error) !== 'EEXIST') throw error;
  }
  const { path, existing } = await examine(root, entry, write);
  const hidden = hiddenName && siblingPath(path, hiddenName);
  if (write.sparesLinks && !hidden && existing && existing.nlink > 1) return { shared: path, size: existing.size };
  const fd = await disk.open(hidden ?? path, flags | (hidden ? O_EXCL : O_NOFOLLOW | O_NONBLOCK));
  try {
    if (hidden && existing) await disk.fchmod(fd, existing.mode & 0o777);
    else if (!hidden && !keepsAll) await disk.ftruncate(fd, start);
  } catch (error) {
    await disk.close(fd).catch(ignore);
    if (hidden) await disk.unlink(hidden).catch(ignore);
    throw error;
  }
  return { fd, path, offset: keepsAll && !hidden ? (existing?.size ?? 0) : start, isAppend };
}
