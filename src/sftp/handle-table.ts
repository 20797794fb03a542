import { interruption } from '../core/failure';
import { atMost, deferred, type Deferred } from '../support/waiting';
import { DownloadHandle } from './handles/download-handle';
import type { Handle } from './handles/handle';
import { UploadHandle } from './handles/upload-handle';
import type { Request } from './wire/requests';
import type { Workspace } from './workspace';

const LATE_CLOSE_MS = 1000;

/** The handles of one channel, and the numbers that its client knows them by. */
export class HandleTable {
  /** Those that the client may use. */
  private readonly byNumber = new Map<number, Handle>();
  /** Also those that are being opened or closed. */
  private readonly own = new Set<Handle>();
  private readonly closing = new WeakSet<Handle>();
  private readonly awaited = new WeakMap<Handle, Deferred<void>>();
  private nextNumber = 0;

  constructor(private readonly workspace: Workspace) {}

  get(number: number): Handle | undefined {
    return this.byNumber.get(number);
  }

  async open(handle: Handle & { open(): Promise<void> }): Promise<number> {
    this.own.add(handle);
    this.workspace.handles.add(handle);
    try {
      await handle.open();
    } catch (error) {
      this.forget(handle);
      throw error;
    }
    while (this.byNumber.has(this.nextNumber)) this.nextNumber = (this.nextNumber + 1) >>> 0;
    const number = this.nextNumber;
    this.nextNumber = (number + 1) >>> 0;
    this.byNumber.set(number, handle);
    return number;
  }

  async close(number: number, handle: Handle): Promise<void> {
    this.byNumber.delete(number);
    this.closing.add(handle);
    try {
      await handle.close().finally(() => this.forget(handle));
      if (handle instanceof UploadHandle) await this.workspace.metadata.changeIfPossible(handle.path, handle.wishes);
    } finally {
      this.awaited.get(handle)?.resolve();
    }
  }

  /**
   * On a mount, the kernel closes a file in the background, so a program's next request may arrive before that CLOSE.
   * Gives nothing if no upload is open at these paths.
   */
  awaitCloses(paths: string[]): Promise<unknown> | undefined {
    const open = [...this.byNumber.values()].filter(
      (handle) => handle instanceof UploadHandle && paths.includes(handle.path),
    );
    const awaitClose = async (handle: Handle): Promise<void> => {
      const closed = this.awaited.get(handle) ?? deferred();
      this.awaited.set(handle, closed);
      if (!(await atMost(LATE_CLOSE_MS, closed.promise)) && this.closing.has(handle)) await closed.promise;
    };
    return open.length > 0 ? Promise.all(open.map(awaitClose)) : undefined;
  }

  /**
   * Gives the requests of uploads whose CLOSE has been sent. Any other upload stops at once, since its client may be back
   * soon, and must find a size that it can resume from.
   */
  onClientGone(waiting: Request[]): Request[] {
    const closed = new Set(waiting.flatMap((request) => (request.type === 'close' ? [request.handle] : [])));
    const finishing = waiting.filter(
      (request) =>
        'handle' in request && closed.has(request.handle) && this.byNumber.get(request.handle) instanceof UploadHandle,
    );
    for (const [number, handle] of this.byNumber) {
      if (handle instanceof UploadHandle && closed.has(number)) this.closing.add(handle);
      // lftp may end its `ssh` before the CLOSE of its last download has left.
      if (handle instanceof DownloadHandle && handle.isReceived) {
        this.closing.add(handle);
        finishing.push({ type: 'close', id: 0, handle: number });
      }
    }
    for (const handle of this.own) {
      const hasUnsentData = handle instanceof DownloadHandle && handle.hasUnsentData;
      if (hasUnsentData || !this.closing.has(handle)) void this.abort(handle);
    }
    return finishing;
  }

  async abortAll(): Promise<void> {
    await Promise.all([...this.own].map((handle) => this.abort(handle)));
  }

  private async abort(handle: Handle): Promise<void> {
    await handle.abort(interruption(new Error('The connection ended before the file was closed')));
    this.forget(handle);
    this.awaited.get(handle)?.resolve();
  }

  private forget(handle: Handle): void {
    this.own.delete(handle);
    this.workspace.handles.delete(handle);
  }
}
