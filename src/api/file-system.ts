/** A Node-style callback. */
export type FsCallback<Result = void> = (error?: NodeJS.ErrnoException | null, result?: Result) => void;

/** What `stat` reports. `fs.Stats` fits. */
export interface FtpStats {
  isDirectory(): boolean;
  size?: number | bigint | string;
  mode?: number | bigint | string;
  mtime?: Date | number | string | null;
  uid?: number | bigint;
  gid?: number | bigint;
}

export interface FtpDirectoryEntry {
  name: string;
  stats: FtpStats;
}

/** The least that a download needs. With `pause` and `resume` it also gets back-pressure. */
export interface FtpReadStream {
  on(event: string, listener: (value: unknown) => void): unknown;
  destroy?(): unknown;
  pause?(): unknown;
  resume?(): unknown;
}

/** The least that an upload needs. `finish` must mean that the bytes are stored. */
export interface FtpWriteStream {
  on(event: string, listener: (value: unknown) => void): unknown;
  write(chunk: Buffer): unknown;
  end(): unknown;
  destroy?(error?: Error): unknown;
}

/** What a file system can do beyond nodeftpd's calls. Nothing is used just because a method exists. */
export interface FtpFeatures {
  /** `createReadStream` honours `start`, so a resumed download need not read from the beginning. */
  readFrom?: boolean;
  /** `createWriteStream` honours `{ flags: 'r+', start }` and drops what followed `start`: uploads can resume. */
  writeFrom?: boolean;
  /** Set to `false` to have APPE refused. */
  append?: boolean;
  /** `createWriteStream` and `writeFile` honour the flag `wx`, failing with `EEXIST`. */
  exclusiveWrites?: boolean;
  /** A write stream changes nothing until it finishes. After `destroy()` it cleans up, then emits `close`. */
  atomicWrites?: boolean;
  /** With the `atomicUploads` option, files may be written under a temporary name and then renamed. */
  temporaryNames?: boolean;
  /** Listings call `readdirStats` once, in place of `readdir` and a `stat` for each entry. */
  readdirStats?: boolean;
  /** MFMT may call `utimes`. */
  utimes?: boolean;
  /** SITE CHMOD may call `chmod`. */
  chmod?: boolean;
  /** It hands each upload on and keeps nothing. The server remembers for each connection what that has sent. */
  inbox?: boolean;
}

/** The call as the server makes it. Node and `@types/ftpd` declare these methods in several other ways, which also fit. */
type CalledAs<Method> = Method | CallableFunction;

/** An fs-shaped object. Node's own `fs` fits. A command whose method is missing gets 502. */
export interface FtpFileSystem {
  stat(path: string, callback: FsCallback<FtpStats>): void;
  readdir(path: string, callback: FsCallback<string[]>): void;
  unlink(path: string, callback: FsCallback): void;
  rmdir(path: string, callback: FsCallback): void;
  rename(from: string, to: string, callback: FsCallback): void;
  mkdir: CalledAs<(path: string, mode: number, callback: FsCallback) => void>;
  open: CalledAs<(path: string, flags: string, callback: FsCallback<unknown>) => void>;
  close(fd: unknown, callback: FsCallback): void;
  /** Called with a null path and the `fd` that `open` gave. If it refuses that, or there is no `open`, it gets the path. */
  createReadStream?: CalledAs<(path: string, options: { fd?: unknown; start?: number }) => FtpReadStream>;
  createWriteStream?(path: string, options: { flags: string; mode: number; start?: number }): FtpWriteStream;
  readFile?: CalledAs<(path: string, callback: FsCallback<Buffer | string>) => void>;
  writeFile?: CalledAs<
    (path: string, data: Buffer, options: { flag: string; mode: number }, callback: FsCallback) => void
  >;

  ftpFeatures?: FtpFeatures;
  readdirStats?(path: string, callback: FsCallback<FtpDirectoryEntry[]>): void;
  utimes?(path: string, atime: Date, mtime: Date, callback: FsCallback): void;
  chmod?(path: string, mode: number, callback: FsCallback): void;
}
