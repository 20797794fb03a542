import type { FtpFileSystem } from './file-system';

export type TransferState = 'open' | 'close' | 'error';

/** The second argument of `file:stor` and `file:retr`. */
export interface TransferInfo {
  user: string;
  /** The FTP path for `file:stor`, the root-joined path for `file:retr`. */
  file: string;
  /** The start, at `open` of `file:stor`. */
  time?: Date;
  sTime?: Date;
  eTime?: Date;
  duration?: number;
  errorState?: boolean;
  error?: unknown;
  bytesWritten?: number;
  bytesRead?: number;
  /** The length in whole-file mode, otherwise 0. Prefer `bytesWritten` and `bytesRead`. */
  filesize?: number;
}

/** A whole file on its way in or out. A listener may replace `data`. */
export interface FileContents {
  filename: string;
  data: Buffer | string;
}

export interface ResolvedPath {
  /** The path as the client sees it: absolute, normalised, with forward slashes. */
  path: string;
  /** The file's path in `fs`: the root, of its virtual folder if it is in one, and the rest of `path`. */
  storagePath: string;
  /** The file system that holds it. The property is not enumerable, so that an event can be copied and logged. */
  readonly fs: FtpFileSystem;
}

export interface CommandReply {
  code: number;
  text: string | readonly string[];
}

/** What a log line is about, for a log that keeps fields. */
export interface LogFields {
  event:
    | 'login'
    | 'login-failed'
    | 'throttled'
    | 'disconnect'
    | 'upload'
    | 'upload-failed'
    | 'partial-upload'
    | 'download'
    | 'delete'
    | 'rename'
    | 'mkdir'
    | 'rmdir';
  user?: string;
  path?: string;
  /** The old path, in a rename. */
  from?: string;
  bytes?: number;
  duration?: number;
  confirmed?: boolean;
  cause?: string;
  /** Why the connection ended. This field and those below belong to `disconnect`. */
  reason?: string;
  uploads?: number;
  downloads?: number;
  bytesUploaded?: number;
  bytesDownloaded?: number;
  /** The last command that was refused, with its reply. */
  refused?: string;
}

/** `active…` and `queue…` are current values. The others count up from the server's construction. */
export interface ServerStats {
  activeConnections: number;
  activeTransfers: number;
  connections: number;
  refusedConnections: number;
  logins: number;
  failedLogins: number;
  uploads: number;
  failedUploads: number;
  downloads: number;
  failedDownloads: number;
  bytesUploaded: number;
  bytesDownloaded: number;
  errors: number;
  /** With `uploadQueue`: the uploads that the handler has yet to succeed with. */
  queueWaiting?: number;
  /** With `uploadQueue`: the entries under `failed/`. */
  queueFailed?: number;
  /** With `uploadQueue`: the milliseconds for which the oldest upload has been waiting, or 0. */
  queueOldestAge?: number;
}
