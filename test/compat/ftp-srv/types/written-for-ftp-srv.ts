// Compiles against ftp-srv's own declarations, and so must compile against ours.
import { Stats } from 'fs';
import { Readable, Writable } from 'stream';
import DefaultServer, { FileSystem, FileSystemError, FtpConnection, FtpServer, FtpSrv } from 'ftp-srv';
import * as ftp from 'ftp-srv';
import type { ConnectorError, FtpServerOptions, GeneralError, SocketError } from 'ftp-srv';

declare module 'ftp-srv' {
  interface FtpConnection {
    username?: string;
  }
}

export class Bucket implements FileSystem {
  readonly root = '/';
  cwd = '/';
  constructor(readonly connection: FtpConnection) {}
  currentDirectory = () => this.cwd;
  chdir = async (path = '.') => (this.cwd = path);
  get = async (name: string) => ({ name, isDirectory: () => false });
  list = async () => [];
  read = async (name: string, { start }: { start?: number } = {}) => Readable.from([name.slice(start)]);
  write = () => new Writable();
  delete = async () => Promise.reject(new FileSystemError('No', 550));
  mkdir = async (path: string) => path;
  rename = async () => undefined;
  chmod = async (path: string, mode: string) => path + mode;
  getUniqueName = (name: string) => `${name}.1`;
}

class Audited extends FileSystem {
  private _root = 1;
  constructor(connection: FtpConnection) {
    super(connection, { root: '/srv', cwd: undefined });
  }
  private _resolvePath(name: string) {
    return `${this.root}${this.cwd}${this._root}${name}`;
  }
  override async get(name: string): Promise<Stats> {
    return (await super.get(this._resolvePath(name))) as Stats;
  }
  override write(name: string, options?: { append?: boolean; start?: number }) {
    return super.write(name, options).stream as Writable;
  }
}

const options: FtpServerOptions = {
  url: 'ftp://127.0.0.1:21',
  pasv_url: '192.0.2.1',
  pasv_min: 5000,
  pasv_max: 5010,
  greeting: ['Hello'],
  tls: { key: 'key', cert: 'cert', minVersion: 'TLSv1.2' },
  anonymous: false,
  blacklist: ['DELE'],
  whitelist: [],
  file_format: (stats: Stats) => Promise.resolve(`${stats.size}`),
  log: console,
  timeout: 1000,
};
export const readBack: [string?, boolean?, number?] = [options.pasv_url, options.anonymous, options.pasv_min];
export type Errors = GeneralError | SocketError | ConnectorError;

export class OwnServer extends FtpSrv {
  private connections = 0;
  private options = { count: this.connections };
  override close() {
    return super.close().then(() => this.options);
  }
}

export const servers: FtpServer[] = [new FtpSrv(options), new DefaultServer(), new ftp.FtpSrv({ tls: false })];
for (const server of servers) {
  server
    .on('login', ({ connection, username, password }, resolve, reject) => {
      connection.on('STOR', (error: Error | null, path: string) => connection.log.info(error, path));
      if (password === connection.username) resolve({ fs: new Audited(connection), blacklist: ['RMD'] });
      else if (username === connection.ip) resolve({ fs: new Bucket(connection) });
      else if (connection.secure) resolve({ root: '/srv', cwd: connection.id, whitelist: [] });
      else void connection.reply(530, 'No').then(() => connection.close(0, 0).then(() => reject()));
    })
    .on('disconnect', ({ connection, id }) => void connection.server.disconnectClient(id))
    .on('client-error', ({ context, error }) => console.log(context.trim(), error.message, server.isTLS));
  server.listen().then(() => server.emitPromise('ready', server.setupGreeting('Hello'), server.setupTLS(true)));
}
