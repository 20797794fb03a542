// The server, the connection, accounts and hooks all mention each other, so their types share a file.
// `Own` is the type of the application's accounts, with whatever fields it has added.
import type { AddressInfo, ListenOptions, Server, Socket } from 'node:net';
import type { PeerCertificate, TlsOptions } from 'node:tls';
import type { AccessRules, Operation } from './account';
import type { TypedEmitter } from './emitter';
import type { FtpFileSystem } from './file-system';
import type { LogLevel, NameLookup, NodeftpdOptions, ValueOptions } from './options';
import type { CommandReply, FileContents, LogFields, ResolvedPath } from './payloads';
import type { ServerStats, TransferInfo, TransferState } from './payloads';
import type { UploadQueueOptions } from './queue';
import type { HostKey, PublicKey } from './sftp';

type Awaitable<Value> = Value | PromiseLike<Value>;

/** `ftps` is implicit TLS. A connection that upgrades with AUTH TLS stays `ftp`, and becomes `secure`. */
export type Protocol = 'ftp' | 'ftps' | 'sftp';

export interface StartOptions extends ListenOptions {
  /** Default: `ftps` with the `implicitTls` option, and otherwise `ftp`. */
  protocol?: Protocol;
  /** The server's private keys, which `sftp` needs. */
  hostKeys?: readonly HostKey[];
  /** For old `sftp` clients: also offer `diffie-hellman-group14-sha1` and AES-CBC. Default: false. */
  legacyAlgorithms?: boolean;
}

/** The largest file, in bytes, that an upload may leave, or a function that is asked at each upload. */
export type UploadLimit<Own extends Account = Account> = number | ((upload: PathEvent<Own>) => Awaitable<number>);

export interface Account extends AccessRules {
  /** The folder that the client sees as `/`. Required unless `fs` or `virtualFolders` is given. */
  root?: string;
  /** The first working directory, below `root`. */
  cwd?: string;
  fs?: Partial<FtpFileSystem>;
  /** How many connections may be logged in under this name at once. */
  maxConnections?: number;
  maxUploadSize?: UploadLimit;
  /** IP addresses and CIDR ranges. A login from any other is refused as a wrong password is. */
  allowedAddresses?: string | readonly string[];
  /** By the path that the client sees. Without a `root` or an `fs`, the account has these folders and nothing else. */
  virtualFolders?: Readonly<Record<string, VirtualFolder>>;
}

/** A folder with storage or rules of its own. Rules that it leaves out come from the folder around it. */
export type VirtualFolder = Pick<
  Account,
  'root' | 'fs' | 'permissions' | 'deniedPaths' | 'partialNames' | 'maxUploadSize' | 'createRoot'
>;

/** Returns a path or a promise of one, or, when declared with two parameters, calls back with it. */
export type PathHook = (connection: FtpConnection, callback: (error: Error | null, path?: string) => void) => unknown;

export interface ConnectionEvent<Own extends Account = Account> {
  connection: FtpConnection<Own>;
}

export interface LoginEvent<Own extends Account = Account> extends ConnectionEvent<Own> {
  username: string;
}

export interface ConnectionErrorEvent<Own extends Account = Account> extends ConnectionEvent<Own> {
  error: Error;
}

export interface PathEvent<Own extends Account = Account> extends ConnectionEvent<Own>, ResolvedPath {}

export interface RenameEvent<Own extends Account = Account> extends PathEvent<Own> {
  from: ResolvedPath;
}

export interface TransferEvent<Own extends Account = Account> extends PathEvent<Own> {
  /** Bytes that this transfer moved. */
  bytes: number;
  /** Milliseconds. */
  duration: number;
  /** Where in the file this transfer began. It and `size` are absent where a custom `fs` would need another call. */
  offset?: number;
  /** The length of the file after this transfer. */
  size?: number;
}

export interface UploadEvent<Own extends Account = Account> extends TransferEvent<Own> {
  /** False if the client had gone when the data ended. The file is then whole unless the client was killed. */
  confirmed: boolean;
}

export interface TransferProgressEvent<Own extends Account = Account> extends Omit<
  TransferEvent<Own>,
  'offset' | 'size'
> {
  direction: 'upload' | 'download';
}

export interface LoginRequest extends LoginEvent {
  password: string;
}

export interface KeyLoginRequest extends LoginEvent {
  key: PublicKey;
}

export interface AuthorizeRequest<Own extends Account = Account> extends PathEvent<Own> {
  operation: Operation;
}

export interface CommandRequest<Own extends Account = Account> extends ConnectionEvent<Own> {
  argument: string;
  /** Normalises a client's path and checks it for the operation. A refusal rejects, and becomes the reply. */
  resolvePath: (path: string, operation: Operation) => Promise<ResolvedPath>;
}

export interface CustomCommand<Own extends Account = Account> {
  run: (request: CommandRequest<Own>) => Awaitable<CommandReply>;
  /** Default true. */
  needsLogin?: boolean;
  /** What HELP shows after the verb, such as `<path>`. */
  syntax?: string;
  /** A line for FEAT. */
  feature?: string;
}

