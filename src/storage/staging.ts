// Putting one file in the place of another, on any storage.
import { errorCode, ignore, unlessMissing } from '../support/errors';
import { siblingPath } from '../support/paths';
import { newHiddenName } from './hidden-names';
import { StorageError, type Entries } from './storage';

/** A hard link fails if the name is taken, where a rename would replace the file. FAT and some mounts have no links. */
export async function renameIfFree(entries: Entries, from: string, to: string): Promise<void> {
  if (await tryToLink(entries, from, to)) return entries.unlink(from);
  if (await entries.find(to)) throw new StorageError('EEXIST', `${to} exists`);
  return entries.rename(from, to);
}

/** Renames, and gives the hidden path under which the file that had the name is kept, if there was one. */
export async function renameKeepingOld(entries: Entries, from: string, to: string): Promise<string | undefined> {
  if ((await entries.find(to))?.isDirectory !== false) return entries.rename(from, to).then(() => undefined);
  const old = siblingPath(to, newHiddenName('replaced', to));
  // With a link, there is no moment at which the name leads nowhere.
  if (!(await tryToLink(entries, to, old))) await entries.rename(to, old);
  await entries.rename(from, to).catch(async (error: unknown) => {
    await restoreOld(entries, old, to).catch(ignore);
    throw error;
  });
  return old;
}

export async function restoreOld(entries: Entries, old: string, path: string): Promise<void> {
  await entries.rename(old, path);
  // Renaming one link onto another of the same file leaves both.
  if (entries.link) await unlessMissing(entries.unlink(old));
}

async function tryToLink(entries: Entries, from: string, to: string): Promise<boolean> {
  try {
    await entries.link?.(from, to);
    return entries.link !== undefined;
  } catch (error) {
    if (errorCode(error) === 'EEXIST') throw error;
    return false;
  }
}
