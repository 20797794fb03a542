import { formatLs, listingTimeFormatter } from '../../support/ls-format';
import { FileSystemError } from './errors';

/** What `get` and `list` give. Only `isDirectory` is sure to be there, and any other method may throw. */
export interface ProgramStats {
  isDirectory(): unknown;
  name?: string | number;
  size?: number | bigint | string | null;
  mode?: number | bigint;
  mtime?: Date | number | string | null;
  uid?: number | string;
  gid?: number | string;
  dev?: number | bigint;
  ino?: number | bigint;
}

export function nameOf({ name }: ProgramStats, fallback: string): string {
  return String(name ?? fallback);
}

/** A file without a usable time gets the current time. */
export function modifiedTime({ mtime }: ProgramStats): number {
  const time = new Date(mtime ?? NaN).getTime();
  return Number.isNaN(time) ? Date.now() : time;
}

/** The rows of LIST and STAT, in the order given. `asked` names an entry that has no name of its own. */
export async function formatRows(entries: ProgramStats[], format: unknown, asked: string): Promise<string[]> {
  if (typeof format === 'function') {
    const rows: unknown[] = await Promise.all(entries.map((stats) => (format as (stats: unknown) => unknown)(stats)));
    return rows.map(String);
  }
  if (format === 'ep') return entries.map((stats) => `+${eplfFacts(stats)}\t${nameOf(stats, asked)}`);
  if (format !== 'ls') throw new FileSystemError("The file_format option takes 'ls', 'ep' or a function");
  const formatTime = listingTimeFormatter(Date.now());
  return entries.map((stats) => {
    const modified = modifiedTime(stats);
    const [size, mode] = [Number(stats.size) || 0, Number(stats.mode) || 0o755];
    const entry = {
      name: nameOf(stats, asked),
      info: { isDirectory: Boolean(stats.isDirectory()), size, mode, modified },
    };
    return formatLs(entry, `${stats.uid || 1}`, `${stats.gid || 1}`, formatTime(modified));
  });
}

/** These facts are ftp-srv's and differ from the engine's own EPLF, because the program's clients already parse them. */
function eplfFacts(stats: ProgramStats): string {
  const { dev, ino, size, mtime, mode } = stats;
  const facts = [];
  if (dev && ino) facts.push(`i${dev.toString(16)}.${ino.toString(16)}`);
  if (size) facts.push(`s${size}`);
  if (mtime) facts.push(`m${Math.floor(modifiedTime(stats) / 1000)}`);
  if (mode) facts.push(`up${(Number(mode) & 0o7777).toString(8)}`);
  return [...facts, stats.isDirectory() ? '/' : 'r'].join(',');
}
