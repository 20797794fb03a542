import type { Batches } from '../support/batches';
import { errorCode, toError } from '../support/errors';

export interface FileInfo {
  isDirectory: boolean;
  size: number;
  /** Permission bits only. */
  mode: number;
  /** Milliseconds since the epoch. */
  modified: number;
  uid?: number;
  gid?: number;
}

export interface Entry {
  name: string;
  info: FileInfo;
}

/** Stands in for an entry that exists but cannot be examined. */
export const UNREADABLE: FileInfo = { isDirectory: false, size: 0, mode: 0, modified: 0 };

/** Anything that a file system reports or throws. Its text may hold server paths, so clients never see it. */
export class StorageError extends Error {
  constructor(
    /** An errno name, if there is one. `EOFFSET` is a restart position past the end of the file. */
    readonly code: string | undefined,
    message: string,
    cause?: unknown,
  ) {
    super(message, cause === undefined ? undefined : { cause });
  }

  static from(thrown: unknown): StorageError {
    if (thrown instanceof this) return thrown;
    // An adapter over HTTP, such as webdav-fs, passes its client's errors on.
    const isNotFound = (thrown as { status?: unknown } | null | undefined)?.status === 404;
    return new this(errorCode(thrown) ?? (isNotFound ? 'ENOENT' : undefined), toError(thrown).message, thrown);
  }
}

export function isMissing(error: unknown): boolean {
  const code = errorCode(error);
  return code === 'ENOENT' || code === 'ENOTDIR';
}

/** Gives nothing where there is no such file. */
export function unlessMissing<Result>(work: Promise<Result>): Promise<Result | undefined> {
  return work.catch((error: unknown) => {
    if (isMissing(error)) return undefined;
    throw error;
  });
}

export interface Directory {
  names: string[];
  /** Keeps the order, and leaves out entries that have vanished or lead nowhere. */
  describe(names: string[]): Promise<Entry[]>;
}

export interface Source {
  batches(): Batches;
  /** Safe at any time, and more than once. */
  close(): void;
}

export interface Sink {
  /** It is done with the buffers when `write` resolves, and is faster with large ones. */
  readonly borrowsBuffers?: boolean;
  /** Whether it writes many chunks faster at once than one by one. */
  readonly likesBatches?: boolean;
  /** One call at a time. The sink may keep the buffers, unless it `borrowsBuffers`. */
  write(batch: Buffer[]): Promise<void>;
  /** Makes what has been written so far survive a power cut, and the name too once it is committed. */
  flush?(): Promise<void>;
  /** Resolves once the last byte is stored. */
  commit(): Promise<void>;
  /** After the commit of a staged, exclusive write has found its name taken: tries another name in that folder. */
  commitAs?(name: string): Promise<void>;
  /** After the commit of a revocable write: lets go of the file that it has replaced. */
  keep?(): Promise<void>;
  /**
   * Rejects only if something is left behind. Safe while a write or the commit is under way. Between `commit` and `keep`,
   * it puts the old file back.
   */
  abort(reason: Error): Promise<void>;
  /** After `abort` of an exclusive or revocable write: removes whatever it has put under the final name. */
  withdraw(): Promise<void>;
}

export type Appetite = Pick<Sink, 'borrowsBuffers' | 'likesBatches'>;

export interface WriteMode {
  append: boolean;
  /** Keep this many bytes of the existing file, and write from there. */
  start: number;
  /** Fail with EEXIST rather than touch an existing file. */
  exclusive: boolean;
  /** Write under a temporary name, if the storage allows that. An append never does. */
  staged: boolean;
  /** The upload may be taken back after its commit. */
  revocable: boolean;
  /** The client has just been told the file's size, so `stat` is known to be harmless. */
  wasExamined?: boolean;
  onLateError?: (error: Error) => void;
}

/** A file that has lost its name to another, and waits under a hidden one. */
export interface Replacement {
  keep(): Promise<void>;
  undo(): Promise<void>;
}

/** What kinds of storage differ in. */
export interface Traits {
  canSetModified: boolean;
  canChmod: boolean;
  canAppend: boolean;
  /** It accepts temporary names, so a write can be `staged`. */
  canStage: boolean;
  /** Every write changes nothing until its commit, as in an object store. */
  isAtomic: boolean;
  /** It hands each upload on, and holds no files. */
  keepsNothing: boolean;
  /** `write` touches nothing yet, so it need not wait for the client's bytes to be on their way. */
  opensLazily: boolean;
}

export interface StorageOptions {
  followSymlinks: boolean;
  fsyncUploads: boolean;
}

/** One login's files. Every path is absolute below the root, with forward slashes, and every failure a StorageError. */
export interface Storage {
  readonly traits: Traits;
  /** Creates the root and its parents, unless they are there. */
  makeRoot(): Promise<void>;
  stat(path: string): Promise<FileInfo>;
  /** Like `stat`, but gives nothing when it is certain that there is no such file. */
  find(path: string): Promise<FileInfo | undefined>;
  list(path: string): Promise<Directory>;
  mkdir(path: string): Promise<void>;
  rmdir(path: string): Promise<void>;
  unlink(path: string): Promise<void>;
  rename(from: string, to: string): Promise<void>;
  /** Renames a file, and keeps the one that it replaces, if there is one and the storage `canStage`. */
  replace(from: string, to: string): Promise<Replacement | undefined>;
  setModified(path: string, time: Date): Promise<void>;
  chmod(path: string, mode: number): Promise<void>;
  read(path: string, start: number): Promise<Source>;
  /** A string stays one. */
  readFile(path: string): Promise<Buffer | string>;
  /** Rejects if `write` is sure to, and changes nothing. */
  checkWrite(path: string, mode: WriteMode): Promise<void>;
  write(path: string, mode: WriteMode): Promise<Sink>;
  /** Like `write`, for a sink that hands the file over in one piece. */
  writeWhole(path: string, mode: WriteMode): Promise<Sink>;
}

export function childPath(directory: string, name: string): string {
  return directory === '/' ? `/${name}` : `${directory}/${name}`;
}

export function offsetPastEnd(): StorageError {
  return new StorageError('EOFFSET', 'The restart position is past the end of the file');
}

/** The same storage with some members replaced. */
export function overriding(storage: Storage, changes: Partial<Storage>): Storage {
  return Object.create(storage, Object.getOwnPropertyDescriptors(changes)) as Storage;
}

/** Ends after this many bytes. */
export async function* takeBytes(batches: Batches, count: number): AsyncGenerator<Buffer[]> {
  let remaining = count;
  for await (const batch of batches) {
    yield batch.map((chunk) => {
      const taken = chunk.subarray(0, remaining);
      remaining -= taken.length;
      return taken;
    });
    if (remaining === 0) return;
  }
}

/** Drops the first bytes, for sources that cannot seek. */
export async function* skipBytes(batches: Batches, count: number): AsyncGenerator<Buffer[]> {
  let remaining = count;
  for await (const batch of batches) {
    yield batch.flatMap((chunk) => {
      const skipped = Math.min(remaining, chunk.length);
      remaining -= skipped;
      return skipped < chunk.length ? [chunk.subarray(skipped)] : [];
    });
  }
  if (remaining > 0) throw offsetPastEnd();
}
