import nativePath, { type PlatformPath } from 'node:path';
import { isNormal, joinPaths } from '../../support/paths';
import { StorageError } from '../storage';
import { disk } from './calls';

export function isInside(root: string, path: string, { sep }: PlatformPath = nativePath): boolean {
  return path === root || path.startsWith(root.endsWith(sep) ? root : root + sep);
}

/** The real paths of a virtual folder, and of the account's other folders. No link leads into one of those. */
export interface Borders {
  own: string;
  others: string[];
}

export interface LinkRules {
  followSymlinks: boolean;
  borders?: Borders;
  /** The real path of a folder that no client may reach. */
  offLimits?: string;
}

/** Maps FTP paths to real paths that no symbolic link has led out of the root. */
export class Confinement {
  constructor(
    private readonly root: string,
    private readonly links: LinkRules,
  ) {}

  /** What the path leads to, with every link followed. It must exist. */
  target(path: string): Promise<string> {
    return this.follow(joinPaths(this.root, path));
  }

  /** The directory entry itself, which may be a link or not exist yet. */
  async entry(path: string): Promise<string> {
    const slash = path.lastIndexOf('/');
    const entry = joinPaths(slash > 0 ? await this.target(path.slice(0, slash)) : this.root, path.slice(slash));
    if (this.links.borders?.others.includes(entry)) throw crossing(entry);
    return entry;
  }

  /** An entry that is to be moved, replaced or removed. Through a link, it could be another folder or hold one. */
  async movableEntry(path: string): Promise<string> {
    const entry = await this.entry(path);
    const { others } = this.links.borders ?? {};
    const real = others && (await disk.realpath(entry).catch(() => entry));
    if (real && others.some((other) => isInside(real, other))) throw crossing(entry);
    return entry;
  }

  /** For a change that would reach all that is below a folder. */
  async requireNoOffLimitsBelow(diskPath: string): Promise<void> {
    const { offLimits } = this.links;
    const isFolder = offLimits && (await disk.lstat(diskPath)).isDirectory();
    if (isFolder && isInside(await disk.realpath(diskPath), offLimits)) throw offLimitsError(diskPath);
  }

  async follow(diskPath: string): Promise<string> {
    const real = await disk.realpath(diskPath);
    const { followSymlinks, borders, offLimits } = this.links;
    if (offLimits && isInside(offLimits, real)) throw offLimitsError(diskPath);
    if (borders && crosses(borders, real)) throw crossing(diskPath);
    if (followSymlinks) return real;
    // The root is looked up again whenever that could matter, since it may itself be a link that gets repointed.
    const root =
      nativePath.sep === '/' && isNormal(this.root) ? this.root : nativePath.resolve(nativePath.join(this.root, '/'));
    if (isInside(root, real) || isInside(await disk.realpath(root), real)) return real;
    throw new StorageError('EOUTSIDE', `${diskPath} leads out of the root (the followSymlinks option allows that)`);
  }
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
