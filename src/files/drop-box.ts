import { posix } from 'node:path';
import { Failure } from '../core/failure';
import { hintAtOrdinaryPermissions } from '../core/hints';
import type { Directory, FileInfo } from '../storage/storage';
import { errorCode, isMissing } from '../support/errors';
import { childPath, isBelow } from '../support/paths';
import type { Readable } from './download';
import { DropBoxUploads } from './drop-box-uploads';
import { createFolder, makeParents } from './folders';
import type { LastWrite } from './history';
import { withEntries } from './listing';
import { PrivateFiles, type PrivateFile } from './private-files';
import type { PlannedWriter } from './plan';
import { move, lockContents } from './rename';
import { denial, type Target } from './resolve';
import { View } from './view';

/**
 * A view in which one connection sees every folder, and no file but those that it has created. It may do anything with
 * these. Where a hook has taken one away meanwhile, the client is answered as if it were still there.
 */
export class DropBox extends View {
  protected readonly files = new PrivateFiles(this.context);
  private readonly uploads = new DropBoxUploads(this.context, this.files);

  override async examine(target: Target): Promise<FileInfo> {
    const own = this.files.get(target.path);
    const info = own?.shown.info ?? (await target.find());
    if (!info || !(own ?? info.isDirectory)) throw this.hidden(target);
    return info;
  }

  override noteMissing(target: Target): void {
    this.uploads.noteMissing(target);
  }

  override async list({ path, storage, inner }: Target): Promise<Directory> {
    const listed = this.files.get(path);
    if (listed?.shown.info.isDirectory === false) throw new Failure('not-a-folder');
    const own = new Map(this.files.in(path).map(([each, { shown }]) => [posix.basename(each), shown.info]));
    const stored = await storage.list(inner, true).catch((error: unknown) => {
      if (isMissing(error) && (listed ?? own.size > 0)) return undefined;
      throw errorCode(error) === 'ENOTDIR' ? new Failure('missing') : error;
    });
    return withEntries(own, stored, ({ info }) => info.isDirectory);
  }

  override async sourceOf(target: Target): Promise<Readable> {
    const own = this.files.get(target.path);
    if (!own || target.storage.traits.keepsNothing || !(await this.files.isStored(own))) throw this.hidden(target);
    // Another connection may append to it while it is being read.
    return { target: this.context.gate.at(own.realPath), size: own.shown.version.size };
  }

  override async write(wanted: Target, upload: PlannedWriter): Promise<void> {
    await makeParents(this.context, wanted);
    await this.uploads.place(wanted, upload);
  }

  override async remove(target: Target, kind: 'file' | 'folder'): Promise<void> {
    const isFolder = kind === 'folder';
    const own = await this.requireOwn(target, isFolder ? 'remove' : 'delete');
    if (own.shown.info.isDirectory !== isFolder) throw new Failure(isFolder ? 'not-a-folder' : 'is-a-folder');
    if (isFolder && this.files.in(target.path).length > 0) throw new Failure('not-empty');
    await this.files.ifStored(own, (real) => super.remove(real, kind));
    this.context.own.delete(target.path);
  }

  /** Devices make their folder before each upload, and some give up if that is refused. */
  override async makeFolder(target: Target): Promise<void> {
    if (this.files.get(target.path)?.shown.info.isDirectory === false) throw new Failure('exists');
    await makeParents(this.context, target);
    await createFolder(this.context, target).catch(async (error: unknown) => {
      if (errorCode(error) !== 'EEXIST' || !(await target.find())?.isDirectory) throw error;
    });
  }

