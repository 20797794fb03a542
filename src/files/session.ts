// The only part of the files layer that a protocol imports.
import type { StatsFs } from 'node:fs';
import type { Operation, Permission } from '../api/account';
import type { ResolvedPath } from '../api/payloads';
import { toAbsolute } from '../core/client-paths';
import { Failure, toFailure } from '../core/failure';
import { hintAtBackslashes, hintAtPartialNames } from '../core/hints';
import { reportMissingRoot } from '../core/login/root';
import { recordFailure } from '../core/record-failure';
import type { Directory, FileInfo, Source, Traits } from '../storage/storage';
import { isMissing } from '../support/errors';
import type { Eventually } from '../support/eventually';
import { Context } from './context';
import { Download, openSource, type Readable } from './download';
import { DropBox } from './drop-box';
import { Inbox } from './inbox';
import { describeBranch, listBranch, selectNames } from './listing';
import type { WriteIntent } from './plan';
import { resolved, type Gate, type Target } from './resolve';
import { Upload } from './upload';
import { requireQueueRoom } from './upload-rules';
import { View } from './view';

export { UNREADABLE, type Appetite, type Directory, type Entry, type FileInfo, type Source } from '../storage/storage';
export { describeInBatches } from './listing';
export type { Download, Upload, WriteIntent };

type Work<Result> = (target: Target, view: View) => Eventually<Result>;

/** What a client can do in a folder. `canStage` here means any way to take a new file without touching the old one. */
export interface FolderTraits extends Traits {
  permissions: ReadonlySet<Permission>;
  canSetModified: boolean;
  canChmod: boolean;
  canTellSpace: boolean;
  isDropBox: boolean;
}

/**
 * All that a login can do to files. Each method takes names as the client has typed them, does its own checks, hooks,
 * events, logs and counters, and fails with a `Failure` that has been logged already.
 */
export class FileSession {
  private readonly context: Context;
  private readonly views: { plain?: View; dropBox?: View; inbox?: View } = {};

  constructor(private readonly gate: Gate) {
    this.context = new Context(gate);
  }

  /** Whether its latest upload is whole, and still has a partial name. */
  get awaitsRename(): boolean {
    const file = this.context.own.get(this.context.lastUpload ?? '');
    return file !== undefined && this.context.awaitsRename(file);
  }

  /** Whether the test is true of any of its virtual folders, or of its root. */
  anywhere(test: (traits: FolderTraits) => boolean): boolean {
    return this.gate.folders.all.some(({ path }) => test(this.traitsAt(path)));
  }

  /** What holds at a normal path. */
  traitsAt(path: string): FolderTraits {
    const target = this.gate.at(path);
    const { isInDropBox, storage, policy } = target;
    const { canPatch, canStage, isAtomic, keepsNothing } = storage.traits;
    // Listeners that see a file in one piece may change it, which a position would pass by.
    const isWhole = (way: 'upload' | 'download'): unknown =>
      this.gate.edge.watch(this.gate.client, way, target).wholeFile;
    return {
      ...storage.traits,
      permissions: policy.permissions,
      canSetModified: isInDropBox || storage.setModified !== undefined,
      canChmod: isInDropBox || storage.chmod !== undefined,
      canPatch: canPatch && !isWhole('upload') && !isWhole('download'),
      canStage: [canStage, isAtomic, keepsNothing].includes(true),
      canTellSpace: storage.space !== undefined && policy.permissions.has('list'),
      isDropBox: isInDropBox,
    };
  }

  /** Whether this login has lately made the file or folder, and whether it is not known to have been replaced since. */
  ownership(path: string): 'own' | 'replaced' | undefined {
    const { write, shown } = this.context.own.get(path) ?? {};
    const isCurrent =
      write?.standing !== 'past' && (this.context.history.last(this.gate.at(path).name) ?? write) === write;
    return write && ((shown ?? isCurrent) ? 'own' : 'replaced');
  }

  /** A name with forward slashes wherever it separates folders. */
  withSlashes(name: string): string {
    return this.gate.backslashSeparates ? name.replaceAll('\\', '/') : name;
  }

