import nativePath, { type PlatformPath } from 'node:path';
import { isNormal, joinPaths } from '../../support/paths';
import { StorageError } from '../storage';
import { disk } from './calls';

export function isInside(root: string, path: string, { sep }: PlatformPath = nativePath): boolean {
  return path === root || path.startsWith(root.endsWith(sep) ? root : root + sep);
}

/** Maps FTP paths to real paths that no symbolic link has led out of the root. */
export class Confinement {
  constructor(
    private readonly root: string,
    private readonly followSymlinks: boolean,
  ) {}

  /** What the path leads to, with every link followed. It must exist. */
  target(path: string): Promise<string> {
    return this.follow(joinPaths(this.root, path));
  }

  /** The directory entry itself, which may be a link or not exist yet. */
  async entry(path: string): Promise<string> {
    const slash = path.lastIndexOf('/');
    return joinPaths(slash > 0 ? await this.target(path.slice(0, slash)) : this.root, path.slice(slash));
  }

  async follow(diskPath: string): Promise<string> {
    const real = await disk.realpath(diskPath);
    if (this.followSymlinks) return real;
    // The root is looked up again whenever that could matter, since it may itself be a link that gets repointed.
    const root =
      nativePath.sep === '/' && isNormal(this.root) ? this.root : nativePath.resolve(nativePath.join(this.root, '/'));
    if (isInside(root, real) || isInside(await disk.realpath(root), real)) return real;
    throw new StorageError('EOUTSIDE', `${diskPath} leads out of the root (the followSymlinks option allows that)`);
  }
}