export interface HookOptions<Own extends Account = Account> {
  /** Returns the account to log in to, or a falsy value to refuse. Replaces the login events. */
  authenticate?: (request: LoginRequest) => Awaitable<Own | false | null | undefined | 0 | ''>;
  /** Likewise for an SFTP client's public key. It is asked before the client has proved that it holds the key. */
  authenticateKey?: (request: KeyLoginRequest) => Awaitable<Own | false | null | undefined | 0 | ''>;
  /** Asked after permissions and denied paths. Only a truthy answer allows the operation. */
  authorize?: (request: AuthorizeRequest<Own>) => unknown;
  /** Awaited between storing a finished file and telling the client so. If it rejects, the client gets 451. */
  afterUpload?: (upload: UploadEvent<Own>) => unknown;
  /** Awaited between a rename and telling the client so. If it rejects, the client gets 451. */
  afterRename?: (rename: RenameEvent<Own>) => unknown;
  /** Records each finished file before the client's reply, and hands it to a handler until that succeeds. */
  uploadQueue?: UploadQueueOptions;
  maxUploadSize?: UploadLimit<Own>;
  /** The IPv4 address or name to announce in reply to PASV. */
  pasvHost?: string | ((connection: FtpConnection<Own>) => Awaitable<string | undefined>);
  /** More commands, by verb (`XQUOTA`) or subcommand (`SITE QUOTA`). */
  commands?: Record<string, CustomCommand<Own>>;
}

export interface FtpServerOptions<Own extends Account = Account>
  extends NodeftpdOptions, ValueOptions, HookOptions<Own> {
  /** The account of `anonymous` and `ftp`, read-only unless it says otherwise. */
  anonymous?: Account | false;
  /** Gives the root after a login through the events. Required unless `authenticate` is given. */
  getRoot?: PathHook;
  /** Gives the first working directory after a login through the events. Required unless `authenticate` is given. */
  getInitialCwd?: PathHook;
}

export interface FtpServerEvents<Own extends Account = Account> {
  'client:connected': [connection: FtpConnection<Own>];
  'ftp:login': [event: LoginEvent<Own>];
  'ftp:login-failed': [event: LoginEvent<Own>];
  'ftp:disconnect': [event: ConnectionEvent<Own>];
  'ftp:progress': [event: TransferProgressEvent<Own>];
  'ftp:upload': [event: UploadEvent<Own>];
  'ftp:download': [event: TransferEvent<Own>];
  'ftp:delete': [event: PathEvent<Own>];
  'ftp:rename': [event: RenameEvent<Own>];
  'ftp:mkdir': [event: PathEvent<Own>];
  'ftp:rmdir': [event: PathEvent<Own>];
  'ftp:error': [event: ConnectionErrorEvent<Own>];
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

export interface FtpServer<Own extends Account = Account> extends TypedEmitter<FtpServerEvents<Own>> {
  /** The address to announce in reply to PASV, unless `pasvHost` is set. Never a bind address. */
  host: string | undefined;
  options: FtpServerOptions;
  /** The first listener. */
  server: Server;
  debugging: LogLevel | -1;
  getRoot?: PathHook;
  getInitialCwd?: PathHook;
  getUsernameFromUid?: NameLookup;
  getGroupFromGid?: NameLookup;

  /** Listens, by default on port 21 of every interface, and resolves to the bound address. Each call adds a listener. */
  start(options?: StartOptions): Promise<AddressInfo>;
  /** Stops accepting, sends idle clients 421, gives transfers `graceMs` (default 30,000), then releases everything. */
  shutdown(options?: { graceMs?: number }): Promise<void>;
  listen: Server['listen'];
  /** Stops accepting, on every listener. Open connections carry on. */
  close(callback?: (error?: Error) => void): Server;
  /** Replaces `tlsOptions` for new connections. Throws, and keeps the old ones, if they are unusable. */
  setTlsOptions(tlsOptions: TlsOptions): void;
  connections(): FtpConnection<Own>[];
  stats(): ServerStats;
  /** Receives every log line, whatever its level. Replace it to redirect logs, or use the `logger` option. */
  _logIf(level: LogLevel, message: string, connection?: FtpConnection, fields?: LogFields): unknown;
}

export interface FtpServerConstructor {
  new <Own extends Account = Account>(options: FtpServerOptions<Own>): FtpServer<Own>;
  new <Own extends Account = Account>(host: string | null | undefined, options: FtpServerOptions<Own>): FtpServer<Own>;
  readonly prototype: FtpServer;
}

/**
 * One client. `socket`, `dataSocket`, `pasv`, `username`, `fs`, `root` and `cwd` are null while there is none, and `account`
 * is undefined. Their types leave that out, because code written against `@types/ftpd` must compile.
 */
export interface FtpConnection<Own extends Account = Account> extends TypedEmitter<FtpConnectionEvents> {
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

  /** A short name for this connection in the log. A program may assign another. */
  id: string;
  /** That of the listener which the client came to. */
  protocol: Protocol;
  /** The very object that `authenticate` returned. */
  account: Own;
  /** The client's address, as a trusted proxy reports it if there is one. */
  remoteAddress: string;
  /** Set when `tlsOptions.requestCert` is on and the client sent a certificate. */
  clientCertificate?: PeerCertificate & { verified: boolean };
  /** What the client said in CLNT. */
  clientName?: string;
  /** What the client said in HOST. */
  virtualHost?: string;

  /** Ends the connection, and tells the client why. A running transfer gets `graceMs` (default 0) to finish. */
  disconnect(reason?: string, options?: { graceMs?: number }): void;
  /** Sends one raw reply. Every reply of the server passes through here. */
  respond(line: string, callback?: (error?: Error | null) => void): void;
  _onClose(hadError: boolean): void;
  _closeSocket(socket: Socket, destroy?: boolean): void;
  _logIf(level: LogLevel, message: string): void;
  [command: `_command_${string}`]: (argument: string, verb?: string) => unknown;
}
