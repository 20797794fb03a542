import { posix } from 'node:path';
import { LogLevel } from '../api/options';
import { Failure } from '../core/failure';
import { StorageError, type Directory, type FileInfo, type WriteRequest } from '../storage/storage';
import { errorCode } from '../support/errors';
import type { Eventually } from '../support/eventually';
import type { Context } from './context';
import type { WriteKind } from './disposition';
import type { LastWrite } from './history';
import type { HoldMode } from './names';
import { methodOf, type PlannedWriter } from './plan';
import { checksContents, move, withContentsStill } from './rename';
import type { Target } from './resolve';
import { isOwnUnconfirmed } from './upload-rules';

/** A file, and how much of it may be read if that is not all. */
export interface Readable {
  target: Target;
  size?: number;
}

/** How the storage looks to a login: here as it is, and as every other login sees it. Each target has passed the gate. */
export class View {
  constructor(protected readonly context: Context) {}

  examine({ storage, inner }: Target): Promise<FileInfo> {
    return storage.stat(inner);
  }

  /** Hears that the client has been told that there is no such file. */
  noteMissing?(target: Target): void;

  async enter(target: Target): Promise<void> {
    if (!(await this.examine(target)).isDirectory) throw new Failure('not-a-folder');
  }

  list({ storage, inner }: Target): Promise<Directory> {
    return storage.list(inner);
  }

  sourceOf(target: Target): Eventually<Readable> {
    return { target };
  }

  async write(target: Target, upload: PlannedWriter): Promise<void> {
    const { gate, names, own, visitor } = this.context;
    const { afterUpload, atomicUploads, createParentDirectories } = visitor.settings;
    const { append = false, start = 0, mustBeNew, isStaged: mustStage = atomicUploads } = upload.intent;
    const { isAtomic, canStage, canCreate, canAppend } = target.storage.traits;
    if (createParentDirectories) await this.makeParents(target);

    // A hook must find the file as this upload has left it. Appends that ran side by side would count on the same room.
    const isInPlace = !append && !isAtomic && !(mustStage && canStage);
    const mode = this.holdMode(target, isInPlace, append && target.policy.maxUploadSize !== Infinity);
    const usualMode = !canStage ? 'shared' : append ? 'append' : isInPlace ? 'overwrite' : 'shared';
    const plan = async (): Promise<{ request: WriteRequest; found?: string }> => {
      const found = mustBeNew ? 'free' : this.mustLook(target) ? await this.lookAt(target, true) : undefined;
      const isNew = found === 'free' && start === 0 && (!append || (canCreate && canAppend));
      const method = isNew ? 'create' : methodOf(upload.intent);
      // The file that a retry replaces may have been whole after all, so it stays until the retry is.
      const isStaged = !append && (mustStage || found === 'retry');
      const keepsOld = found === 'retry' || (afterUpload !== undefined && !target.isPartial);
      return { found, request: { method, start, isStaged, keepsOld, needsVersion: keepsOld || found === 'free' } };
    };
    return names.hold(
      target.name,
      mode ?? usualMode,
      async (hold) => {
        const { request, found } = await plan();
        const kind = async (): Promise<WriteKind> => {
          if (found === 'free') return (await gate.findObstacle(target, 'overwrite')) ? 'blocking' : 'replaceable';
          return upload.continues ? 'append or resume' : found === 'retry' ? 'blocking' : 'replaceable';
        };
        const recover = (code?: string): Eventually<boolean> =>
          createParentDirectories === true && this.restoreParents(target, code);
        const before = own.get(target.path);
        // A file that has been taken back was not replaced by another connection.
        const onFailed = (_: unknown, isKept: boolean): void => {
          if (!isKept && before) own.set(target.path, before);
          else if (!isKept) own.delete(target.path);
        };
        const onWrite = (write: LastWrite): void => void own.set(target.path, { realPath: target.path, write });
        await upload.carryOut({
          target,
          hold,
          request,
          retries: found === 'retry' ? 'unconfirmed' : undefined,
          kind,
          recover,
          onFailed,
          onWrite,
        });
      },
      upload,
    );
  }

  removeFile(target: Target): Promise<void> {
    return this.remove(target, target.storage.unlink(target.inner), 'delete', `Deleted ${target.path}`);
  }

