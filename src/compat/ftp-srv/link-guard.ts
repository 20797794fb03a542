import fs from 'node:fs';
import { dirname, resolve } from 'node:path';
import { isInside } from '../../storage/disk/confinement';
import { isMissing } from '../../support/errors';

function realpath(path: string): Promise<string> {
  return new Promise((onReal, onError) =>
    fs.realpath.native(path, (error, real) => (error ? onError(error) : onReal(real))),
  );
}

/** Keeps the methods of `FileSystem` from following a symbolic link out of the root. */
export class LinkGuard {
  private readonly root: string;

  constructor(
    root: string,
    private readonly followSymlinks: boolean,
  ) {
    this.root = resolve(root);
  }

  /**
   * Rejects if the path, or as much of it as exists, leads out. Resolves to false if its last part could not be
   * checked, because it is missing or is a link to nothing. A path that a subclass has itself placed outside passes.
   */
  async check(fsPath: string): Promise<boolean> {
    const { root } = this;
    const path = resolve(fsPath);
    if (this.followSymlinks || path === root || !isInside(root, path)) return true;
    let real: string;
    try {
      real = await realpath(path);
    } catch (error) {
      if (!isMissing(error)) throw error;
      await this.checkParent(path);
      return false;
    }
    if (isInside(root, real) || isInside(await realpath(root), real)) return true;
    const message = `EACCES: permission denied, open '${path}' leads out of the root (followSymlinks allows that)`;
    throw Object.assign(new Error(message), { code: 'EACCES', syscall: 'open', path });
  }

  /** For work on a directory entry itself, which may be a link to anywhere. */
  async checkParent(fsPath: string): Promise<void> {
    await this.check(dirname(fsPath));
  }
}
