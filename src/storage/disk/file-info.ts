import fs from 'node:fs';
import { sep } from 'node:path';
import { ignore, isMissing } from '../../support/errors';
import { UNREADABLE, type Entry, type FileInfo } from '../storage';
import { disk } from './calls';
import { followLinks, resolveTarget, type Root } from './confinement';

const [KIND, SIZE, MODE, MODIFIED, UID, GID, COLUMNS] = [0, 1, 2, 3, 4, 5, 6];
const [ABSENT, FILE, FOLDER, CANNOT_READ] = [0, 1, 2, 3];

export function toFileInfo(stats: fs.Stats): FileInfo {
  const { size, mode, mtimeMs, uid, gid, dev, ino } = stats;
  // Inode numbers are reused, so the time is part of the tag.
  const tag = `${dev}:${ino}:${mtimeMs}`;
  return { isDirectory: stats.isDirectory(), size, mode: mode & 0o777, modified: mtimeMs, uid, gid, tag };
}

/** Gives a row for each of one or more names, in a typed array, which passes between threads much faster than objects do. */
export async function statEntries(root: Root, path: string, names: string[]): Promise<Float64Array> {
  const folder = await resolveTarget(root, path);
  const table = new Float64Array(names.length * COLUMNS);
  const links: Promise<void>[] = [];
  let pending = names.length;
  // Plain callbacks, all in flight at once: a promise for each entry would double the cost of a listing.
  await new Promise<void>((resolve) => {
    names.forEach((name, index) => {
      const entry = folder + sep + name;
      const record = (stats: fs.Stats): void => table.set(toRow(stats), index * COLUMNS);
      fs.lstat(entry, (error, stats) => {
        if (error) table[index * COLUMNS + KIND] = isMissing(error) ? ABSENT : CANNOT_READ;
        else if (stats.isSymbolicLink()) links.push(followLinks(root, entry).then(disk.stat).then(record, ignore));
        else record(stats);
        if (--pending === 0) resolve();
      });
    });
  });
  await Promise.all(links);
  return table;
}

function toRow(stats: fs.Stats): number[] {
  return [stats.isDirectory() ? FOLDER : FILE, stats.size, stats.mode & 0o777, stats.mtimeMs, stats.uid, stats.gid];
}

/** Leaves out the names that have vanished, and links that lead nowhere or out of the root. */
export function toEntries(names: string[], table: Float64Array): Entry[] {
  const entries: Entry[] = [];
  names.forEach((name, index) => {
    const at = (column: number): number => table[index * COLUMNS + column] ?? 0;
    const isDirectory = at(KIND) === FOLDER;
    const info = { isDirectory, size: at(SIZE), mode: at(MODE), modified: at(MODIFIED), uid: at(UID), gid: at(GID) };
    if (at(KIND) !== ABSENT) entries.push({ name, info: at(KIND) === CANNOT_READ ? UNREADABLE : info });
  });
  return entries;
}
