import { posix } from 'node:path';
import { LogLevel } from '../api/options';
import { Failure } from '../core/failure';
import { recordFailedUpload } from '../core/record-failure';
import { FEWEST_HANDLES, MOST_DATA_BYTES, MOST_HANDLES } from './bounds';
import type { Responder } from './channel';
import { describeRequest } from './describe-request';
import { failureReply } from './failure-replies';
import { HandleTable } from './handle-table';
import { DownloadHandle } from './handles/download-handle';
import { FolderHandle } from './handles/folder-handle';
import type { Handle } from './handles/handle';
import { UploadHandle } from './handles/upload-handle';
import type { ReplyBuffers } from './reply-buffers';
import type { Attributes, Changes } from './wire/attributes';
import { attributesReply, DATA_HEADER_BYTES, dataReply, endReply, handleReply } from './wire/replies';
import { describeReply, limitsReply, namesReply, okReply, spaceReply, versionReply } from './wire/replies';
import type { HandleRequest, OpenFlags, PathRequest, Request } from './wire/requests';
import { Status, StatusError } from './wire/status';
import type { Workspace } from './workspace';

const LOOKUPS = new Set<Request['type']>(['stat', 'realpath', 'opendir', 'statvfs']);
const WRITE_ONLY = { write: true, read: false, append: false, create: false, truncate: false, exclusive: false };

/** Turns the requests of one channel into operations on the user's files, and their results into replies. */
export class Dispatcher implements Responder {
  private readonly table: HandleTable;
  private isClientGone = false;

  constructor(
    private readonly workspace: Workspace,
    private readonly buffers: ReplyBuffers,
  ) {
    this.table = new HandleTable(workspace);
  }

  async respond(request: Request): Promise<Buffer> {
    const { id } = request;
    const { client } = this.workspace.login;
    // A CLOSE forgets its handle, so the path is looked up first.
    const handlePath = 'handle' in request ? this.table.get(request.handle)?.path : undefined;
    let reply: Buffer;
    this.workspace.onProgress();
    try {
      if (request.type === 'refused') throw request.error;
      if (request.type === 'init')
        reply = versionReply(this.workspace.login.files.traitsAt(client.connection.cwd).canTellSpace);
      else if (request.type === 'limits') reply = limitsReply(id);
      else
        reply = (await ('handle' in request ? this.useHandle(request, id) : this.usePath(request, id))) ?? okReply(id);
    } catch (error) {
      reply = failureReply(client, id, error);
      if (client.logs(LogLevel.INFO)) client.noteRefusal(describeRequest(request, handlePath), describeReply(reply));
    }
    this.workspace.onProgress();
    // Replies may overtake each other, so each line repeats its request.
    if (client.logs(LogLevel.TRACE))
      client.log(LogLevel.TRACE, `${describeRequest(request, handlePath)} >> ${describeReply(reply)}`);
    return reply;
  }

  onSent(reply: Buffer): void {
    this.buffers.giveBack(reply);
  }

  onClientGone(waiting: Request[]): Request[] {
    this.isClientGone = true;
    return this.table.onClientGone(waiting);
  }

  async end(): Promise<void> {
    this.isClientGone = true;
    await this.table.abortAll();
  }

  private usePath(request: PathRequest, id: number): Promise<Buffer | undefined> {
    const { workspace } = this;
    const { client } = workspace.login;
    const path = this.pathOf(request);
    const newPath = 'newPath' in request ? workspace.pathOf(request.newPath) : path;
    if (client.logs(LogLevel.DEBUG)) client.log(LogLevel.DEBUG, `SFTP request: ${request.type} ${path}`);
    workspace.closing.permit(path);
    workspace.inboxFolders.note(request.type, request.path, path);
    const isChange = request.type === 'open' ? isForWriting(request.flags) : !LOOKUPS.has(request.type);
    const run = (): Promise<Buffer | undefined> => this.runOnPath(request, id, path, newPath);
    const closes = isChange && request.type !== 'setstat' ? this.table.awaitCloses([path, newPath]) : undefined;
    return workspace.order.run([path, newPath], isChange, closes ? () => closes.then(run) : run);
  }

  private pathOf(request: PathRequest): string {
    try {
      return this.workspace.pathOf(request.path);
    } catch (error) {
      const isUpload = request.type === 'open' && isForWriting(request.flags);
      throw isUpload ? this.refuseUpload(request.path.toString(), error) : error;
    }
  }

  private async runOnPath(
    request: PathRequest,
    id: number,
    path: string,
    newPath: string,
  ): Promise<Buffer | undefined> {
    const { workspace } = this;
    const { names, login, rules } = workspace;
    switch (request.type) {
      case 'open':
        return handleReply(id, await this.openFile(path, request.flags, request.changes));
      case 'opendir':
        this.requireRoom();
        return handleReply(id, await this.table.open(new FolderHandle(workspace, path, names)));
      case 'realpath':
        return namesReply(id, [{ name: names.encode(path), longName: names.encode(path) }]);
      case 'stat':
        return attributesReply(id, await this.examine(path, workspace.uploadAt(path)));
      case 'statvfs':
        return spaceReply(id, await login.files.space(path));
      case 'setstat':
        await this.change(path, workspace.uploadAt(path), request.changes);
        break;
      case 'mkdir':
        rules.require('make a folder');
        await login.files.makeFolder(path);
        break;
      case 'rmdir':
        rules.require('remove a folder');
        await login.files.removeFolder(path);
        break;
      case 'remove':
        rules.require('delete');
        this.requireClosed(path);
        await login.files.removeFile(path);
        break;
      case 'rename':
      case 'posix-rename': {
        rules.require('rename from');
        rules.require('rename to');
        for (const end of [path, newPath]) this.requireClosed(end);
        const renameTo = await login.files.rename(path);
        await renameTo(newPath, { mustBeNew: request.type === 'rename' });
      }
    }
    return undefined;
  }