  removeFolder(target: Target): Promise<void> {
    this.context.knownFolders.clear();
    return this.remove(target, target.storage.rmdir(target.inner), 'rmdir', `Removed the folder ${target.path}`);
  }

  async makeFolder(target: Target): Promise<void> {
    if (this.context.visitor.settings.createParentDirectories) await this.makeParents(target);
    await this.createFolder(target);
  }

  async rename(from: Target, to: Target, mustBeNew: boolean): Promise<void> {
    const { context } = this;
    const { names, own, visitor } = context;
    const mayFinish = from.isPartial && !to.isPartial;
    const wasOwn = own.has(from.path);
    const onMoved = (now: Target, write: LastWrite): void => {
      for (const { path } of [from, to]) own.delete(path);
      if (wasOwn) own.set(now.path, { realPath: now.path, write });
    };
    const renameHeld = async (): Promise<void> => {
      const isBeingReplaced = names.uploadsAt(from.name).some(({ writer, name }) => {
        const isHarmless =
          writer.continues || (writer.isStaged && writer.phase === 'receiving') || name.home !== from.name.home;
        return mayFinish || (wasOwn && !isHarmless);
      });
      if (isBeingReplaced || (await this.isReplaced(from))) {
        throw new Failure('busy', {
          explanation: `Refused to rename ${from.path}, since another connection has written it`,
        });
      }
      const file = mayFinish ? await from.storage.stat(from.inner) : undefined;
      await move(context, { from, to, finishedSize: file?.isDirectory ? undefined : file?.size, onMoved });
    };
    const work = (): Promise<void> =>
      names.hold(to.name, this.holdMode(to, true, false) ?? 'shared', async (hold) => {
        if (this.mustLook(to)) await this.lookAt(to, false);
        if (mustBeNew && (await to.find()) && (await from.find())) throw new Failure('exists');
        await names.beginCommit(hold);
        await names.hold(from.name, 'now', renameHeld);
      });
    // The upload of a partial file is waited for if its client has gone, or has sent all of it.
    for (let hold; mayFinish && (hold = names.uploadsAt(from.name)[0]);) {
      if (!hold.isCommitting && !hold.writer.hasClientLeft) throw new Failure('busy');
      await hold.wait();
    }
    // An upload inside the folder could slip past the check of its contents, or lose track of its hidden file.
    await (checksContents(context, from) || visitor.settings.atomicUploads
      ? withContentsStill(context, from, to, work)
      : work());
  }

  async setModified(target: Target, time: Date): Promise<void> {
    const { storage, inner } = target;
    if (!storage.traits.canSetModified) throw new StorageError('ENOSYS', 'The file system has not opted in to utimes');
    await this.unlessReplaced(target, async () => storage.setModified?.(inner, time));
  }

  async setMode(target: Target, mode: number): Promise<void> {
    const { storage, inner } = target;
    if (!storage.traits.canChmod) throw new StorageError('ENOSYS', 'The file system has not opted in to chmod');
    const { visitor, own, names } = this.context;
    const chmod = async (): Promise<void> => storage.chmod?.(inner, mode);
    // With a queue this may replace the file, which must not happen under an upload.
    if (!visitor.hub.queue || own.has(target.path)) await this.unlessReplaced(target, chmod);
    else if (!(await names.holdIfFree(target.name, chmod))) throw new Failure('busy');
  }

  /** Each missing parent passes the gate as if the client had asked for it. */
  protected async makeParents(target: Target): Promise<void> {
    const missing = await this.findMissingParents(target);
    for (const folder of missing) await this.context.gate.permit(folder, 'mkdir');
    for (const folder of missing) {
      // Another client may just have made it.
      await this.createFolder(folder).catch(
        (error: unknown) => errorCode(error) === 'EEXIST' || Promise.reject(error as Error),
      );
    }
  }

  /** For a write that has failed, perhaps because a folder that was taken for granted has gone. */
  protected async restoreParents(target: Target, code: string | undefined): Promise<boolean> {
    if (code !== 'ENOENT') return false;
    this.context.knownFolders.clear();
    await this.makeParents(target);
    return true;
  }

