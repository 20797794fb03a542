// Nearly every path is normal already, and Node's functions would walk it letter by letter to find that out.
import nativePath from 'node:path';

/** The usual disks of Windows and macOS take names that differ only in case for the same. */
export const DISK_IGNORES_CASE = process.platform === 'win32' || process.platform === 'darwin';

const NOT_NORMAL = /^(?!\/)|\/\.{0,2}(?:\/|$)/;

/** Whether a path is absolute, below the top, and free of empty segments, `.` and `..`. */
export function isNormal(path: string): boolean {
  return !NOT_NORMAL.test(path);
}

/** Gives what `path.join` does. */
export function joinPaths(root: string, path: string): string {
  return nativePath.sep === '/' && isNormal(root) && isNormal(path) ? root + path : nativePath.join(root, path);
}

/** Whether a normal path is that folder, or lies below it. */
export function isWithin(folder: string, path: string): boolean {
  return folder === '/' || path === folder || path.startsWith(`${folder}/`);
}

/** Equal for names that a disk may take for the same. Many ignore case and the form of accents. */
export function foldName(name: string): string {
  return name.normalize().toLowerCase().toUpperCase().toLowerCase().normalize();
}

export function childPath(folder: string, name: string): string {
  return folder === '/' ? `/${name}` : `${folder}/${name}`;
}

/** The path of another name in the same folder. */
export function siblingPath(path: string, name: string): string {
  return path.slice(0, path.length - nativePath.basename(path).length) + name;
}

export function isBelow(folder: string, path: string): boolean {
  return path.startsWith(`${folder}/`);
}