  /** A handle keeps its requests in order by itself. */
  private useHandle(request: HandleRequest, id: number): Promise<Buffer | undefined> {
    const handle = this.table.get(request.handle);
    if (!handle) throw new StatusError(Status.FAILURE, 'No such handle');
    this.workspace.closing.permit(handle.path);
    const reply = this.runOnHandle(request, id, handle);
    const isChange = handle instanceof UploadHandle || request.type === 'fsetstat';
    return isChange || request.type === 'close' ? this.workspace.order.note([handle.path], isChange, reply) : reply;
  }

  private async runOnHandle(request: HandleRequest, id: number, handle: Handle): Promise<Buffer | undefined> {
    switch (request.type) {
      case 'read':
        return this.read(id, handle, request.offset, Math.min(request.length, MOST_DATA_BYTES));
      case 'readdir': {
        if (!handle.nextNames) throw wrongHandle();
        const names = await handle.nextNames();
        return names.length > 0 ? namesReply(id, names) : endReply(id);
      }
      case 'fstat':
        return attributesReply(id, await this.examine(handle.path, handle));
      case 'fstatvfs':
        return spaceReply(id, await this.workspace.login.files.space(posix.dirname(handle.path)));
      case 'write':
        if (!handle.write) throw wrongHandle();
        await handle.write(request.offset, request.data);
        break;
      case 'fsetstat':
        if (request.changes.size !== undefined && !handle.write) throw wrongHandle();
        await this.change(handle.path, handle, request.changes);
        break;
      case 'fsync':
        await handle.flush?.();
        break;
      case 'close':
        await this.table.close(request.handle, handle);
    }
    return undefined;
  }

  private async read(id: number, handle: Handle, offset: number, length: number): Promise<Buffer> {
    if (!handle.read) throw wrongHandle();
    const space = this.buffers.take(DATA_HEADER_BYTES + length);
    const count = await handle.read(offset, space.subarray(DATA_HEADER_BYTES));
    if (count > 0 || length === 0) return this.buffers.trim(dataReply(id, space, count));
    this.buffers.giveBack(space);
    return endReply(id);
  }

  private async examine(path: string, handle: Handle | undefined): Promise<Attributes> {
    return handle?.describe?.() ?? this.workspace.metadata.examine(path);
  }

  private async change(path: string, handle: Handle | undefined, changes: Changes): Promise<void> {
    if (handle?.change) return handle.change(changes);
    const { metadata, login } = this.workspace;
    const { size, ...others } = changes;
    const found = size === undefined ? undefined : await metadata.examine(path);
    if (found?.isDirectory) throw new Failure('is-a-folder');
    if (found && size !== found.size) {
      if (!login.files.traitsAt(path).canPatch) {
        throw new Failure('unsupported', {
          message: 'This storage sets a size only on a file that is open for writing.',
        });
      }
      // It is an upload like any other, with its permissions, limits and hooks.
      const number = await this.openFile(path, WRITE_ONLY, {});
      const resized = this.useHandle({ type: 'fsetstat', handle: number, changes: { size } }, 0);
      await Promise.all([resized, this.useHandle({ type: 'close', handle: number }, 0)]);
    }
    await metadata.change(path, others);
  }

  private openFile(path: string, flags: OpenFlags, { modified }: Changes): Promise<number> {
    if (!isForWriting(flags)) {
      this.requireRoom();
      return this.table.open(new DownloadHandle(this.workspace, path));
    }
    try {
      this.requireRoom();
      this.requireClosed(path);
    } catch (error) {
      throw this.refuseUpload(path, error);
    }
    const handle = new UploadHandle(this.workspace, path, flags);
    // The mode in an OPEN is the local file's, and is meant to go through a umask. New files get the usual one.
    if (modified !== undefined) handle.wishes.modified = modified;
    return this.table.open(handle);
  }

  private requireRoom(): void {
    const { handles, closing, budget } = this.workspace;
    if (this.isClientGone) throw new Failure('impossible', { message: 'The connection was lost.' });
    closing.permitOpening();
    if (handles.size >= (budget.isSpent ? FEWEST_HANDLES : MOST_HANDLES)) {
      const most = `${MOST_HANDLES} files and folders open, or ${FEWEST_HANDLES} while memory is short`;
      const message = `A connection can have at most ${most}.`;
      throw new Failure('impossible', { message, explanation: message });
    }
  }

  /** The request would wait for an upload that only this client can end, or change the file under it. */
  private requireClosed(path: string): void {
    if (this.workspace.uploadAt(path)) throw new Failure('busy', { message: 'That file is still open for writing.' });
  }

  private refuseUpload(path: string, reason: unknown): Failure {
    const { client, username } = this.workspace.login;
    return recordFailedUpload(client, username, path, reason);
  }
}

function isForWriting({ write, append, create }: OpenFlags): boolean {
  return write || append || create;
}

function wrongHandle(): StatusError {
  return new StatusError(Status.FAILURE, 'The handle is not open for that');
}