  /** The absolute, normal path of a name. It checks no permission and looks at no file. */
  pathOf(name: string): string {
    return this.gate.pathOf(name);
  }

  /** Checks the rules for an operation, without doing it. */
  resolve(name: string, operation: Operation): Promise<ResolvedPath> {
    const isChange = operation === 'delete' || operation === 'rename';
    return this.perform('Checking', name, operation, (target) =>
      resolved(target.branch && isChange ? protectRoot(target) : target),
    );
  }

  /** For telling what a client means. It checks no permission, so the answer must not reach the client. */
  async peek(name: string): Promise<FileInfo | undefined> {
    try {
      return await this.describe(this.locate(name));
    } catch {
      return undefined;
    }
  }

  /** As `peek`, but rejects unless it is certain that there is no such file. */
  find(name: string): Promise<FileInfo | undefined> {
    const target = this.locate(name);
    return target.isInDropBox ? this.peek(name) : target.find();
  }

  /** Whoever may download a file may know its size and time, since resuming needs them. */
  examine(name: string, operation?: 'list' | 'read'): Promise<FileInfo> {
    return this.attempt('Examining', name, async () => {
      const target = this.locate(name);
      operation ??= target.policy.permissions.has('list') ? 'list' : 'read';
      await this.gate.permit(target, target.branch ? 'enter' : operation);
      const info = await this.describe(target).catch((error: unknown) => {
        if (toFailure(error).kind === 'missing') this.viewOf(target).noteMissing?.(target);
        throw error;
      });
      this.context.lastExamined = target.path;
      return info;
    });
  }

  /** Makes a folder the one that relative names start from, and resolves to its path. */
  enter(name: string, { isTakenOnTrust = false } = {}): Promise<string> {
    return this.perform('Entering', name, 'enter', async (target, view) => {
      if (!isTakenOnTrust && !target.branch) await view.enter(target);
      this.context.noteFolder(target);
      return (this.gate.client.connection.cwd = target.path);
    });
  }

  /** The names are filtered and sorted. `describe` may still leave some out. */
  list(name: string, matches?: (name: string) => boolean): Promise<Directory> {
    return this.perform('Listing', name, 'list', async (target, view) => {
      const stored = view.list(target);
      const directory = await (target.branch ? listBranch(target.branch, stored) : stored).catch((error: unknown) => {
        if (target.inner === '/' && isMissing(error)) reportMissingRoot(this.gate, target.mount.root);
        throw error;
      });
      this.context.noteFolder(target);
      return {
        names: await selectNames(this.gate.client, target, directory.names, matches),
        describe: (names) => this.attempt('Listing', name, () => directory.describe(names)),
      };
    });
  }

  /** The size and free room of the file system that holds a name. */
  space(name: string): Promise<StatsFs> {
    return this.perform('Measuring', name, 'list', async (target) => {
      // A drop box must not tell which names are taken.
      const space = await target.storage.space?.(target.isInDropBox ? '/' : target.inner);
      return space ?? Promise.reject(new Failure('unsupported'));
    });
  }

  read(name: string): Download {
    const admit = (): Promise<Readable> => this.admit(name, 'read').then((file) => this.viewOf(file).sourceOf(file));
    return new Download(this.context, name, admit);
  }

  /** The bytes that a download would give, for a checksum. Nothing is counted or announced. */
  inspect(name: string, start: number): Promise<Source> {
    const { edge, client } = this.gate;
    return this.perform('Reading', name, 'read', async (target, view) => {
      const file = await view.sourceOf(target);
      return openSource(file, edge.watch(client, 'download', file.target), start);
    });
  }

  write(name: string, intent: WriteIntent = {}): Upload {
    return new Upload(this.context, this.uncheckedPathOf(name), intent, async (upload) => {
      const target = await this.admit(name, 'write');
      if (target.branch) throw new Failure('is-a-folder');
      const { queue } = this.gate.client.hub;
      if (queue && !target.storage.traits.keepsNothing) await requireQueueRoom(queue);
      await this.viewOf(target).write(target, upload);
    });
  }

  removeFile(name: string): Promise<string> {
    return this.change('Deleting', name, 'delete', (target, view) => view.remove(target, 'file'));
  }

