import nativePath, { type PlatformPath } from 'node:path';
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
    return this.follow(nativePath.join(this.root, path));
  }

  /** The directory entry itself, which may be a link or not exist yet. */
  async entry(path: string): Promise<string> {
    const { dir, base } = nativePath.posix.parse(path);
    return nativePath.join(dir === '/' ? nativePath.join(this.root, dir) : await this.target(dir), base);
  }

  async follow(diskPath: string): Promise<string> {
    const real = await disk.realpath(diskPath);
    if (this.followSymlinks) return real;
    // The root is looked up again whenever that could matter, since it may itself be a link that gets repointed.
    const root = nativePath.resolve(nativePath.join(this.root, '/'));
    if (isInside(root, real) || isInside(await disk.realpath(root), real)) return real;
    throw new StorageError('EOUTSIDE', `${diskPath} leads out of the root (the followSymlinks option allows that)`);
  }
}
