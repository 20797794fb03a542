import { Failure } from '../core/failure';
import { StorageError, type Directory, type FileInfo } from '../storage/storage';
import type { Eventually } from '../support/eventually';
import type { Context } from './context';
import type { Readable } from './download';
import { createFolder, makeParents } from './folders';
import type { LastWrite } from './history';
import type { Hold, HoldMode } from './names';
import { methodOf, type Existing, type Plan, type PlannedWriter, type WriteIntent } from './plan';
import { checksContents, move, lockContents } from './rename';
import type { Target } from './resolve';
import { isOwnUnconfirmed } from './upload-rules';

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
    const { context } = this;
    const { atomicUploads, createParentDirectories } = context.client.settings;
    const { append = false, isStaged = atomicUploads } = upload.intent;
    const { isAtomic, canStage } = target.storage.traits;
    if (createParentDirectories) await makeParents(context, target);

    // A hook must find the file as this upload has left it. Appends that ran side by side would count on the same room.
    const isInPlace = !append && !isAtomic && !(isStaged && canStage);
    let mode = this.holdMode(target, isInPlace, append && target.policy.maxUploadSize !== Infinity);
    if (canStage && (append || isInPlace)) mode ??= append ? 'append' : 'overwrite';
    const work = async (hold: Hold): Promise<void> => upload.carryOut(await this.plan(target, hold, upload.intent));
    return context.names.hold(target.name, mode ?? 'shared', work, upload);
  }

  async remove(target: Target, kind: 'file' | 'folder'): Promise<void> {
    const { context } = this;
    const { storage, inner, name, path } = target;
    if (kind === 'folder') context.knownFolders.clear();
    await (kind === 'folder' ? storage.rmdir(inner) : storage.unlink(inner));
    context.names.overtake(name);
    context.history.forget(name);
    if (context.own.get(path)?.realPath === path) context.own.delete(path);
    if (kind === 'folder') await context.announce('rmdir', target, `Removed the folder ${path}`);
    else await context.announce('delete', target, `Deleted ${path}`);
  }

  async makeFolder(target: Target): Promise<void> {
    if (this.context.client.settings.createParentDirectories) await makeParents(this.context, target);
    await createFolder(this.context, target);
  }

  async rename(from: Target, to: Target, mustBeNew: boolean): Promise<void> {
    const { context } = this;
    const { names, own, client } = context;
    const mayFinish = from.isPartial && !to.isPartial;
    const wasOwn = own.has(from.path);
    const onMoved = (now: Target, write: LastWrite): void => {
      for (const { path } of [from, to]) own.delete(path);
      if (wasOwn) own.set(now.path, { realPath: now.path, write });
    };
    const renameHeld = async (): Promise<void> => {
      const isBeingReplaced = names.uploadsAt(from.name).some(({ writer, name, isStaged }) => {
        const isHarmless =
          writer.continues || (isStaged && writer.phase === 'receiving') || name.home !== from.name.home;
        return mayFinish || (wasOwn && !isHarmless);
      });
      if (isBeingReplaced || (await this.isReplaced(from))) {
        const explanation = `Refused to rename ${from.path}, since another connection has written it`;
        throw new Failure('busy', { explanation });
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
    const locksContents = checksContents(context, from) || client.settings.atomicUploads;
    await (locksContents ? lockContents(context, from, to, work) : work());
  }

  async setModified(target: Target, time: Date): Promise<void> {
    const { storage, inner } = target;
    if (!storage.setModified) throw new StorageError('ENOSYS', 'The file system has not opted in to utimes');
    await this.unlessReplaced(target, async () => storage.setModified?.(inner, time));
  }

  async setMode(target: Target, mode: number): Promise<void> {
    const { storage, inner } = target;
    if (!storage.chmod) throw new StorageError('ENOSYS', 'The file system has not opted in to chmod');
    const { client, own, names } = this.context;
    const chmod = async (): Promise<void> => storage.chmod?.(inner, mode);
    // With a queue this may replace the file, which must not happen under an upload.
    if (!client.hub.queue || own.has(target.path)) await this.unlessReplaced(target, chmod);
    else if (!(await names.holdIfFree(target.name, chmod))) throw new Failure('busy');
  }

  private async plan(target: Target, hold: Hold, intent: WriteIntent): Promise<Plan> {
    const { own, client } = this.context;
    const { afterUpload, atomicUploads } = client.settings;
    const { append, start = 0, mustBeNew, isStaged: mustStage = atomicUploads } = intent;
    const { canCreate, canAppend } = target.storage.traits;
    let existing: Existing | undefined = mustBeNew ? 'nothing' : undefined;
    if (this.mustLook(target)) existing ??= await this.lookAt(target, true);
    const isNew = existing === 'nothing' && start === 0 && (!append || (canCreate && canAppend));
    const method = isNew ? 'create' : methodOf(intent);
    // The file that a retry replaces may have been whole after all, so it stays until the retry is.
    const isStaged = !append && (mustStage || existing === 'unconfirmed');
    const keepsOld = existing === 'unconfirmed' || (afterUpload !== undefined && !target.isPartial);
    const request = { method, start, isStaged, keepsOld, needsVersion: keepsOld || existing === 'nothing' };

    const before = own.get(target.path);
    const onWrite = (write: LastWrite): void => void own.set(target.path, { realPath: target.path, write });
    // A file that has been taken back was not replaced by another connection.
    const onFailed = (_: unknown, isKept: boolean): void => {
      if (!isKept && before) own.set(target.path, before);
      else if (!isKept) own.delete(target.path);
    };
    return { target, hold, request, existing, onWrite, onFailed };
  }

  /** Whether it matters if a name is taken. */
  private mustLook({ policy }: Target): boolean {
    return !policy.permissions.has('overwrite') || this.context.client.settings.authorize !== undefined;
  }

  /** Gives nothing where there is neither a check nor a hook to protect. One that may still overwrite had better wait than fail. */
  private holdMode(target: Target, changesFileAtOnce: boolean, mustBeAlone: boolean): HoldMode | undefined {
    if (this.context.client.hub.queue) return 'turn';
    const isChecked = mustBeAlone || this.mustLook(target);
    if (this.context.client.settings.afterUpload && (isChecked || changesFileAtOnce)) return 'turn';
    if (this.mustLook(target) && target.policy.permissions.has('overwrite')) return 'turn';
    return isChecked ? 'sole' : undefined;
  }

  /** Replacing a file needs `overwrite`, unless it is the retry of an unconfirmed upload. */
  private async lookAt(target: Target, mayRetry: boolean): Promise<Existing> {
    const old = await target.find();
    const refusal = old && (await this.context.gate.findRefusal(target, 'overwrite'));
    if (!refusal) return old ? 'other' : 'nothing';
    if (mayRetry && (await isOwnUnconfirmed(this.context, target, old.size))) return 'unconfirmed';
    throw refusal;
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
