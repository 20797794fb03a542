import type { StatsFs } from 'node:fs';
import type { Permission } from '../api/account';
import type { Batches } from '../support/batches';
import { errorCode, toError } from '../support/errors';

/** Tells a file from any other that has its name later. */
export interface Version {
  size: number;
  /** Device, inode and time on a disk, the time in a custom file system, and the id of the write in an object store. */
  tag?: string;
}

export interface FileInfo extends Version {
  isDirectory: boolean;
  /** Permission bits only. */
  mode: number;
  /** Milliseconds since the epoch. */
  modified: number;
  uid?: number;
  gid?: number;
  /** Set for a virtual folder and those above it, which have permissions of their own and cannot be moved or removed. */
  permissions?: ReadonlySet<Permission>;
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

export interface Appetite {
  /** It is done with the buffers when `write` resolves, and is faster with large ones. */
  readonly borrowsBuffers?: boolean;
  /** Whether it writes many chunks faster at once than one by one. */
  readonly likesBatches?: boolean;
}

/** A back end's file that is open for writing. Only a `Draft` uses it. */
export interface Sink extends Appetite {
  /** How to reach the file, if not by the path that was opened. */
  location?: { entries: Entries; path: string };
  /** Where an append begins, or with `access` the file's size, if that is known without another call. */
  offset?: number;
  /** Set by `close` or `abort`, if it is known without another call or the request has `needsVersion`. */
  version?: Version;
  /** One call at a time. The sink may keep the buffers, unless it `borrowsBuffers`. */
  write(batch: Buffer[], position?: number): Promise<void>;
  /** These two, and a `position`, are for a request with `access`. */
  read?(target: Buffer, position: number): Promise<number>;
  resize?(size: number): Promise<void>;
  /** Makes what has been written so far survive a power cut, and the name too once it is committed. */
  flush?(): Promise<void>;
  /** Resolves once the last byte is stored. */
  close(): Promise<void>;
  /** The last step of a commit, when the file has its name. */
  afterCommit?(length: number): Promise<void>;
  /** Rejects only if something is left behind. Safe while a write or `close` is under way. */
  abort(reason: Error, cutAt?: number): Promise<void>;
}

/**
 * `create` fails with EEXIST rather than touch a file. `resume` keeps `start` bytes of the file, and writes from there.
 * `patch` keeps all of a file that has at least `start` bytes.
 */
export type WriteMethod = 'create' | 'replace' | 'append' | 'resume' | 'patch';

export interface WriteRequest {
  method: WriteMethod;
  start: number;
  /** The writes come at any position, which needs `canPatch`. */
  access?: 'write' | 'read-write';
  isStaged?: boolean;
  /** The commit of a staged write keeps the old file under a hidden name. */
  keepsOld?: boolean;
  /** The draft sets this for a staged write: the bytes go to a new file of this name, in the same folder. */
  hiddenName?: string;
  needsVersion?: boolean;
  /** The file must survive a power cut, even without `fsyncUploads`. */
  flushes?: boolean;
  /** The client has just been told the file's size, so `stat` is known to be harmless. */
  wasExamined?: boolean;
  /** Hears of a failure that no call is waiting for. It may come after the commit. */
  onError?: (error: Error) => void;
}

/** What kinds of storage differ in. */
export interface Traits {
  canAppend?: boolean;
  /** It has the method `resume`, which without any bytes cuts a file short. */
  canResume?: boolean;
  canPatch?: boolean;
  /** It has the method `create`. Without it, that is the same as `replace`. */
  canCreate?: boolean;
  /** It accepts hidden names, so a write can be staged. Such storage behaves as a disk does. */
  canStage?: boolean;
  /** Every write changes nothing until its commit, as in an object store. */
  isAtomic?: boolean;
  /** It hands each upload on, and holds no files. */
  keepsNothing?: boolean;
  /** `open` touches nothing yet, so it need not wait for the client's bytes to be on their way. */
  opensLazily?: boolean;
}

export interface StorageOptions {
  followSymlinks: boolean;
  fsyncUploads: boolean;
  /** The upload queue, which keeps hard links to files on the disk, in a folder that no client may reach. */
  queue?: { folder: string; unshare(path: string, keep: number, onlyGrows: boolean, spare: string): Promise<void> };
}

/** The calls on names that staging needs. */
export interface Entries {
  /** Gives nothing when it is certain that there is no such file. */
  find(path: string): Promise<FileInfo | undefined>;
  /** For storage whose `find` gives no tag. */
  findVersion?(path: string): Promise<Version | undefined>;
  rename(from: string, to: string): Promise<void>;
  unlink(path: string): Promise<void>;
  link?(from: string, to: string): Promise<void>;
}

/** The files below one root. Every path is absolute, with forward slashes, and every failure a StorageError. */
export interface Storage extends Entries {
  readonly traits: Traits;
  /** For storage that several `fs` objects lead to: what they have in common, and the one spelling of a path there. */
  identify?(path: string): { home: object; key: string };
  /** How another program finds a file: the first is for the disk, and the second for object stores. */
  realPath?(path: string): Promise<string>;
  urlOf?(path: string): string;
  stat(path: string): Promise<FileInfo>;
  /** With `foldersOnly`, it leaves out those names that it knows to be files. */
  list(path: string, foldersOnly?: boolean): Promise<Directory>;
  mkdir(path: string): Promise<void>;
  rmdir(path: string): Promise<void>;
  setModified?(path: string, time: Date): Promise<void>;
  chmod?(path: string, mode: number): Promise<void>;
  space?(path: string): Promise<StatsFs>;
  read(path: string, start: number): Promise<Source>;
  /** Rejects if `open` is sure to, and changes nothing. */
  checkWrite(path: string, request: WriteRequest): Promise<void>;
  open(path: string, request: WriteRequest): Promise<Sink>;
  /** These two are for storage that has calls of its own for whole files. Listeners get text as text, as in nodeftpd. */
  readFile?(path: string): Promise<Buffer | string>;
  writeFile?(path: string, request: WriteRequest, data: Buffer): Promise<Sink>;
}

export async function hasVersion(entries: Entries, path: string, { size, tag }: Version): Promise<boolean> {
  const found = await (entries.findVersion ? entries.findVersion(path) : entries.find(path));
  return found?.size === size && (tag === undefined || found.tag === tag);
}

export function offsetPastEnd(): StorageError {
  return new StorageError('EOFFSET', 'The restart position is past the end of the file');
}

/** For storage that has said what it cannot do. */
export function requireMethod({ canAppend, canResume }: Traits, { method }: WriteRequest): void {
  if (method === 'append' && !canAppend) throw new StorageError('ENOSYS', 'The file system cannot append');
  if (method === 'resume' && !canResume) throw new StorageError('ESPIPE', 'The file system cannot resume an upload');
}
