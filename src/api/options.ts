import type { TlsOptions } from 'node:tls';
import type { AccessRules } from './account';

export enum LogLevel {
  ERROR = 0,
  WARN = 1,
  INFO = 2,
  DEBUG = 3,
  TRACE = 4,
}

/** pino, bunyan, winston and `console` all fit. */
export interface Logger {
  error(message: string): unknown;
  warn(message: string): unknown;
  info(message: string): unknown;
  debug(message: string): unknown;
}

/** One row of a listing, as a `listFormat` function gets it. */
export interface ListEntry {
  name: string;
  size: number;
  /** Permission bits only. */
  mode: number;
  mtime: Date;
  owner: string;
  group: string;
  isDirectory(): boolean;
}

export type UnconfirmedUploads = 'accept-new' | 'accept' | 'refuse';
export type ListFormat = 'ls' | 'ep' | ((entry: ListEntry) => string | Promise<string>);
export type NameLookup = (id: number, callback: (error: Error | null, name?: string) => void) => void;

/** The options that nodeftpd had. They are read from `server.options` each time they are used. */
export interface NodeftpdOptions {
  /** Download through `readFile` instead of a stream. */
  useReadFile?: boolean;
  /** Upload through `writeFile` instead of a stream. */
  useWriteFile?: boolean;
  /** With `useWriteFile`: the size past which an upload goes over to a stream. */
  uploadMaxSlurpSize?: number;
  hideDotFiles?: boolean;
  /** The most `stat` calls in flight for one listing on a custom file system. Default 5. */
  maxStatsAtOnce?: number;
  /** Gives the key that a name sorts by. Default: upper case. `false` leaves names alone. */
  filenameSortMap?: ((name: string) => string) | boolean;
  filenameSortFunc?: (a: string, b: string) => number;
  dontSortFilenames?: boolean;
  /** `*` and `?` are ordinary characters in LIST and NLST. */
  noWildcards?: boolean;
  /** Every other verb gets 502. */
  allowedCommands?: string[];
  /** As for `tls.createServer`. Enables AUTH TLS. */
  tlsOptions?: TlsOptions | null;
  /** Refuse logins without TLS. */
  tlsOnly?: boolean;
  /** With `tlsOptions.requestCert`: accept a client whose certificate does not verify. */
  allowUnauthorizedTls?: boolean;
  pasvPortRangeStart?: number;
  pasvPortRangeEnd?: number;
  getUsernameFromUid?: NameLookup;
  getGroupFromGid?: NameLookup;
  /** The first value of `server.debugging`. -1 is silent. */
  logLevel?: LogLevel | -1;
  /** Destroy sockets once they are flushed, instead of waiting for the peer to close. */
  destroySockets?: boolean;
}

/** Options that are plain values, checked at construction. Times are in milliseconds, and 0 is never. */
export interface ValueOptions extends Omit<AccessRules, 'allowedCommands'> {
  logger?: Logger;
  greeting?: string | readonly string[];
  listFormat?: ListFormat;
  /** MKD and uploads create missing parents. */
  createParentDirectories?: boolean;
  /** The encoding of file names for clients that do not ask for UTF-8, such as `gbk`. */
  encoding?: string;
  /** A backslash in a path separates folders, as it always does when the server runs on Windows. */
  backslashAsSeparator?: boolean;
  /** In TYPE A, store LF and send CRLF. */
  convertLineEndings?: boolean;
  /** Upload under a hidden name, and rename on success. */
  atomicUploads?: boolean;
  /** Flush each upload to the disk before the 226. */
  fsyncUploads?: boolean;
  /** What becomes of an upload whose data ends cleanly after its client has gone. Default `accept-new`. */
  unconfirmedUploads?: UnconfirmedUploads;

  /** Start TLS before the greeting, as on port 990. */
  implicitTls?: boolean;
  /** Refuse data connections without TLS. */
  requireDataTls?: boolean;
  /** Refuse data connections that do not resume the TLS session of their control connection. */
  requireTlsSessionReuse?: boolean;
  /** Let data connections go to and come from other addresses than the client's. */
  allowForeignDataAddress?: boolean;
  /** In active mode, the port that the server dials from, such as 20. Default: any. */
  activeSourcePort?: number;
  /** In active mode, dial the address of the control connection, whichever address the client names. */
  ignoreActiveAddress?: boolean;
  /** Let symbolic links on the real disk lead out of the root. */
  followSymlinks?: boolean;
  /** Addresses and CIDR ranges whose connections start with a PROXY protocol header. */
  trustedProxies?: readonly string[];

  maxConnections?: number;
  maxConnectionsPerAddress?: number;
  /** The most bytes that one MODE Z upload may inflate to. Default 1 GiB. */
  maxInflatedSize?: number;
  /** Failed logins that an address gets before it is slowed down. Default 5. */
  freeLoginFailures?: number;
  /** The pause after each further failure. Default 1,000. */
  loginFailureDelay?: number;
  /** Time to log in. Default 60,000. */
  loginTimeout?: number;
  /** Time for a TLS handshake or a PROXY header. Default 15,000. */
  handshakeTimeout?: number;
  /** Time to open a data connection, and for an upload whose client has gone to send more. Default 30,000. */
  dataConnectionTimeout?: number;
  /** Time that a transfer may go without progress, or replies may stay unread. Default 1,800,000. */
  stallTimeout?: number;
}
