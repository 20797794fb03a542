import type { Stats } from 'node:fs';
import { UNREADABLE, type Entry, type FileInfo } from '../storage';

const [KIND, SIZE, MODE, MODIFIED, UID, GID, COLUMNS] = [0, 1, 2, 3, 4, 5, 6];
const [ABSENT, FILE, FOLDER, CANNOT_READ] = [0, 1, 2, 3];

export function toFileInfo(stats: Stats): FileInfo {
  const { size, mode, mtimeMs, uid, gid, dev, ino } = stats;
  // Inode numbers are reused, so the time is part of the tag.
  const tag = `${dev}:${ino}:${mtimeMs}`;
  return { isDirectory: stats.isDirectory(), size, mode: mode & 0o777, modified: mtimeMs, uid, gid, tag };
}

/** The facts of many entries in one typed array, which passes between threads much faster than objects do. */
export class InfoTable {
  constructor(readonly rows: Float64Array) {}

  static ofLength(length: number): InfoTable {
    return new InfoTable(new Float64Array(length * COLUMNS));
  }

  set(index: number, stats: Stats): void {
    const { rows } = this;
    const row = index * COLUMNS;
    rows[row + KIND] = stats.isDirectory() ? FOLDER : FILE;
    rows[row + SIZE] = stats.size;
    rows[row + MODE] = stats.mode;
    rows[row + MODIFIED] = stats.mtimeMs;
    rows[row + UID] = stats.uid;
    rows[row + GID] = stats.gid;
  }

  setUnreadable(index: number): void {
    this.rows[index * COLUMNS + KIND] = CANNOT_READ;
  }

  /** Leaves out the names whose rows were never set. */
  toEntries(names: string[]): Entry[] {
    const entries: Entry[] = [];
    names.forEach((name, index) => {
      const kind = this.rows[index * COLUMNS + KIND];
      if (kind !== ABSENT) entries.push({ name, info: kind === CANNOT_READ ? UNREADABLE : this.infoAt(index) });
    });
    return entries;
  }

  private infoAt(index: number): FileInfo {
    const { rows } = this;
    const row = index * COLUMNS;
    return {
      isDirectory: rows[row + KIND] === FOLDER,
      size: rows[row + SIZE] ?? 0,
      mode: (rows[row + MODE] ?? 0) & 0o777,
      modified: rows[row + MODIFIED] ?? 0,
      uid: rows[row + UID],
      gid: rows[row + GID],
    };
  }
}
