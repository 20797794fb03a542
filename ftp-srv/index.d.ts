// Written by hand, and loose on purpose: whatever compiles against ftp-srv's declarations must compile against these.
// So `FileSystem` and `FtpConnection` have no private member and no further required one, for programs implement them.
import { EventEmitter } from 'events';
import { Stats } from 'fs';
import { TlsOptions } from 'tls';
import { FtpServerOptions as EngineOptions } from '../dist/index.js';

/** One client's files. It owns the working directory, and gets names as the client typed them. */
export class FileSystem {
  constructor(connection?: FtpConnection, options?: { root?: any; cwd?: any });
  readonly connection: FtpConnection;
  readonly root: string;
  readonly cwd: string;
  currentDirectory(): string;
  chdir(path?: string): Promise<string>;
  get(fileName: string): Promise<any>;
  list(path?: string): Promise<any>;
  read(fileName: string, options?: { start?: any }): Promise<any>;
  write(fileName: string, options?: { append?: boolean; start?: any }): any;
  delete(path: string): Promise<any>;
  mkdir(path: string): Promise<any>;
  rename(from: string, to: string): Promise<any>;
  /** `mode` is really a number. */
  chmod(path: string, mode: any): Promise<any>;
  getUniqueName(fileName: string): string;
}

export class GeneralError extends Error {
  constructor(message: string, code?: number);
}
export class SocketError extends Error {
  constructor(message: string, code?: number);
}
export class FileSystemError extends Error {
  constructor(message: string, code?: number);
}
export class ConnectorError extends Error {
  constructor(message: string, code?: number);
}
export const ftpErrors: {
  GeneralError: typeof GeneralError;
  SocketError: typeof SocketError;
  FileSystemError: typeof FileSystemError;
  ConnectorError: typeof ConnectorError;
};

/** One client. It emits `STOR`, `RETR` and `RNTO`, each with `(error, path)`. */
export class FtpConnection extends EventEmitter {
  server: FtpServer;
  id: string;
  readonly ip: string;
  log: any;
  secure: boolean;
  transferType: string;
  encoding: string;
  bufferSize: boolean;
  restByteCount: number | undefined;
  /** Replies, unless `code` is 0, and disconnects. The default code is 421. */
  close(code?: number, message?: any): Promise<any>;
  login(username: string, password: string): Promise<any>;
  reply(options: number | Object, ...lines: any[]): Promise<any>;
}

/** The options of `ftpd` that mean nothing here, or that have an ftp-srv option of the same name. */
type Replaced = 'anonymous' | 'authenticate' | 'getInitialCwd' | 'getRoot' | 'greeting';

export interface FtpServerOptions extends Omit<EngineOptions, Replaced> {
  url?: string;
  /** A function gets the client's address. The type is loose because programs read this option back as a string. */
  pasv_url?: any;
  pasv_min?: number;
  pasv_max?: number;
  greeting?: string | string[];
  tls?: TlsOptions | false;
  /** `true`, or the name that logs in without a password. */
  anonymous?: any;
  blacklist?: string[];
  whitelist?: string[];
  file_format?: 'ls' | 'ep' | ((stat: Stats & { name: string }) => string | Promise<string>);
  log?: any;
  timeout?: number;

  /** Extensions, without the dot, whose files cannot be uploaded, renamed or deleted. */
  deny_extension?: string[];
  pasv_hostname?: FtpServerOptions['pasv_url'];
  list_format?: FtpServerOptions['file_format'];
  /** A URL that answers with the public address, for PASV when no address is set. */
  wan_ip_check_url?: string;
  /** Close and exit on SIGINT, SIGTERM and SIGQUIT. */
  endOnProcessSignal?: boolean;
}

export interface LoginResult {
  fs?: FileSystem;
  root?: string;
  cwd?: string;
  blacklist?: string[];
  whitelist?: string[];
}

export interface ConnectionChange {
  connection: FtpConnection;
  id: string;
  newConnectionCount: number;
}

export class FtpServer extends EventEmitter {
  constructor(options?: FtpServerOptions);
  readonly isTLS: boolean;
  listen(): any;
  close(): any;
  disconnectClient(id: string): Promise<any>;
  emitPromise(action: any, ...data: any[]): Promise<any>;
  setupGreeting(greeting: string): string[];
  setupFeaturesMessage(): string;
  /** Declared by ftp-srv 4.6.3, but not there at run time. */
  setupTLS(tls: boolean): boolean | { cert: string; key: string; ca: string };

  on(
    event: 'login',
    listener: (
      data: { connection: FtpConnection; username: string; password: string },
      resolve: (result: LoginResult) => void,
      reject: (error?: Error) => void,
    ) => void,
  ): this;
  on(event: 'connect' | 'disconnect', listener: (data: ConnectionChange) => void): this;
  on(event: 'server-error', listener: (data: { error: Error }) => void): this;
  on(event: 'closing' | 'closed', listener: () => void): this;
  on(
    event: 'client-error',
    listener: (data: { connection: FtpConnection; context: string; error: Error }) => void,
  ): this;
}

export { FtpServer as FtpSrv };
export default FtpServer;
