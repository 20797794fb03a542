// Nearly every path is normal already, and Node's functions would walk it letter by letter to find that out.
import nativePath from 'node:path';

const NOT_NORMAL = /^(?!\/)|\/\.{0,2}(?:\/|$)/;

/** Whether a path is absolute, below the top, and free of empty segments, `.` and `..`. */
export function isNormal(path: string): boolean {
  return !NOT_NORMAL.test(path);
}

/** Gives what `path.join` does. */
export function joinPaths(root: string, path: string): string {
  return nativePath.sep === '/' && isNormal(root) && isNormal(path) ? root + path : nativePath.join(root, path);
}
