import { posix } from 'node:path';
import type { Operation } from '../../api/account';
import { LogLevel } from '../../api/options';
import type { ResolvedPath } from '../../api/payloads';
import { isMissing, type Directory, type FileInfo, type Source } from '../../storage/storage';
import { andThen, type Eventually } from '../../support/eventually';
import { randomToken } from '../../support/random';
import { recordFailure } from '../record-failure';
import { Download } from './download';
import { DropBox } from './drop-box/drop-box';
import { InboxView } from './drop-box/inbox-view';
import { selectNames } from './listing';
import { PartialUploads } from './partial-uploads';
import { admit, backslashSeparates, locate, permit, protectRoot } from './path-gate';
import { toAbsolute } from './paths';
import type { Readable, Scope } from './scope';
import { SharedView } from './shared-view';
import { Upload } from './upload';
import type { View, WriteIntent } from './view';

export const PARENT = Symbol('parent');

/**
 * A logged-in user's files: all that a front end can do to them. Each method takes names as the client has typed them,
 * does its own checks, hooks, events, logs and counters, and fails with a `Failure` that has been logged already.
 */
export class UserFiles {
  private readonly partials: PartialUploads;
  private current?: { view: View; isInbox: boolean };
  private lastUpload?: string;
  private lastExamined?: string;
  private hasExplainedBackslash = false;

  constructor(private readonly scope: Scope) {
    this.partials = new PartialUploads(scope);
  }

  get canSetModified(): boolean {
    return this.view.canSetModified;
  }

  get canSetMode(): boolean {
    return this.view.canSetMode;
  }

  /** A name with forward slashes wherever it separates folders. */
  withSlashes(name: string): string {
    return backslashSeparates(this.scope) ? name.replaceAll('\\', '/') : name;
  }

  /** The absolute, normal path of a name. It checks no permission and looks at no file. */
  pathOf(name: string): string {
    return locate(this.scope, name).path;
  }

  /** Checks the rules for an operation, without doing it. */
  resolve(name: string, operation: Operation): Promise<ResolvedPath> {
    return this.attempt('Checking', name, async () => admit(this.scope, name, operation));
  }

  /** For telling what a client means. It checks no permission, so the answer must not reach the client. */
  async peek(name: string): Promise<FileInfo | undefined> {
    try {
      return await this.view.examine(locate(this.scope, name));
    } catch {
      return undefined;
    }
  }

  /** Whoever may download a file may know its size and time, since resuming needs them. */
  examine(
    name: string,
    operation: 'list' | 'read' = this.scope.policy.permissions.has('list') ? 'list' : 'read',
  ): Promise<FileInfo> {
    return this.attempt('Examining', name, async () => {
      const target = await admit(this.scope, name, operation);
      const info = await this.view.examine(target);
      this.lastExamined = target.path;
      return info;
    });
  }

  /** Makes a folder the one that relative names start from, and resolves to its path. Its parent is taken on trust. */
  enter(name: string | typeof PARENT): Promise<string> {
    const typed = name === PARENT ? '..' : name;
    return this.attempt('Entering', typed, async () => {
      const target = await admit(this.scope, typed, 'enter');
      if (name !== PARENT) await this.view.enter(target);
      this.scope.noteFolder(target);
      return (this.scope.visitor.connection.cwd = target.path);
    });
  }

  /** The names are filtered and sorted. `describe` may still leave some out. */
  list(name: string, matches?: (name: string) => boolean): Promise<Directory> {
    return this.attempt('Listing', name, async () => {
      const target = await admit(this.scope, name, 'list');
      const directory = await this.view.list(target).catch((error: unknown) => {
        if (target.path === '/' && isMissing(error)) this.scope.reportMissingRoot();
        throw error;
      });
      this.scope.noteFolder(target);
      return {
        names: await selectNames(this.scope, target.path, directory.names, matches),
        describe: (names) => this.attempt('Listing', name, () => directory.describe(names)),
      };
    });
  }

  read(name: string): Download {
    return new Download(this.scope, name, () => this.admitReading(name));
  }

  /** The bytes that a download would give, for a checksum. Nothing is counted or announced. */
  inspect(name: string, start: number): Promise<Source> {
    return this.attempt('Reading', name, async () => {
      const target = await this.admitReading(name);
      return this.scope.beginTransfer('download', target).storage.read(target.path, start);
    });
  }

