import { randomToken } from './random';

const LONGEST_NAME_BYTES = 255;
/** `.tar.gz` counts as one. A dot that starts the name begins none. */
const EXTENSION = /(?<=.)(\.tar)?\.[^.]{1,31}$/is;

/** Joins the two into a file name, and shortens the stem if the name would be too long for a disk. */
export function fitName(stem: string, ending: string, mostBytes = LONGEST_NAME_BYTES): string {
  const characters = Array.from(stem).slice(0, mostBytes);
  while (Buffer.byteLength(characters.join('') + ending) > mostBytes) characters.pop();
  return characters.join('') + ending;
}

/** Puts `mark` before the extension, which `deniedPaths` and applications go by. */
export function markName(name: string, mark: string, mostBytes?: number): string {
  const extension = EXTENSION.exec(name)?.[0] ?? '';
  return fitName(name.slice(0, name.length - extension.length), mark + extension, mostBytes);
}

/** `in/snap.jpg` becomes `in/snap-5f0c1e9a77b2.jpg`: random, so that no search is needed and no other server picks the same. */
export function uniquePath(path: string): string {
  const start = path.lastIndexOf('/') + 1;
  return path.slice(0, start) + markName(path.slice(start), `-${randomToken(12)}`);
}
