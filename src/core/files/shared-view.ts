import type { ResolvedPath } from '../../api/payloads';
import { StorageError, type Directory, type FileInfo, type Sink, type Storage } from '../../storage/storage';
import { Failure } from '../failure';
import type { Claim, Claimant } from './claims';
import { rememberUnconfirmed } from './endings';
import { despiteLostParent, makeFolder, makeParents, removeFolder } from './folders';
import type { PartialUploads } from './partial-uploads';
import { denial, findObstacle } from './path-gate';
import { removeFile } from './removal';
import { move, withContentsStill } from './renaming';
import type { Scope } from './scope';
import type { Placement, View, WriteIntent } from './view';

/** `retry`: the user may not overwrite, but the file is their own unconfirmed upload. `unknown`: nobody had to look. */
type Found = 'free' | 'taken' | 'retry' | 'unknown';

/** The storage as it is, and as every other login to it sees it. */
export class SharedView implements View {
  constructor(
    private readonly scope: Scope,
    private readonly partials: PartialUploads,
  ) {}

  get canSetModified(): boolean {
    return this.scope.storage.traits.canSetModified;
  }

  get canSetMode(): boolean {
    return this.scope.storage.traits.canChmod;
  }

  examine({ path }: ResolvedPath): Promise<FileInfo> {
    return this.scope.storage.stat(path);
  }

  async enter(target: ResolvedPath): Promise<void> {
    if (!(await this.examine(target)).isDirectory) throw new Failure('not-a-folder');
  }

  list({ path }: ResolvedPath): Promise<Directory> {
    return this.scope.storage.list(path);
  }

  sourceOf(target: ResolvedPath): ResolvedPath {
    return target;
  }

  async place(target: ResolvedPath, intent: WriteIntent, claimant: Claimant): Promise<Placement> {
    const { scope } = this;
    const { hub, settings } = scope.visitor;
    const { append = false, start = 0, mustBeNew = false } = intent;
    if (settings.createParentDirectories) await makeParents(scope, target.path);

    const { isAtomic, canStage } = scope.storage.traits;
    const isInPlace = !isAtomic && !(settings.atomicUploads && canStage);
    // Appends that ran side by side would each count on the same room.
    const mustBeAlone = this.mustLook || (append && scope.policy.maxUploadSize !== Infinity);
    // A hook must find the file as this upload has left it, with no other upload's bytes in it.
    const needsTurn =
      (settings.afterUpload !== undefined && (mustBeAlone || (isInPlace && !append))) || this.mayBeSecond;
    const kind = needsTurn ? 'turn' : mustBeAlone ? 'sole' : 'shared';
    const place = scope.placeOf(target);
    const claim =
      hub.claims.takeIfFree(place, { kind, claimant }) ?? (await hub.claims.take(place, { kind, claimant }));
    const found = mustBeNew ? 'free' : this.mustLook ? await this.lookAt(target, claim) : 'unknown';

    const isPartial = scope.policy.isPartial(target.path, false);
    // The file that a retry replaces may have been whole after all, so it stays until the retry is.
    const staged = settings.atomicUploads || found === 'retry';
    const revocable = found === 'retry' || (settings.afterUpload !== undefined && !isPartial);
    const mode = { append, start, exclusive: found === 'free', staged, revocable };
    const blocksRetry = async (): Promise<boolean> =>
      found === 'retry'
        ? !append && start === 0
        : mode.exclusive && Boolean(await findObstacle(scope, target, 'overwrite'));
    const open = (storage: Storage): Promise<Sink> =>
      settings.createParentDirectories
        ? despiteLostParent(scope, target.path, () => storage.write(target.path, mode))
        : storage.write(target.path, mode);
    const placement = { target, mode, claim, isPartial, open, blocksRetry };
    if (found !== 'retry') return placement;
    return { ...placement, replaces: 'unconfirmed', onLeftBehind: () => rememberUnconfirmed(scope, target) };
  }

  removeFile(target: ResolvedPath): Promise<void> {
    return removeFile(this.scope, target);
  }

  removeFolder(target: ResolvedPath): Promise<void> {
    return removeFolder(this.scope, target);
  }

  async makeFolder(target: ResolvedPath): Promise<void> {
    if (this.scope.visitor.settings.createParentDirectories) await makeParents(this.scope, target.path);
    await makeFolder(this.scope, target);
  }

  async rename(from: ResolvedPath, to: ResolvedPath, mustBeNew: boolean): Promise<void> {
    const { scope } = this;
    const { hub, settings } = scope.visitor;
    const mayFinish = scope.policy.isPartial(from.path, false) && !scope.policy.isPartial(to.path, false);
    const work = async (): Promise<void> => {
      const kind = settings.afterUpload || this.mayBeSecond ? 'turn' : this.mustLook ? 'sole' : 'shared';
      const claim = await hub.claims.take(scope.placeOf(to), { kind });
      if (this.mustLook) await this.lookAt(to, claim);
      try {
        if (mustBeNew && (await scope.storage.find(to.path))) throw new Failure('exists');
        const file = mayFinish ? await scope.storage.stat(from.path) : undefined;
        const finishes = file && !file.isDirectory ? this.partials.describe(from, file.size) : undefined;
        await move(scope, { from, to, claim, finishes });
      } finally {
        claim.release();
      }
    };
    if (mayFinish) await hub.claims.untilWhole(scope.placeOf(from));
    // An upload inside the folder could slip past the check of its contents, or lose track of its temporary file.
    await (scope.policy.deniesPaths || settings.atomicUploads ? withContentsStill(scope, from, to, work) : work());
  }

  async setModified({ path }: ResolvedPath, time: Date): Promise<void> {
    if (!this.canSetModified) throw new StorageError('ENOSYS', 'The file system has not opted in to utimes');
    await this.scope.storage.setModified(path, time);
  }

  async setMode({ path }: ResolvedPath, mode: number): Promise<void> {
    if (!this.canSetMode) throw new StorageError('ENOSYS', 'The file system has not opted in to chmod');
    await this.scope.storage.chmod(path, mode);
  }

  close(): void {
    // It remembers nothing.
  }

  /** Whether it matters if a name is taken. */
  private get mustLook(): boolean {
    return !this.scope.policy.permissions.has('overwrite') || this.scope.visitor.settings.authorize !== undefined;
  }

  /** Whether a request that finds the name taken by another may still be allowed, and so had better wait than fail. */
  private get mayBeSecond(): boolean {
    return this.mustLook && this.scope.policy.permissions.has('overwrite');
  }

  /** Before an upload or a rename takes a name: replacing a file that is there needs `overwrite`. A refusal releases the claim. */
  private async lookAt(target: ResolvedPath, claim: Claim): Promise<Found> {
    const { scope } = this;
    const { authorship } = scope.visitor.hub;
    try {
      const old = await scope.storage.find(target.path);
      if (!old) return 'free';
      const obstacle = await findObstacle(scope, target, 'overwrite');
      if (!obstacle) return 'taken';
      if (claim.request.claimant && (await authorship.isOwnUnconfirmed(claim.place, old.size))) return 'retry';
      throw denial(`overwrite ${target.path}`, obstacle);
    } catch (error) {
      claim.release();
      throw error;
    }
  }
}
