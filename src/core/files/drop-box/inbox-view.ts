import { posix } from 'node:path';
import type { ResolvedPath } from '../../../api/payloads';
import { offsetPastEnd } from '../../../storage/storage';
import { Failure } from '../../failure';
import { isBelow } from '../paths';
import { move } from '../renaming';
import type { Placement, WriteIntent } from '../view';
import { newInfo, type Belonging } from './belongings';
import { DropBox } from './drop-box';

/** A drop box over storage that keeps nothing. No name is ever taken there, and every folder is as good as made. */
export class InboxView extends DropBox {
  override enter(target: ResolvedPath): Promise<void> {
    if (this.belongings.get(target.path)?.info.isDirectory === false) throw new Failure('not-a-folder');
    this.rememberFolders(target.path);
    return Promise.resolve();
  }

  override place(target: ResolvedPath, { append = false, start = 0, mustBeNew }: WriteIntent): Promise<Placement> {
    const { belongings, scope } = this;
    // Clients also try to enter a name just to see whether it is a folder.
    const known = belongings.get(target.path)?.info.isDirectory ? undefined : belongings.get(target.path);
    if (target.path === '/' || belongings.in(target.path).length > 0) throw new Failure('is-a-folder');
    if (known && mustBeNew) throw new Failure('exists');
    // Resuming at the end is appending. Bytes that have been handed on cannot be written again.
    if (start > 0 && start !== known?.info.size) throw offsetPastEnd();
    const mode = { append: append || start > 0, start: 0, exclusive: false, staged: false, revocable: false };
    const onStored = (bytes: number): void => {
      const size = (mode.append ? (known?.info.size ?? 0) : 0) + bytes;
      this.rememberFolders(posix.dirname(target.path));
      belongings.add(target.path, target, newInfo(false, size), { size }, true);
    };
    return Promise.resolve({
      target,
      mode,
      claim: undefined,
      isPartial: scope.policy.isPartial(target.path, true),
      open: (storage) => storage.write(target.path, mode),
      onStored,
      blocksRetry: () => false,
    });
  }

  protected override makeParents({ path }: ResolvedPath): Promise<void> {
    this.rememberFolders(posix.dirname(path));
    return Promise.resolve();
  }

  protected override async ifStored(_own: Belonging, work: () => Promise<void>): Promise<boolean> {
    await work();
    return true;
  }

  protected override claimDestination(to: ResolvedPath): Promise<{ target: ResolvedPath }> {
    return Promise.resolve({ target: to });
  }

  protected override async renameFolder({ stored: from }: Belonging, to: ResolvedPath): Promise<void> {
    if (isBelow(from.path, to.path)) throw new Failure('impossible', { message: 'A folder cannot move into itself.' });
    await this.makeParents(to);
    await move(this.scope, { from, to, claim: undefined });
    for (const { path, info, mark } of this.belongings.all()) {
      if (path !== from.path && !isBelow(from.path, path)) continue;
      const moved = this.scope.targetAt(to.path + path.slice(from.path.length));
      this.belongings.remove(path);
      this.belongings.add(moved.path, moved, info, mark, true);
    }
  }

  private rememberFolders(innermost: string): void {
    for (let path = innermost; path !== '/' && !this.belongings.get(path); path = posix.dirname(path)) {
      this.belongings.addFolder(this.scope.targetAt(path));
    }
  }
}
