import { constants, type Stats } from 'node:fs';
import { dirname } from 'node:path';
import { byteLength } from '../../support/batches';
import { ignore } from '../../support/errors';
import { StorageError, unlessMissing, type Replacement, type Sink, type WriteMode } from '../storage';
import { disk } from './calls';
import { renameIfFree, replaceRevocably } from './replace';
import type { TreeLock } from './tree-lock';

export interface OpenFile {
  fd: number;
  path: string;
  /** Where the next byte goes. Absent when appending. */
  position?: number;
  /** The temporary file that the descriptor is for, if it is only to become `path` later. */
  staging?: string;
}

export class DiskSink implements Sink {
  readonly borrowsBuffers = true;
  /** Taken when the file is closed, to tell it from any other that has its name later. */
  private identity?: Stats;
  private replaced?: Replacement;
  private busy: Promise<unknown> = Promise.resolve();
  private isOpen = true;
  private abortReason?: Error;

  constructor(
    private readonly file: OpenFile,
    private readonly options: { mode: WriteMode; fsync: boolean; lock: TreeLock },
  ) {}

  write(batch: Buffer[]): Promise<void> {
    return this.perform(async () => {
      // A write that fills the disk is cut short without an error. The next one names the cause.
      for (let rest = batch, length = byteLength(batch); length > 0;) {
        const written = await disk.writev(this.file.fd, rest, this.file.position);
        if (written === 0) throw new StorageError('EIO', 'The disk took no bytes');
        if (this.file.position !== undefined) this.file.position += written;
        length -= written;
        if (length > 0) rest = [Buffer.concat(rest).subarray(written)];
      }
    });
  }

  flush(): Promise<void> {
    this.options.fsync = true;
    return this.perform(() => disk.fsync(this.file.fd));
  }

  commit(): Promise<void> {
    return this.perform(async () => {
      const { fd, path, staging } = this.file;
      if (this.options.fsync) await disk.fsync(fd);
      await this.close();
      if (staging) await this.publish(staging, path);
      if (this.options.fsync) await syncDirectory(dirname(path));
    });
  }

  async keep(): Promise<void> {
    const { replaced } = this;
    this.replaced = undefined;
    await replaced?.keep();
  }

  async abort(reason: Error): Promise<void> {
    this.abortReason = reason;
    // Not before the write in flight is back: the descriptor's number could pass to another file.
    await this.busy;
    await this.close().catch(ignore);
    if (this.replaced) await this.replaced.undo();
    else if (this.file.staging) await unlessMissing(disk.unlink(this.file.staging));
  }

  withdraw(): Promise<void> {
    const { file, identity } = this;
    return this.options.lock.use(async () => {
      const found = await disk.lstat(file.path);
      // Inode numbers are reused, so the time is compared too.
      if (found.ino === identity?.ino && found.mtimeMs === identity.mtimeMs) await disk.unlink(file.path);
    });
  }

  private async publish(staging: string, path: string): Promise<void> {
    const { exclusive, revocable } = this.options.mode;
    if (exclusive) await renameIfFree(staging, path);
    else if (revocable) this.replaced = await replaceRevocably(staging, path);
    else await disk.rename(staging, path);
  }

  private perform(work: () => Promise<void>): Promise<void> {
    if (this.abortReason) return Promise.reject(this.abortReason);
    const result = work();
    this.busy = result.catch(ignore);
    return result;
  }

  private async close(): Promise<void> {
    if (!this.isOpen) return;
    this.isOpen = false;
    const { exclusive, revocable } = this.options.mode;
    if (exclusive || revocable) this.identity = await disk.fstat(this.file.fd).catch(() => undefined);
    await disk.close(this.file.fd);
  }
}

/** A new name survives a power cut only once its directory is flushed too. Windows cannot do that, and need not. */
async function syncDirectory(path: string): Promise<void> {
  if (process.platform === 'win32') return;
  const fd = await disk.open(path, constants.O_RDONLY);
  try {
    await disk.fsync(fd);
  } finally {
    await disk.close(fd);
  }
}
