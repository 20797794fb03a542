import { constants, type Stats } from 'node:fs';
import { dirname, join } from 'node:path';
import { byteLength } from '../../support/batches';
import { ignore } from '../../support/errors';
import { unlessMissing, type Replacement, type Sink, type WriteMode } from '../storage';
import { disk } from './calls';
import type { JobRunner } from './job-runner';
import { jobs, SMALL_FILE } from './jobs';
import type { OpenFile } from './open-for-writing';
import { renameIfFree, replaceRevocably } from './replace';
import type { TreeLock } from './tree-lock';

export class DiskSink implements Sink {
  readonly borrowsBuffers = true;
  /** Taken when the file is closed, to tell it from any other that has its name later. */
  private identity?: Stats;
  private replaced?: Replacement;
  private busy?: Promise<void>;
  private bytes = 0;
  private isOpen = true;
  private abortReason?: Error;

  constructor(
    private readonly file: OpenFile,
    private readonly options: { mode: WriteMode; fsync: boolean; lock: TreeLock; runner: JobRunner },
  ) {}

  write(batch: Buffer[]): Promise<void> {
    return this.perform(() => {
      const { fd, position } = this.file;
      const { runner } = this.options;
      const length = byteLength(batch);
      this.bytes += length;
      if (position !== undefined) this.file.position = position + length;
      const isForThread = this.bytes <= SMALL_FILE && runner.usesThread;
      return isForThread ? runner.run('write', [fd, batch.map(alone), position]) : jobs.write(fd, batch, position);
    });
  }

  flush(): Promise<void> {
    this.options.fsync = true;
    return this.perform(() => disk.fsync(this.file.fd));
  }

  commit(): Promise<void> {
    if (!this.options.fsync && !this.file.staging) return this.perform(() => this.close());
    return this.perform(async () => {
      const { fd, path, staging } = this.file;
      if (this.options.fsync) await disk.fsync(fd);
      await this.close();
      if (staging) await this.publish(staging, path);
      if (this.options.fsync) await syncDirectory(dirname(path));
    });
  }

  commitAs(name: string): Promise<void> {
    return this.perform(async () => {
      const { file } = this;
      file.path = join(dirname(file.path), name);
      if (file.staging) await renameIfFree(file.staging, file.path);
      if (this.options.fsync) await syncDirectory(dirname(file.path));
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
    await this.busy?.catch(ignore);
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
    return (this.busy = work());
  }

  private close(): Promise<void> {
    if (!this.isOpen) return Promise.resolve();
    this.isOpen = false;
    const { fd } = this.file;
    const { mode, runner } = this.options;
    // Closing a large file can take long, when the file system starts to flush it.
    const close = (): Promise<void> => (this.bytes <= SMALL_FILE ? runner.run('close', [fd]) : disk.close(fd));
    if (!mode.exclusive && !mode.revocable) return close();
    return disk
      .fstat(fd)
      .then((stats) => (this.identity = stats), ignore)
      .then(close);
  }
}

/** Sending a chunk to another thread copies all the memory that it is a part of. */
function alone(chunk: Buffer): Uint8Array {
  return chunk.length === chunk.buffer.byteLength ? chunk : new Uint8Array(chunk);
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