  /** This and the next resolve to the folder's path. */
  removeFolder(name: string): Promise<string> {
    return this.change('Removing', name, 'delete', (target, view) => view.remove(target, 'folder'));
  }

  makeFolder(name: string): Promise<string> {
    return this.perform('Making', name, 'mkdir', async (target, view) => {
      await view.makeFolder(target);
      return target.path;
    });
  }

  /** Checks the old name, and resolves to the function that takes the new one. Some protocols send them apart. */
  async rename(oldName: string): Promise<(newName: string, options?: { mustBeNew?: boolean }) => Promise<void>> {
    const path = await this.change('Renaming', oldName, 'rename', () => Promise.resolve());
    return (newName, { mustBeNew = false } = {}) =>
      this.attempt('Renaming', `${path} to ${newName}`, async () => {
        const from = this.gate.at(path);
        if (from.mount.path !== this.locate(newName).mount.path) {
          const message = 'Nothing can be moved from one virtual folder to another.';
          throw new Failure('denied', { message, explanation: message });
        }
        const to = protectRoot(await this.admit(newName, 'rename'));
        if (this.context.isJustHandedOver(from)) hintAtPartialNames(this.gate.client, path);
        await this.viewOf(to).rename(from, to, mustBeNew);
        if (this.context.lastUpload === path) this.context.lastUpload = to.path;
      });
  }

  async setModified(name: string, time: Date): Promise<void> {
    // Dating the file just sent is part of sending it.
    const operation = this.uncheckedPathOf(name) === this.context.lastUpload ? 'write' : 'overwrite';
    await this.change('Dating', name, operation, (target, view) => view.setModified(target, time));
  }

  /** Never the set-id or sticky bits. */
  async setMode(name: string, mode: number): Promise<void> {
    await this.change('Changing the mode of', name, 'chmod', (target, view) => view.setMode(target, mode & 0o777));
  }

  close(): void {
    this.context.close();
  }

  /** As `pathOf`, but it never throws. */
  private uncheckedPathOf(name: string): string {
    return this.gate.folders.locate(toAbsolute(this.gate.client.connection.cwd, this.withSlashes(name))).path;
  }

  private locate(name: string): Target {
    return this.gate.at(this.gate.pathOf(name));
  }

  private viewOf({ storage, policy }: Target): View {
    const { views, context } = this;
    if (storage.traits.keepsNothing) return (views.inbox ??= new Inbox(context));
    return policy.isDropBox ? (views.dropBox ??= new DropBox(context)) : (views.plain ??= new View(context));
  }

  private describe(target: Target): Promise<FileInfo> {
    return target.branch ? Promise.resolve(describeBranch(target.branch)) : this.viewOf(target).examine(target);
  }

  private admit(name: string, operation: Operation): Promise<Target> {
    const target = this.locate(name);
    const makesName = operation === 'write' || operation === 'mkdir' || operation === 'rename';
    if (makesName && target.path.includes('\\')) hintAtBackslashes(this.gate.client, target.path);
    return this.gate.permit(target, operation);
  }

  /** As `perform`, for an operation that the root is safe from. Resolves to the path. */
  private change(doing: string, name: string, operation: Operation, work: Work<void>): Promise<string> {
    return this.perform(doing, name, operation, async (target, view) => {
      await work(protectRoot(target), view);
      return target.path;
    });
  }

  private perform<Result>(doing: string, name: string, operation: Operation, work: Work<Result>): Promise<Result> {
    return this.attempt(doing, name, async () => {
      const target = await this.admit(name, operation);
      return work(target, this.viewOf(target));
    });
  }

  private async attempt<Result>(doing: string, name: string, work: () => Promise<Result>): Promise<Result> {
    try {
      return await work();
    } catch (error) {
      throw recordFailure(this.gate.client, error, `${doing} ${name || '.'}`);
    }
  }
}

function protectRoot(target: Target): Target {
  if (target.path !== '/' && !target.branch) return target;
  const what = target.path === '/' ? 'The root' : 'A virtual folder, or a folder above one,';
  throw new Failure('denied', { message: `${what} cannot be removed, renamed or changed.` });
}
