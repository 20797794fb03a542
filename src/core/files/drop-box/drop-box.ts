import { posix } from 'node:path';
import type { ResolvedPath } from '../../../api/payloads';
import { childPath, isMissing, type Directory, type Entry, type FileInfo } from '../../../storage/storage';
import { errorCode } from '../../../support/errors';
import { Failure } from '../../failure';
import type { Claim, Claimant } from '../claims';
import { makeFolder, makeParents, removeFolder } from '../folders';
import type { PartialUploads } from '../partial-uploads';
import { denial } from '../path-gate';
import { isBelow } from '../paths';
import { removeFile } from '../removal';
import { move, withContentsStill } from '../renaming';
import type { Readable, Scope } from '../scope';
import type { Placement, View, WriteIntent } from '../view';
import { Belongings, type Belonging } from './belongings';
import { claimFreeName } from './free-names';
import { DropBoxPlacement } from './placement';

/**
 * A view in which one connection sees every folder, and no file but those that it has created. It may do anything with
 * these. Where a hook has taken one away meanwhile, the client is answered as if it were still there.
 */
export class DropBox implements View {
  readonly canSetModified = true;
  readonly canSetMode = true;
  protected readonly belongings: Belongings;

  constructor(
    protected readonly scope: Scope,
    protected readonly partials: PartialUploads,
  ) {
    this.belongings = new Belongings(scope);
  }

  async examine({ path }: ResolvedPath): Promise<FileInfo> {
    const own = this.belongings.get(path);
    const info = own?.info ?? (await this.scope.storage.find(path));
    if (!info || !(own ?? info.isDirectory)) throw new Failure('missing');
    return info;
  }

  async enter(target: ResolvedPath): Promise<void> {
    if (!(await this.examine(target)).isDirectory) throw new Failure('not-a-folder');
  }

  async list({ path }: ResolvedPath): Promise<Directory> {
    const listed = this.belongings.get(path);
    if (listed?.info.isDirectory === false) throw new Failure('not-a-folder');
    const own = new Map(this.belongings.in(path).map((item) => [posix.basename(item.path), item.info]));
    const stored = await this.scope.storage.list(path).catch((error: unknown) => {
      if (isMissing(error) && (listed ?? own.size > 0)) return undefined;
      throw errorCode(error) === 'ENOTDIR' ? new Failure('missing') : error;
    });
    const describe = async (names: string[]): Promise<Entry[]> => {
      const others = (await stored?.describe(names.filter((name) => !own.has(name)))) ?? [];
      const folders = new Map(others.filter(({ info }) => info.isDirectory).map(({ name, info }) => [name, info]));
      return names.flatMap((name) => {
        const info = own.get(name) ?? folders.get(name);
        return info ? [{ name, info }] : [];
      });
    };
    return { names: [...own.keys(), ...(stored?.names.filter((name) => !own.has(name)) ?? [])], describe };
  }

  async sourceOf({ path }: ResolvedPath): Promise<Readable> {
    const own = this.belongings.get(path);
    if (!own || !(await this.belongings.isStored(own))) throw new Failure('missing');
    // Another connection may append to it while it is being read.
    return { ...own.stored, size: own.mark.size };
  }

  async place(wanted: ResolvedPath, intent: WriteIntent, claimant: Claimant): Promise<Placement> {
    await this.makeParents(wanted);
    return DropBoxPlacement.find({ scope: this.scope, belongings: this.belongings, wanted, claimant }, intent);
  }

  async removeFile(target: ResolvedPath): Promise<void> {
    const own = await this.requireOwn(target, 'delete');
    if (own.info.isDirectory) throw new Failure('is-a-folder');
    await this.ifStored(own, () => removeFile(this.scope, own.stored));
    this.belongings.remove(target.path);
  }

  async removeFolder(target: ResolvedPath): Promise<void> {
    const own = await this.requireOwn(target, 'remove');
    if (!own.info.isDirectory) throw new Failure('not-a-folder');
    if (this.belongings.in(target.path).length > 0) throw new Failure('not-empty');
    await this.ifStored(own, () => removeFolder(this.scope, own.stored));
    this.belongings.remove(target.path);
  }

  /** Devices make their folder before each upload, and some give up if that is refused. */
  async makeFolder(target: ResolvedPath): Promise<void> {
    if (this.belongings.get(target.path)?.info.isDirectory === false) throw new Failure('exists');
    await this.makeParents(target);
    try {
      await makeFolder(this.scope, target);
      this.belongings.addFolder(target);
    } catch (error) {
      if (errorCode(error) !== 'EEXIST' || !(await this.scope.storage.find(target.path))?.isDirectory) throw error;
    }
  }

