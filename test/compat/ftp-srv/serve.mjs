import fs from 'node:fs';
import path from 'node:path';
import { FileSystem, FtpSrv } from 'ftpd/ftp-srv';
import { afterTest } from '../../support/clean-up.mjs';
import { RawClient } from '../../support/raw-client.mjs';
import { scratchFolder } from '../../support/servers.mjs';

class Subclass extends FileSystem {
  _resolvePath(name) {
    return super._resolvePath(name);
  }
}

/** The two ways to the disk: the engine's own, and the methods of the base class. */
export const ON_DISK = {
  'a root alone': (root) => ({ root }),
  'a subclass': (root, connection) => ({ fs: new Subclass(connection, { root }) }),
};

/** An ftp-srv program. `grant(root, connection)` gives what its `login` listener resolves with, and null means none. */
export async function serve({ files, grant = ON_DISK['a root alone'], ...options } = {}) {
  const root = scratchFolder(files);
  const logs = [];
  const events = [];
  const log = { child: () => log, trace() {}, debug() {}, info() {} };
  log.warn = log.error = (message) => logs.push(message);
  const server = new FtpSrv({ url: 'ftp://127.0.0.1:0', log, ...options });
  server.on('connect', ({ connection }) => {
    for (const name of ['STOR', 'RETR', 'RNTO']) connection.on(name, (...args) => events.push([name, ...args]));
  });
  if (grant) server.on('login', ({ connection }, resolve) => resolve(grant(root, connection)));
  await server.listen();
  afterTest(() => server.close());
  const { port } = server.server.address();
  const connect = (dialOptions) => RawClient.connect(port, dialOptions);
  return {
    server,
    port,
    root,
    logs,
    events,
    connect,
    login: async (dialOptions) => (await connect(dialOptions)).login(),
    read: (name) => fs.readFileSync(path.join(root, name), 'utf8'),
    names: (folder = '') => fs.readdirSync(path.join(root, folder)).sort(),
  };
}

/** Logs a client in to a file system that `make(connection)` gives. */
export async function loginTo(make, options) {
  const site = await serve({ grant: (_root, connection) => ({ fs: make(connection) }), ...options });
  return { ...site, client: await site.login() };
}
