// Compiled twice: against this package and against @types/ftpd.
import * as fs from 'fs';
import * as net from 'net';
import { FtpConnection, FtpFileSystem, FtpServer, FtpServerOptions, LogLevel } from 'ftpd';

type Done = (error?: NodeJS.ErrnoException) => void;

const fileSystem: FtpFileSystem = {
  unlink: (path, callback) => callback?.(),
  readdir: (path, callback) => callback?.(undefined, [path]),
  mkdir: (path: string, mode: string, callback?: Done) => callback?.(),
  open: (path: string, flags: string, mode: number, callback?: (error?: NodeJS.ErrnoException, fd?: number) => void) =>
    callback?.(undefined, 1),
  close: (fd: number) => fs.closeSync(fd),
  rmdir: (path: string, callback?: Done) => callback?.(),
  rename: (from, to, callback) => callback?.(),
  stat: (path, callback) => callback?.(undefined, fs.statSync(path)),
  createReadStream: (path: string, options?: { fd?: string }) => fs.createReadStream(options?.fd ?? path),
  createWriteStream: (path) => fs.createWriteStream(path),
  readFile: (path: string, encoding: string, callback: (error: NodeJS.ErrnoException, data: string) => void) =>
    callback(new Error(path), encoding),
  writeFile: (
    path: string,
    data: Buffer,
    options: { mode?: string },
    callback?: (error: NodeJS.ErrnoException) => void,
  ) => callback?.(new Error(path)),
};
fileSystem.unlink('/a', () => undefined);

const options: FtpServerOptions = {
  getInitialCwd: () => '/',
  getRoot: (connection: FtpConnection, callback?: (error: Error, path: string) => void) =>
    callback?.(new Error(), connection.username.toLowerCase()),
  logLevel: LogLevel.WARN,
  allowedCommands: ['USER'],
  filenameSortMap: false,
  tlsOptions: undefined,
};

class Mine extends FtpServer {
  constructor() {
    super('127.0.0.1', options);
  }
}

const server: FtpServer = new Mine();
server.listen(21, '127.0.0.1', 10, () => server.close(() => undefined));
server.debugging = LogLevel.TRACE;
server.on('client:connected', (connection: FtpConnection) => {
  const parts: [FtpServer, net.Socket, net.Server, string] = [
    connection.server,
    connection.dataSocket,
    connection.pasv,
    connection.cwd,
  ];
  connection.on('command:pass', (password: string, success: (name: string, fs?: FtpFileSystem) => void) =>
    success(password, fileSystem),
  );
  connection.on('my own event', (count: number) => parts.length + count);
});