  write(name: string, intent: WriteIntent = {}): Upload {
    const { scope } = this;
    let path = toAbsolute(scope.visitor.connection.cwd, name);
    return new Upload(scope, {
      path,
      isWholeFile: !intent.append && !intent.start,
      place: (claimant) =>
        andThen(admit(scope, name, 'write'), async (target) => {
          ({ path } = target);
          this.explainBackslash(path);
          const placement = await this.view.place(target, intent, claimant);
          if (scope.isOnDisk) return placement;
          placement.mode.wasExamined = this.lastExamined === path || intent.wasExamined;
          const onLateError = (error: unknown): void =>
            scope.visitor.report(
              error,
              `The client was told that ${path} is stored, but its write stream has failed since`,
            );
          placement.mode.onLateError = onLateError;
          return placement;
        }),
      onFinished: ({ target, isPartial }, duration) => {
        this.lastUpload = path;
        if (isPartial) this.partials.add(target, duration);
      },
    });
  }

  /** A name that no file is likely to have. It keeps the extension, which `deniedPaths` and applications go by. */
  uniqueName(suggestion: string): string {
    const { dir, name, ext } = posix.parse(suggestion.trim() ? suggestion : 'upload');
    return posix.format({ dir, name: `${name}-${randomToken(12)}`, ext });
  }

  removeFile(name: string): Promise<void> {
    return this.attempt('Deleting', name, async () => this.view.removeFile(await this.admitChange(name, 'delete')));
  }

  /** Resolves to its path. */
  removeFolder(name: string): Promise<string> {
    return this.attempt('Removing', name, async () => {
      const target = await this.admitChange(name, 'delete');
      await this.view.removeFolder(target);
      return target.path;
    });
  }

  /** Resolves to its path. */
  makeFolder(name: string): Promise<string> {
    return this.attempt('Making', name, async () => {
      const target = await admit(this.scope, name, 'mkdir');
      this.explainBackslash(target.path);
      await this.view.makeFolder(target);
      return target.path;
    });
  }

  /** Checks the old name, and resolves to the function that takes the new one. Some protocols send them apart. */
  rename(oldName: string): Promise<(newName: string, options?: { mustBeNew?: boolean }) => Promise<void>> {
    return this.attempt('Renaming', oldName, async () => {
      const { path } = await this.admitChange(oldName, 'rename');
      return (newName, { mustBeNew = false } = {}) =>
        this.attempt('Renaming', `${path} to ${newName}`, async () => {
          const to = await this.admitChange(newName, 'rename');
          this.explainBackslash(to.path);
          await this.view.rename(this.scope.targetAt(path), to, mustBeNew);
          if (this.lastUpload === path) this.lastUpload = to.path;
        });
    });
  }

  setModified(name: string, time: Date): Promise<void> {
    return this.attempt('Dating', name, async () => {
      const target = protectRoot(locate(this.scope, name));
      // Dating the file just sent is part of sending it.
      await permit(this.scope, target, target.path === this.lastUpload ? 'write' : 'overwrite');
      await this.view.setModified(target, time);
    });
  }

  /** Never the set-id or sticky bits. */
  setMode(name: string, mode: number): Promise<void> {
    return this.attempt('Changing the mode of', name, async () =>
      this.view.setMode(await this.admitChange(name, 'chmod'), mode & 0o777),
    );
  }

  close(): void {
    this.partials.close();
    this.current?.view.close();
  }

  /** Programs may assign another `fs` in mid-connection. */
  private get view(): View {
    const { scope, partials } = this;
    const isInbox = scope.visitor.connection.fs.ftpFeatures?.inbox === true;
    if (this.current?.isInbox === isInbox) return this.current.view;
    this.current?.view.close();
    const Kind = isInbox ? InboxView : scope.policy.isDropBox ? DropBox : SharedView;
    this.current = { view: new Kind(scope, partials), isInbox };
    return this.current.view;
  }

  private admitReading(name: string): Eventually<Readable> {
    return andThen(admit(this.scope, name, 'read'), (target) => this.view.sourceOf(target));
  }

  private async admitChange(name: string, operation: Operation): Promise<ResolvedPath> {
    return protectRoot(await admit(this.scope, name, operation));
  }

  private async attempt<Result>(doing: string, name: string, work: () => Promise<Result>): Promise<Result> {
    try {
      return await work();
    } catch (error) {
      throw recordFailure(this.scope.visitor, error, `${doing} ${name || '.'}`);
    }
  }

  private explainBackslash(path: string): void {
    if (this.hasExplainedBackslash || !path.includes('\\')) return;
    this.hasExplainedBackslash = true;
    const message = `The backslashes in ${path} are taken as part of the name. The backslashAsSeparator option would make them separate folders.`;
    this.scope.visitor.log(LogLevel.WARN, message);
  }
}