  protected async createFolder(target: Target): Promise<void> {
    const { context } = this;
    const { names, visitor } = context;
    // A file that is staged, or on its way into an object store, does not show yet.
    const { isAtomic } = target.storage.traits;
    if (names.uploadsAt(target.name).some(({ writer }) => (isAtomic || writer.isStaged) && writer.phase !== 'stored'))
      throw new Failure('exists');
    await names.hold(target.name, 'now', () => target.storage.mkdir(target.inner));
    this.noteOwnFolder(target);
    await visitor.announce('ftp:mkdir', context.gate.eventFor(target));
    context.log(LogLevel.INFO, `Made the folder ${target.path}`, { event: 'mkdir', path: target.path });
  }

  protected noteOwnFolder(target: Target): void {
    const { own, history, sender } = this.context;
    this.context.noteFolder(target);
    own.set(target.path, { realPath: target.path, write: history.add({ name: target.name, sender, state: 'folder' }) });
  }

  private async remove(
    target: Target,
    removal: Promise<void>,
    event: 'delete' | 'rmdir',
    message: string,
  ): Promise<void> {
    const { context } = this;
    await removal;
    context.names.overtake(target.name);
    context.history.forget(target.name);
    if (context.own.get(target.path)?.realPath === target.path) context.own.delete(target.path);
    await context.visitor.announce(`ftp:${event}`, context.gate.eventFor(target));
    context.log(LogLevel.INFO, message, { event, path: target.path });
  }

  /** Outermost first. Below a missing folder there is no need to look, and in an object store each look is a request. */
  private async findMissingParents({ path, inner, storage }: Target): Promise<Target[]> {
    const { context } = this;
    const unknown: Target[] = [];
    for (
      let folder = posix.dirname(path);
      folder.length > path.length - inner.length + 1;
      folder = posix.dirname(folder)
    ) {
      const target = context.gate.at(folder);
      if (context.knownFolders.get(target.storagePath) === target.fs) break;
      unknown.unshift(target);
    }
    if (!storage.traits.isAtomic && (await unknown.at(-1)?.find())) return [];
    for (const [index, folder] of unknown.entries()) {
      if (!(await folder.find())) return unknown.slice(index);
      context.noteFolder(folder);
    }
    return [];
  }

  /** Whether it matters if a name is taken. */
  private mustLook({ policy }: Target): boolean {
    return !policy.permissions.has('overwrite') || this.context.visitor.settings.authorize !== undefined;
  }

  /** Gives nothing where there is neither a check nor a hook to protect. One that may still overwrite had better wait than fail. */
  private holdMode(target: Target, changesFileAtOnce: boolean, mustBeAlone: boolean): HoldMode | undefined {
    if (this.context.visitor.hub.queue) return 'turn';
    const isChecked = mustBeAlone || this.mustLook(target);
    if (this.context.visitor.settings.afterUpload && (isChecked || changesFileAtOnce)) return 'turn';
    if (this.mustLook(target) && target.policy.permissions.has('overwrite')) return 'turn';
    return isChecked ? 'sole' : undefined;
  }

  /** Replacing a file needs `overwrite`, unless it is the `retry` of an unconfirmed upload. */
  private async lookAt(target: Target, mayRetry: boolean): Promise<'free' | 'taken' | 'retry'> {
    const old = await target.find();
    const obstacle = old && (await this.context.gate.findObstacle(target, 'overwrite'));
    if (!obstacle) return old ? 'taken' : 'free';
    if (mayRetry && (await isOwnUnconfirmed(this.context, target, old.size))) return 'retry';
    throw this.context.gate.refusal(target, 'overwrite', obstacle);
  }

  /** Whether another connection has replaced what this one has uploaded. Two `fs` objects may lead to different files. */
  private async isReplaced(target: Target): Promise<boolean> {
    const own = this.context.own.get(target.path)?.write;
    const last = own && this.context.history.last(target.name);
    if (!last || last === own || own.state === 'folder') return false;
    return last.name.home === target.name.home || last.size === own.size || (await target.find())?.size !== own.size;
  }

  /** A time or a mode that follows an upload is meant for that file, and not for the next one under its name. */
  private async unlessReplaced(target: Target, work: () => Promise<void>): Promise<void> {
    const { own, names } = this.context;
    if (!own.has(target.path)) return work();
    if (!names.isHeld(target.name))
      await names.hold(target.name, 'now', async () => (await this.isReplaced(target)) || work());
  }
}