  override async rename(from: Target, to: Target, mustBeNew: boolean): Promise<void> {
    const { context, files } = this;
    const own = await this.requireOwn(from, 'rename');
    const { info, version } = own.shown;
    const replaced = files.get(to.path);
    if (from.path === to.path) return;
    if (replaced && (mustBeNew || info.isDirectory || replaced.shown.info.isDirectory)) throw new Failure('exists');
    if (info.isDirectory) return lockContents(context, from, to, () => this.renameFolder(from, to));

    const finishedSize = from.isPartial && !to.isPartial ? version.size : undefined;
    await makeParents(context, to);
    const wasStored = await files.ifStored(own, async (source) => {
      const moveTo = (target: Target, protectsOld = false): Promise<void> => {
        const onMoved = async (real: Target, write: LastWrite): Promise<void> => {
          for (const { path } of [from, to]) context.own.delete(path);
          if (real !== target && replaced) context.own.set(to.path, replaced);
          // A rename can change a file's tag, except in an object store.
          const known = real.storage.traits.isAtomic ? version : { size: version.size };
          await files.add(real === target ? to : from, real, write, { info, version: known });
        };
        return move(context, { from: source, to: target, finishedSize, protectsOld, onMoved });
      };
      const isDone = replaced && (await files.ifStored(replaced, (real) => moveTo(real, true)));
      if (!isDone) await files.withFreeName(to, (target) => moveTo(target));
    });
    if (wasStored) return;
    // A partial file that has vanished was never announced, and only a refusal makes the client send it again.
    if (finishedSize !== undefined) throw new Failure('missing');
    context.own.delete(from.path);
    context.own.set(to.path, own);
  }

  override async setModified(target: Target, time: Date): Promise<void> {
    const own = await this.show(target, { modified: time.getTime() });
    if (!own || !target.storage.setModified) return;
    await this.files.ifStored(own, async (real) => {
      await real.storage.setModified?.(real.inner, time);
      own.shown.version = (await real.find()) ?? own.shown.version;
    });
  }

  /** Only the client sees the new mode. A device must not be able to lock the application out, or to let others in. */
  override async setMode(target: Target, mode: number): Promise<void> {
    await this.show(target, { mode });
  }

  /** Only a folder in which everything is the connection's own can move. */
  private async renameFolder(from: Target, to: Target): Promise<void> {
    const { context, files } = this;
    await makeParents(context, to);
    const contents = files.all().filter(([path]) => path === from.path || isBelow(from.path, path));
    const present = new Set<string>();
    for (const [, file] of contents) if (await files.isStored(file)) present.add(file.realPath);
    for (const [path, { shown }] of contents) {
      if (!shown.info.isDirectory) continue;
      const { names } = await from.storage.list(context.gate.at(path).inner);
      if (!present.has(path) || !names.every((name) => present.has(childPath(path, name))))
        throw notOwn('rename', context.gate.at(path));
    }
    const moved = (path: string): string => to.path + path.slice(from.path.length);
    const onMoved = (): void => {
      for (const [path, file] of contents) {
        context.own.delete(path);
        context.own.set(moved(path), present.has(file.realPath) ? { ...file, realPath: moved(file.realPath) } : file);
      }
    };
    await files.withFreeName(to, (target) =>
      target === to ? move(context, { from, to, onMoved }) : Promise.reject(new Failure('exists')),
    );
  }

  /** Changes what the client is told of its own file. */
  private async show(target: Target, changes: Partial<FileInfo>): Promise<PrivateFile | undefined> {
    const own = this.files.get(target.path);
    if (own) own.shown.info = { ...own.shown.info, ...changes };
    else await this.examine(target);
    return own;
  }

  private hidden({ name, path }: Target): Failure {
    const { history, sender, client } = this.context;
    const sent = history.lastSent(name, sender);
    if (sent?.write && !sent.isBroken && sent.sender !== sender) hintAtOrdinaryPermissions(client, path);
    return new Failure('missing');
  }

  private async requireOwn(target: Target, action: string): Promise<PrivateFile> {
    const own = this.files.get(target.path);
    if (own && !own.shown.hasOthersBytes) return own;
    await this.examine(target);
    throw notOwn(action, target);
  }
}

function notOwn(action: string, { path, mount }: Target): Failure {
  return denial(`${action} ${path}, which is not this connection's alone`, 'permissions', mount.path);
}
