// The server, the connection and the hooks all mention each other, so their types share a file.
import type { AddressInfo, ListenOptions, Server, Socket } from 'node:net';
import type { PeerCertificate, TlsOptions } from 'node:tls';
import type { Account, Operation } from './account';
import type { TypedEmitter } from './emitter';
import type { FtpFileSystem } from './file-system';
import type { LogLevel, NameLookup, NodeftpdOptions, ValueOptions } from './options';
import type { CommandReply, FileContents, ResolvedPath, ServerStats, TransferInfo, TransferState } from './payloads';

type Awaitable<Value> = Value | PromiseLike<Value>;

/** Returns a path or a promise of one, or, when declared with two parameters, calls back with it. */
export type PathHook = (connection: FtpConnection, callback: (error: Error | null, path?: string) => void) => unknown;

export interface ConnectionEvent {
  connection: FtpConnection;
}

export interface PathEvent extends ConnectionEvent, ResolvedPath {}

export interface TransferEvent extends PathEvent {
  /** Bytes that this transfer moved. */
  bytes: number;
  /** Milliseconds. */
  duration: number;
}

export interface LoginRequest extends ConnectionEvent {
  username: string;
  password: string;
}

export interface CommandRequest extends ConnectionEvent {
  argument: string;
  /** Normalises a client's path and checks it for the operation. A refusal rejects, and becomes the reply. */
  resolvePath: (path: string, operation: Operation) => Promise<ResolvedPath>;
}

export interface CustomCommand {
  run: (request: CommandRequest) => Awaitable<CommandReply>;
  /** Default true. */
  needsLogin?: boolean;
  /** What HELP shows after the verb, such as `<path>`. */
  syntax?: string;
  /** A line for FEAT. */
  feature?: string;
}

export interface HookOptions {
  /** Returns the account to log in to, or a falsy value to refuse. Replaces the login events. */
  authenticate?: (request: LoginRequest) => Awaitable<Account | false | null | undefined | 0 | ''>;
  /** Asked after permissions and denied paths. Only a truthy answer allows the operation. */
  authorize?: (request: PathEvent & { operation: Operation }) => unknown;
  /** Awaited between storing a file and the 226. If it rejects, the client gets 451. */
  afterUpload?: (upload: TransferEvent) => unknown;
  /** The IPv4 address or name to announce in reply to PASV. */
  pasvHost?: string | ((connection: FtpConnection) => Awaitable<string | undefined>);
  /** More commands, by verb (`XQUOTA`) or subcommand (`SITE QUOTA`). */
  commands?: Record<string, CustomCommand>;
}

export interface FtpServerOptions extends NodeftpdOptions, ValueOptions, HookOptions {
  /** Gives the root after a login through the events. Required unless `authenticate` is given. */
  getRoot?: PathHook;
  /** Gives the first working directory after a login through the events. Required unless `authenticate` is given. */
  getInitialCwd?: PathHook;
}

export interface FtpServerEvents {
  'client:connected': [connection: FtpConnection];
  'ftp:login': [event: ConnectionEvent & { username: string }];
  'ftp:login-failed': [event: ConnectionEvent & { username: string }];
  'ftp:disconnect': [event: ConnectionEvent];
  'ftp:upload': [event: TransferEvent];
  'ftp:download': [event: TransferEvent];
  'ftp:delete': [event: PathEvent];
  'ftp:rename': [event: PathEvent & { from: ResolvedPath }];
  'ftp:mkdir': [event: PathEvent];
  'ftp:rmdir': [event: PathEvent];
  'ftp:error': [event: ConnectionEvent & { error: Error }];
  error: [error: NodeJS.ErrnoException];
  close: [];
}

export interface FtpConnectionEvents {
  'command:user': [username: string, success: () => void, failure: (reason?: unknown) => void];
  'command:pass': [
    password: string,
    success: (username?: string, fs?: Partial<FtpFileSystem> | null, account?: Account) => void,
    failure: (reason?: unknown) => void,
  ];
  'file:stor': [state: TransferState, info: TransferInfo];
  'file:retr': [state: TransferState, info: TransferInfo];
  'file:stor:contents': [contents: FileContents];
  'file:retr:contents': [contents: FileContents];
  error: [error: Error];
  close: [hadError: boolean];
}

export interface FtpServer extends TypedEmitter<FtpServerEvents> {
  /** The address to announce in reply to PASV, unless `pasvHost` is set. Never a bind address. */
  host: string | undefined;
  options: FtpServerOptions;
  server: Server;
  debugging: LogLevel | -1;
  getRoot?: PathHook;
  getInitialCwd?: PathHook;
  getUsernameFromUid?: NameLookup;
  getGroupFromGid?: NameLookup;

  /** Listens, by default on port 21 of every interface, and resolves to the bound address. */
  start(options?: ListenOptions): Promise<AddressInfo>;
  /** Stops accepting, sends idle clients 421, gives transfers `graceMs` (default 30,000), then releases everything. */
  shutdown(options?: { graceMs?: number }): Promise<void>;
  listen: Server['listen'];
  /** Stops accepting. Open connections carry on. */
  close(callback?: (error?: Error) => void): Server;
  /** Replaces `tlsOptions` for new connections. Throws, and keeps the old ones, if they are unusable. */
  setTlsOptions(tlsOptions: TlsOptions): void;
  connections(): FtpConnection[];
  stats(): ServerStats;
  /** Receives every log line, whatever its level. Replace it to redirect logs, or use the `logger` option. */
  _logIf(level: LogLevel, message: string, connection?: FtpConnection): unknown;
}

export interface FtpServerConstructor {
  new (options: FtpServerOptions): FtpServer;
  new (host: string | null | undefined, options: FtpServerOptions): FtpServer;
  readonly prototype: FtpServer;
}

/**
 * One client. `socket`, `dataSocket`, `pasv`, `username`, `fs`, `root` and `cwd` are null while there is none. Their
 * types leave that out, because code written against `@types/ftpd` must compile.
 */
export interface FtpConnection extends TypedEmitter<FtpConnectionEvents> {
  server: FtpServer;
  socket: Socket;
  dataSocket: Socket;
  /** Stands for this connection's passive port. Only `address()` and `close()` are meaningful. */
  pasv: Server;
  /** Writable, and never a sign of being logged in. */
  username: string;
  fs: FtpFileSystem;
  root: string;
  cwd: string;
  /** `ascii` or `binary`. */
  mode: string;
  secure: boolean;
  pbszReceived: boolean;
  hasQuit: boolean;

  /** The client's address, as a trusted proxy reports it if there is one. */
  remoteAddress: string;
  /** Set when `tlsOptions.requestCert` is on and the client sent a certificate. */
  clientCertificate?: PeerCertificate & { verified: boolean };
  /** What the client said in CLNT. */
  clientName?: string;
  /** What the client said in HOST. */
  virtualHost?: string;

  /** Sends one raw reply. Every reply of the server passes through here. */
  respond(line: string, callback?: (error?: Error | null) => void): void;
  _onClose(hadError: boolean): void;
  _closeSocket(socket: Socket, destroy?: boolean): void;
  _logIf(level: LogLevel, message: string): void;
  [command: `_command_${string}`]: (argument: string, verb?: string) => unknown;
}
