import { constants } from 'node:fs';
import { dirname } from 'node:path';
import { byteLength } from '../../support/batches';
import { errorCode, ignore } from '../../support/errors';
import { StorageError, type Sink } from '../storage';
import { disk } from './calls';

export interface OpenFile {
  fd: number;
  path: string;
  /** Where the next byte goes. Absent when appending. */
  position?: number;
  /** Set when the descriptor is for a temporary file that is to become `path`. */
  staging?: { path: string; exclusive: boolean };
}

export class DiskSink implements Sink {
  isVisible: boolean;
  private busy: Promise<unknown> = Promise.resolve();
  private isOpen = true;
  private abortReason?: Error;

  constructor(
    private readonly file: OpenFile,
    private readonly fsync: boolean,
  ) {
    this.isVisible = !file.staging;
  }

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

  commit(): Promise<void> {
    return this.perform(async () => {
      const { fd, path, staging } = this.file;
      if (this.fsync) await disk.fsync(fd);
      await this.close();
      if (staging) await (staging.exclusive ? renameIfFree(staging.path, path) : disk.rename(staging.path, path));
      this.isVisible = true;
      if (this.fsync) await syncDirectory(dirname(path));
    });
  }

  async abort(reason: Error): Promise<void> {
    this.abortReason = reason;
    // Not before the write in flight is back: the descriptor's number could pass to another file.
    await this.busy;
    await this.close().catch(ignore);
    if (this.file.staging) await disk.unlink(this.file.staging.path).catch(ignore);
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
    await disk.close(this.file.fd);
  }
}

/** A hard link fails if the name is taken, where a rename would replace the file. */
async function renameIfFree(from: string, to: string): Promise<void> {
  try {
    await disk.link(from, to);
  } catch (error) {
    if (errorCode(error) === 'EEXIST') throw error;
    // FAT and some network mounts have no hard links.
    if (await disk.lstat(to).catch(ignore)) throw new StorageError('EEXIST', `${to} exists`);
    return disk.rename(from, to);
  }
  await disk.unlink(from);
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
