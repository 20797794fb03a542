import { constants } from 'node:fs';
import { dirname } from 'node:path';
import { byteLength } from '../../support/batches';
import { ignore, unlessMissing } from '../../support/errors';
import type { Entries, Sink, Version } from '../storage';
import { disk } from './calls';
import { toFileInfo } from './file-info';
import type { JobRunner } from './job-runner';
import { SMALL_FILE, write } from './jobs';
import type { OpenFile } from './open-for-writing';

/** For real paths, which have been checked already. */
const REAL_ENTRIES: Entries = { ...disk, find: (path) => unlessMissing(disk.lstat(path).then(toFileInfo)) };

export class DiskSink implements Sink {
  readonly borrowsBuffers = true;
  readonly location: Sink['location'];
  readonly offset: number;
  version?: Version;
  private busy?: Promise<unknown>;
  private bytes = 0;
  private isOpen = true;
  private abortReason?: Error;

  constructor(
    private readonly file: OpenFile,
    private readonly options: { needsVersion: boolean; fsync: boolean; runner: JobRunner },
  ) {
    this.location = { entries: REAL_ENTRIES, path: file.path };
    this.offset = file.offset;
  }

  write(batch: Buffer[], at?: number): Promise<void> {
    return this.perform(() => {
      const { fd, offset, isAppend } = this.file;
      const { runner } = this.options;
      const position = isAppend ? undefined : (at ?? offset + this.bytes);
      this.bytes += byteLength(batch);
      const isForThread = this.bytes <= SMALL_FILE && runner.usesThread;
      return isForThread ? runner.run('write', [fd, batch.map(alone), position]) : write(fd, batch, position);
    });
  }

  read(target: Buffer, position: number): Promise<number> {
    return this.perform(() => disk.read(this.file.fd, target, position));
  }

  resize(size: number): Promise<void> {
    return this.perform(() => disk.ftruncate(this.file.fd, size));
  }

  flush(): Promise<void> {
    this.options.fsync = true;
    return this.perform(() => disk.fsync(this.file.fd));
  }

  close(): Promise<void> {
    return this.perform(() =>
      this.options.fsync ? disk.fsync(this.file.fd).then(() => this.release()) : this.release(),
    );
  }

  /** A new name survives a power cut only once its folder is flushed too. Windows cannot do that, and need not. */
  async afterCommit(): Promise<void> {
    if (!this.options.fsync || process.platform === 'win32') return;
    const fd = await disk.open(dirname(this.file.path), constants.O_RDONLY);
    await disk.fsync(fd).finally(() => disk.close(fd));
  }

  async abort(reason: Error, cutAt?: number): Promise<void> {
    this.abortReason = reason;
    // Not before the write in flight is back: the descriptor's number could pass to another file.
    await this.busy?.catch(ignore);
    const cutting = cutAt !== undefined && this.isOpen ? disk.ftruncate(this.file.fd, cutAt) : Promise.resolve();
    await cutting.finally(() => this.release().catch(ignore));
  }

  private perform<Result>(work: () => Promise<Result>): Promise<Result> {
    if (this.abortReason) return Promise.reject(this.abortReason);
    return (this.busy = work());
  }

  private async release(): Promise<void> {
    if (!this.isOpen) return;
    this.isOpen = false;
    const { fd } = this.file;
    if (this.options.needsVersion) await disk.fstat(fd).then((stats) => (this.version = toFileInfo(stats)), ignore);
    // Closing a large file can take long, when the file system starts to flush it.
    await (this.bytes <= SMALL_FILE ? this.options.runner.run('close', [fd]) : disk.close(fd));
  }
}

/** Sending a chunk to another thread copies all the memory that it is a part of. */
function alone(chunk: Buffer): Uint8Array {
  return chunk.length === chunk.buffer.byteLength ? chunk : new Uint8Array(chunk);
}
