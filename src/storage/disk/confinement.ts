// Maps a client's paths to real paths that no symbolic link has led out of the root.
import nativePath from 'node:path';
import { isNormal, joinPaths } from '../../support/paths';
import { StorageError } from '../storage';
import { disk } from './calls';

/** The real paths of a virtual folder, and of the account's other folders. No link leads into one of those. */
export interface Borders {
  own: string;
  others: string[];
}

/** A folder on the disk, with the rules for the links in it. */
export interface Root {
  path: string;
  followSymlinks: boolean;
  borders?: Borders;
  /** The real path of a folder that no client may reach. */
  offLimits?: string;
}

export function isInside(folder: string, path: string): boolean {
  return path === folder || path.startsWith(folder.endsWith(nativePath.sep) ? folder : folder + nativePath.sep);
}

/** What the path leads to, with every link followed. It must exist. */
export function resolveTarget(root: Root, path: string): Promise<string> {
  return followLinks(root, joinPaths(root.path, path));
}

/** The directory entry itself, which may be a link or not exist yet. */
export async function resolveEntry(root: Root, path: string): Promise<string> {
  const slash = path.lastIndexOf('/');
  const entry = joinPaths(slash > 0 ? await resolveTarget(root, path.slice(0, slash)) : root.path, path.slice(slash));
  if (root.borders?.others.includes(entry)) throw crossing(entry);
  return entry;
}

/** An entry that is to be moved, replaced or removed. Through a link, it could be another virtual folder or hold one. */
export async function resolveMovableEntry(root: Root, path: string): Promise<string> {
  const entry = await resolveEntry(root, path);
  if (!root.borders) return entry;
  const real = await disk.realpath(entry).catch(() => entry);
  if (root.borders.others.some((other) => isInside(real, other))) throw crossing(entry);
  return entry;
}

/** For a change that would reach all that is below a folder. */
export async function requireNoOffLimitsBelow({ offLimits }: Root, diskPath: string): Promise<void> {
  const isFolder = offLimits && (await disk.lstat(diskPath)).isDirectory();
  if (isFolder && isInside(await disk.realpath(diskPath), offLimits)) throw offLimitsError(diskPath);
}

export async function followLinks(root: Root, diskPath: string): Promise<string> {
  const { path, followSymlinks, borders, offLimits } = root;
  const real = await disk.realpath(diskPath);
  if (offLimits && isInside(offLimits, real)) throw offLimitsError(diskPath);
  if (borders && crosses(borders, real)) throw crossing(diskPath);
  if (followSymlinks) return real;
  // The root is looked up again whenever that could matter, since it may itself be a link that gets repointed.
  const top = nativePath.sep === '/' && isNormal(path) ? path : nativePath.resolve(nativePath.join(path, '/'));
  if (isInside(top, real) || isInside(await disk.realpath(top), real)) return real;
  throw new StorageError('EOUTSIDE', `${diskPath} leads out of the root (the followSymlinks option allows that)`);
}

/** Of two folders that hold a file, it belongs to the inner one. */
function crosses({ own, others }: Borders, real: string): boolean {
  return others.some((other) => isInside(other, real) && !(isInside(own, real) && isInside(other, own)));
}

function crossing(path: string): StorageError {
  return new StorageError('EOUTSIDE', `${path} leads to another virtual folder`);
}

function offLimitsError(path: string): StorageError {
  return new StorageError('EACCES', `${path} leads to the folder of the uploadQueue option`);
}