  async rename(from: ResolvedPath, to: ResolvedPath, mustBeNew: boolean): Promise<void> {
    const own = await this.requireOwn(from, 'rename');
    const replaced = this.belongings.get(to.path);
    if (from.path === to.path) return;
    if (replaced && (mustBeNew || own.info.isDirectory || replaced.info.isDirectory)) throw new Failure('exists');
    if (own.info.isDirectory) return this.renameFolder(own, to);

    const { policy } = this.scope;
    const finishesUpload = policy.isPartial(from.path, true) && !policy.isPartial(to.path, true);
    await this.makeParents(to);
    const wasStored = await this.ifStored(own, async () => {
      const { target, claim } = await this.claimDestination(to, replaced);
      const finishes = finishesUpload ? this.partials.describe(own.stored, own.mark.size) : undefined;
      const onMoved = async (stored: ResolvedPath): Promise<void> => {
        for (const { path } of [from, to]) this.belongings.remove(path);
        const mark = await this.belongings.markOf(stored, own.mark.size);
        this.belongings.add(stored === target ? to.path : from.path, stored, own.info, mark, true);
      };
      await move(this.scope, {
        from: own.stored,
        to: target,
        claim,
        finishes,
        onMoved,
        protectsOld: target === replaced?.stored,
      }).finally(() => claim?.release());
    });
    // A partial file that has vanished was never announced, and only a refusal makes the client send it again.
    if (!wasStored && finishesUpload) throw new Failure('missing');
    if (!wasStored) this.belongings.rename(own, to.path);
  }

  async setModified(target: ResolvedPath, time: Date): Promise<void> {
    const { storage } = this.scope;
    const own = this.belongings.get(target.path);
    if (!own) {
      await this.examine(target);
      return;
    }
    own.info = { ...own.info, modified: time.getTime() };
    if (!storage.traits.canSetModified) return;
    await this.ifStored(own, async () => {
      await storage.setModified(own.stored.path, time);
      own.mark = await this.belongings.markOf(own.stored, own.mark.size);
    });
  }

  /** Only the client sees the new mode. A device must not be able to lock the application out, or to let others in. */
  async setMode(target: ResolvedPath, mode: number): Promise<void> {
    const own = this.belongings.get(target.path);
    if (own) own.info = { ...own.info, mode };
    else await this.examine(target);
  }

  close(): void {
    this.belongings.clear();
  }

  protected makeParents({ path }: ResolvedPath): Promise<void> {
    return makeParents(this.scope, path, (folder) => this.belongings.addFolder(folder));
  }

  /** Runs `work`, with nobody else at the name, if the storage still holds this very file. Resolves to whether it did. */
  protected async ifStored(own: Belonging, work: () => Promise<void>): Promise<boolean> {
    const claim = await this.belongings.claimIfStored(own);
    if (claim) await work().finally(() => claim.release());
    return claim !== undefined;
  }

  protected async claimDestination(
    to: ResolvedPath,
    replaced: Belonging | undefined,
  ): Promise<{ target: ResolvedPath; claim?: Claim }> {
    const claim = replaced && (await this.belongings.claimIfStored(replaced));
    return replaced && claim ? { target: replaced.stored, claim } : claimFreeName(this.scope, to);
  }

  /** Only a folder in which everything is the connection's own can move. */
  protected async renameFolder(folder: Belonging, to: ResolvedPath): Promise<void> {
    const { scope, belongings } = this;
    const from = folder.stored;
    await withContentsStill(scope, from, to, async () => {
      await this.makeParents(to);
      const contents = belongings.all().filter(({ path }) => path === from.path || isBelow(from.path, path));
      const present = await this.findStored(contents);
      const { target, claim } = await claimFreeName(scope, to);
      const moved = (path: string): string => to.path + path.slice(from.path.length);
      const onMoved = (): Promise<void> => {
        for (const item of contents) {
          const stored = scope.targetAt(moved(item.stored.path));
          if (present.has(item.stored.path)) belongings.add(moved(item.path), stored, item.info, item.mark, true);
          else belongings.rename(item, moved(item.path));
          belongings.remove(item.path);
        }
        return Promise.resolve();
      };
      try {
        if (target !== to) throw new Failure('exists');
        await move(scope, { from, to, claim, onMoved });
      } finally {
        claim.release();
      }
    });
  }

  /** The paths of those that are in the storage. Rejects if a folder among them holds anything else. */
  private async findStored(items: Belonging[]): Promise<Set<string>> {
    const present = new Set<string>();
    for (const item of items) if (await this.belongings.isStored(item)) present.add(item.stored.path);
    for (const { stored, info } of items) {
      const names = info.isDirectory ? (await this.scope.storage.list(stored.path)).names : [];
      const isAllOwn = names.every((name) => present.has(childPath(stored.path, name)));
      if (!isAllOwn || (info.isDirectory && !present.has(stored.path))) throw notOwn('rename', stored.path);
    }
    return present;
  }

  private async requireOwn(target: ResolvedPath, action: string): Promise<Belonging> {
    const own = this.belongings.get(target.path);
    if (own?.deed) return own;
    await this.examine(target);
    throw notOwn(action, target.path);
  }
}

function notOwn(action: string, path: string): Failure {
  return denial(`${action} ${path}, which is not this connection's alone`, 'permissions');
}
