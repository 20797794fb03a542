import { constants, type Stats } from 'node:fs';
import { dirname, join } from 'node:path';
import { errorCode, ignore } from '../../support/errors';
import { offsetPastEnd, StorageError, type WriteMode } from '../storage';
import { newTemporaryName } from '../temporary';
import { disk, requireRegularFile } from './calls';
import type { Confinement } from './confinement';

const { O_WRONLY, O_CREAT, O_EXCL, O_APPEND, O_NOFOLLOW, O_NONBLOCK, W_OK, COPYFILE_EXCL, COPYFILE_FICLONE } =
  constants;
const CREATE_NEW = O_WRONLY | O_CREAT | O_EXCL;

export interface OpenFile {
  fd: number;
  path: string;
  /** Where the next byte goes. Absent when appending. */
  position?: number;
  /** The temporary file that the descriptor is for, if it is only to become `path` later. */
  staging?: string;
}

interface WriteTarget {
  path: string;
  existing?: Stats;
}

/** Finds the file that a write to this directory entry would change, and checks that it may. */
export async function examineTarget(confinement: Confinement, entry: string, mode: WriteMode): Promise<WriteTarget> {
  let existing: Stats;
  try {
    existing = await disk.lstat(entry);
  } catch (error) {
    if (errorCode(error) !== 'ENOENT' || mode.start > 0) throw error;
    await disk.access(dirname(entry), W_OK);
    return { path: entry };
  }
  if (mode.exclusive) throw new StorageError('EEXIST', `${entry} exists`);
  const path = existing.isSymbolicLink() ? await confinement.follow(entry) : entry;
  if (path !== entry) existing = await disk.stat(path);
  if (requireRegularFile(existing).size < mode.start) throw offsetPastEnd();
  await disk.access(path, W_OK);
  return { path, existing };
}

export async function openInPlace(confinement: Confinement, entry: string, mode: WriteMode): Promise<OpenFile> {
  const append = mode.append ? O_APPEND : 0;
  const position = mode.append ? undefined : mode.start;
  try {
    // A new file, the usual case, needs no other check: O_EXCL follows no link and opens no device.
    if (mode.start === 0) return { fd: await disk.open(entry, CREATE_NEW | append), path: entry, position };
  } catch (error) {
    if (errorCode(error) !== 'EEXIST') throw error;
  }
  const { path } = await examineTarget(confinement, entry, mode);
  const fd = await disk.open(path, O_WRONLY | O_CREAT | O_NOFOLLOW | O_NONBLOCK | append);
  if (!mode.append) await closingOnFailure(fd, disk.ftruncate(fd, mode.start));
  return { fd, path, position };
}

export async function openStaged(confinement: Confinement, entry: string, mode: WriteMode): Promise<OpenFile> {
  const { path, existing } = await examineTarget(confinement, entry, mode);
  const staging = join(dirname(path), newTemporaryName());
  try {
    if (mode.start > 0) await disk.copyFile(path, staging, COPYFILE_EXCL | COPYFILE_FICLONE);
    const fd = await disk.open(staging, mode.start > 0 ? O_WRONLY | O_NOFOLLOW : CREATE_NEW);
    if (mode.start > 0) await closingOnFailure(fd, disk.ftruncate(fd, mode.start));
    if (existing) await closingOnFailure(fd, disk.fchmod(fd, existing.mode & 0o777));
    return { fd, path, position: mode.start, staging };
  } catch (error) {
    await disk.unlink(staging).catch(ignore);
    throw error;
  }
}

async function closingOnFailure(fd: number, work: Promise<void>): Promise<void> {
  try {
    await work;
  } catch (error) {
    await disk.close(fd).catch(ignore);
    throw error;
  }
}
