// The only part of the files layer that a protocol imports.
import type { StatsFs } from 'node:fs';
import { posix } from 'node:path';
import type { Operation, Permission } from '../api/account';
import { LogLevel } from '../api/options';
import type { ResolvedPath } from '../api/payloads';
import { toAbsolute } from '../core/client-paths';
import { Failure, toFailure } from '../core/failure';
import { hintAtPartialNames } from '../core/hints';
import { reportMissingRoot } from '../core/login/root';
import { recordFailure } from '../core/record-failure';
import type { Directory, FileInfo, Source } from '../storage/storage';
import { isMissing } from '../support/errors';
import { randomToken } from '../support/random';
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

export const PARENT = Symbol('parent');

export interface FolderTraits {
  permissions: ReadonlySet<Permission>;
  canSetModified: boolean;
  canSetMode: boolean;
  canPatch: boolean;
  /** It can take a new file without touching the old one. */
  canStage: boolean;
  canTellSpace: boolean;
  isDropBox: boolean;
  isInbox: boolean;
}

/**
 * All that a login can do to files. Each method takes names as the client has typed them, does its own checks, hooks,
 * events, logs and counters, and fails with a `Failure` that has been logged already.
 */
export class FileSession {
  private readonly context: Context;
  private readonly views: { plain?: View; dropBox?: View; inbox?: View } = {};
  private hasExplainedBackslash = false;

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
    const { canPatch, canStage, isAtomic, keepsNothing = false } = storage.traits;
    // Listeners that see a file in one piece may change it, which a position would pass by.
    const isWhole = (way: 'upload' | 'download'): unknown =>
      this.gate.edge.watch(this.gate.visitor, way, target).wholeFile;
    return {
      permissions: policy.permissions,
      canSetModified: isInDropBox || storage.setModified !== undefined,
      canSetMode: isInDropBox || storage.chmod !== undefined,
      canPatch: canPatch === true && !isWhole('upload') && !isWhole('download'),
      canStage: canStage === true || isAtomic === true || keepsNothing,
      canTellSpace: storage.space !== undefined && policy.permissions.has('list'),
      isDropBox: isInDropBox,
      isInbox: keepsNothing,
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
    return this.attempt('Checking', name, async () => {
      const target = await this.admit(name, operation);
      return resolved(target.branch && ['delete', 'rename'].includes(operation) ? protectRoot(target) : target);
    });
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

  /** Makes a folder the one that relative names start from, and resolves to its path. Its parent is taken on trust. */
  enter(name: string | typeof PARENT): Promise<string> {
    const typed = name === PARENT ? '..' : name;
    return this.attempt('Entering', typed, async () => {
      const target = await this.admit(typed, 'enter');
      if (name !== PARENT && !target.branch) await this.viewOf(target).enter(target);
      this.context.noteFolder(target);
      return (this.gate.visitor.connection.cwd = target.path);
    });
  }

  /** The names are filtered and sorted. `describe` may still leave some out. */
  list(name: string, matches?: (name: string) => boolean): Promise<Directory> {
    return this.attempt('Listing', name, async () => {
      const target = await this.admit(name, 'list');
      const stored = this.viewOf(target).list(target);
      const directory = await (target.branch ? listBranch(target.branch, stored) : stored).catch((error: unknown) => {
        if (target.inner === '/' && isMissing(error)) reportMissingRoot(this.gate, target.mount.root);
        throw error;
      });
      this.context.noteFolder(target);
      return {
        names: await selectNames(this.gate.visitor, target, directory.names, matches),
        describe: (names) => this.attempt('Listing', name, () => directory.describe(names)),
      };
    });
  }

  /** The size and free room of the file system that holds a name. */
  space(name: string): Promise<StatsFs> {
    return this.attempt('Measuring', name, async () => {
      const target = await this.admit(name, 'list');
      // A drop box must not tell which names are taken.
      const space = await target.storage.space?.(target.isInDropBox ? '/' : target.inner);
      return space ?? Promise.reject(new Failure('unsupported'));
    });
  }

  read(name: string): Download {
    return new Download(this.context, name, () => this.admitReading(name));
  }

  /** The bytes that a download would give, for a checksum. Nothing is counted or announced. */
  inspect(name: string, start: number): Promise<Source> {
    const { edge, visitor } = this.gate;
    return this.attempt('Reading', name, async () => {
      const file = await this.admitReading(name);
      return openSource(file, edge.watch(visitor, 'download', file.target), start);
    });
  }

  write(name: string, intent: WriteIntent = {}): Upload {
    return new Upload(this.context, this.uncheckedPathOf(name), intent, async (upload) => {
      const target = await this.admitNew(name, 'write');
      if (target.branch) throw new Failure('is-a-folder');
      const { queue } = this.gate.visitor.hub;
      if (queue && !target.storage.traits.keepsNothing) await requireQueueRoom(queue);
      await this.viewOf(target).write(target, upload);
    });
  }

  /** A name that no file is likely to have. It keeps the extension, which `deniedPaths` and applications go by. */
  uniqueName(suggestion: string): string {
    const { dir, name, ext } = posix.parse(suggestion.trim() ? suggestion : 'upload');
    return posix.format({ dir, name: `${name}-${randomToken(12)}`, ext });
  }

  removeFile(name: string): Promise<string> {
    return this.change('Deleting', name, 'delete', (view, target) => view.removeFile(target));
  }

  /** This and the next resolve to the folder's path. */
  removeFolder(name: string): Promise<string> {
    return this.change('Removing', name, 'delete', (view, target) => view.removeFolder(target));
  }

  makeFolder(name: string): Promise<string> {
    return this.attempt('Making', name, async () => {
      const target = await this.admitNew(name, 'mkdir');
      await this.viewOf(target).makeFolder(target);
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
        const to = protectRoot(await this.admitNew(newName, 'rename'));
        if (this.context.isJustHandedOver(from)) hintAtPartialNames(this.gate.visitor, path);
        await this.viewOf(to).rename(from, to, mustBeNew);
        if (this.context.lastUpload === path) this.context.lastUpload = to.path;
      });
  }

  async setModified(name: string, time: Date): Promise<void> {
    // Dating the file just sent is part of sending it.
    const operation = this.uncheckedPathOf(name) === this.context.lastUpload ? 'write' : 'overwrite';
    await this.change('Dating', name, operation, (view, target) => view.setModified(target, time));
  }

  /** Never the set-id or sticky bits. */
  async setMode(name: string, mode: number): Promise<void> {
    await this.change('Changing the mode of', name, 'chmod', (view, target) => view.setMode(target, mode & 0o777));
  }

  close(): void {
    this.context.close();
  }

  /** As `pathOf`, but it never throws. */
  private uncheckedPathOf(name: string): string {
    return this.gate.folders.locate(toAbsolute(this.gate.visitor.connection.cwd, this.withSlashes(name))).path;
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
    return this.gate.permit(this.locate(name), operation);
  }

  private async admitReading(name: string): Promise<Readable> {
    const target = await this.admit(name, 'read');
    return this.viewOf(target).sourceOf(target);
  }

  /** For a name that is about to be made. */
  private async admitNew(name: string, operation: Operation): Promise<Target> {
    const target = await this.admit(name, operation);
    if (this.hasExplainedBackslash || !target.path.includes('\\')) return target;
    this.hasExplainedBackslash = true;
    const message = `The backslashes in ${target.path} are taken as part of the name. The backslashAsSeparator option would make them separate folders.`;
    this.gate.visitor.log(LogLevel.WARN, message);
    return target;
  }

  private change(
    doing: string,
    name: string,
    operation: Operation,
    work: (view: View, target: Target) => Promise<void>,
  ): Promise<string> {
    return this.attempt(doing, name, async () => {
      const target = protectRoot(await this.admit(name, operation));
      await work(this.viewOf(target), target);
      return target.path;
    });
  }

  private async attempt<Result>(doing: string, name: string, work: () => Promise<Result>): Promise<Result> {
    try {
      return await work();
    } catch (error) {
      throw recordFailure(this.gate.visitor, error, `${doing} ${name || '.'}`);
    }
  }
}

function protectRoot(target: Target): Target {
  if (target.path !== '/' && !target.branch) return target;
  const what = target.path === '/' ? 'The root' : 'A virtual folder, or a folder above one,';
  throw new Failure('denied', { message: `${what} cannot be removed, renamed or changed.` });
}
