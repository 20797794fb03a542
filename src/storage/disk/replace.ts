// Putting one file in the place of another.
import { dirname, join } from 'node:path';
import { errorCode, ignore } from '../../support/errors';
import { StorageError, unlessMissing, type Replacement } from '../storage';
import { newTemporaryName } from '../temporary';
import { disk } from './calls';

/** A hard link fails if the name is taken, where a rename would replace the file. */
export async function renameIfFree(from: string, to: string): Promise<void> {
  try {
    await disk.link(from, to);
  } catch (error) {
    if (errorCode(error) === 'EEXIST') throw error;
    // FAT and some network mounts have no hard links.
    if (await disk.lstat(to).catch(ignore)) throw new StorageError('EEXIST', `${to} exists`);
    return disk.rename(from, to);
  }
  await disk.unlink(from);
}

/** Renames, and keeps the file that had the name under a hidden one. Gives nothing if there was none. */
export async function replaceRevocably(from: string, to: string): Promise<Replacement | undefined> {
  if (!(await unlessMissing(disk.lstat(to)))?.isFile()) {
    await disk.rename(from, to);
    return undefined;
  }
  const old = join(dirname(to), newTemporaryName());
  // With a link, there is no moment at which the name leads nowhere.
  await disk.link(to, old).catch(() => disk.rename(to, old));
  const keep = async (): Promise<void> => unlessMissing(disk.unlink(old));
  // Renaming one link onto another of the same file leaves both.
  const undo = (): Promise<void> => disk.rename(old, to).then(keep);
  await disk.rename(from, to).catch(async (error: unknown) => {
    await undo().catch(keep);
    throw error;
  });
  return { keep, undo };
}
