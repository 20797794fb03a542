import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import os from 'node:os';
import path from 'node:path';
import { Client } from 'basic-ftp';
import { FtpServer } from 'ftpd';
import { afterTest } from './clean-up.mjs';
import { RawClient } from './raw-client.mjs';

/** A folder that goes when the test ends. In `files`, null is a folder. */
export function scratchFolder(files = {}) {
  const folder = fs.realpathSync.native(fs.mkdtempSync(path.join(os.tmpdir(), 'ftpd-test-')));
  // Windows removes a folder only once its files are closed, which a synchronous retry would hold up.
  afterTest(() => fs.promises.rm(folder, { recursive: true, force: true, maxRetries: 5 }));
  for (const [name, contents] of Object.entries(files)) {
    const file = path.join(folder, name);
    fs.mkdirSync(contents === null ? file : path.dirname(file), { recursive: true });
    if (contents !== null) fs.writeFileSync(file, contents);
  }
  return folder;
}

/** A server on the new API. Any name logs in with the password `secret`, to `account` over a fresh root. */
export function serve({ files, account, bind, ...options } = {}) {
  const root = scratchFolder(files);
  const authenticate = ({ password }) => password === 'secret' && { ...(!account?.fs && { root }), ...account };
  return launch(new FtpServer({ authenticate, ...options }), root, bind);
}

/** A server as a nodeftpd program would make it. `setUp` gets each connection. */
export function serveLegacy({ files, fs: userFs, setUp, host = '127.0.0.1', bind, ...options } = {}) {
  const root = scratchFolder(files);
  const server = new FtpServer(host, { getRoot: () => root, getInitialCwd: () => '/', ...options });
  server.on('client:connected', (connection) => {
    let name;
    connection.on('command:user', (username, success, failure) => {
      name = username;
      (username === 'nobody' ? failure : success)();
    });
    connection.on('command:pass', (password, success, failure) =>
      password === 'secret' ? success(name, userFs) : failure(),
    );
    setUp?.(connection);
  });
  return launch(server, root, bind);
}

export async function launch(server, root, host = '127.0.0.1') {
  const logs = [];
  const errors = [];
  if (!server.options.logger) server._logIf = (level, message) => logs.push({ level, message });
  server.on('ftp:error', ({ error }) => errors.push(error));
  const { port } = await server.start({ port: 0, host });
  afterTest(() => server.shutdown({ graceMs: 0 }));
  const connect = (options) => RawClient.connect(port, options);
  return {
    server,
    port,
    root,
    logs,
    errors,
    connect,
    login: async (options) => (await connect(options)).login(),
    loginTls: async (options) => (await (await connect()).authTls(options)).login(),
    basicFtp: (options) => basicFtp(port, options),
    logged: (pattern) => logs.map(({ message }) => message).filter((message) => pattern.test(message)),
    read: (name) => fs.readFileSync(path.join(root, name), 'utf8'),
    names: (folder = '') => fs.readdirSync(path.join(root, folder)).sort(),
  };
}

export async function basicFtp(port, options) {
  const client = new Client();
  afterTest(() => client.close());
  const secureOptions = { rejectUnauthorized: false };
  await client.access({ host: '127.0.0.1', port, user: 'user', password: 'secret', secureOptions, ...options });
  return client;
}

export async function isPortFree(port) {
  const probe = net.createServer().listen(port, '127.0.0.1');
  try {
    await once(probe, 'listening');
    return true;
  } catch {
    return false;
  } finally {
    probe.close();
  }
}

/** Consecutive free ports, from below the range that the kernel hands out by itself. */
export async function freeRange(size) {
  for (let attempt = 0; attempt < 100; attempt++) {
    const first = 10000 + Math.floor(Math.random() * 20000);
    const free = await Promise.all(Array.from({ length: size }, (_, index) => isPortFree(first + index)));
    if (free.every(Boolean)) return { pasvPortRangeStart: first, pasvPortRangeEnd: first + size - 1 };
  }
  throw new Error('No free ports');
}

/** For states that have no event. The test's own timeout bounds it. */
export async function until(condition) {
  let isOver = false;
  afterTest(() => (isOver = true));
  while (!isOver && !(await condition())) await new Promise(setImmediate);
}
