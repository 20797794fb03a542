import { once } from 'node:events';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import net from 'node:net';
import path from 'node:path';
import { inherits } from 'node:util';
import { expect } from 'chai';
import defaultExport, * as namespace from 'ftpd';
import { diskAdapter, latch } from '../../support/adapters.mjs';
import { afterTest } from '../../support/clean-up.mjs';
import { closed, dial, RawClient } from '../../support/raw-client.mjs';
import { launch, scratchFolder, serveLegacy, until } from '../../support/servers.mjs';

const { FtpServer, LOG_LEVELS } = namespace;
const HOOKS = { getRoot: () => '/', getInitialCwd: () => '/' };

describe("nodeftpd's module and server", () => {
  it('is one copy for require and import', () => {
    const required = createRequire(import.meta.url)('ftpd');
    expect([required.FtpServer, defaultExport.FtpServer, required.default.FtpServer]).to.deep.equal(
      Array(3).fill(FtpServer),
    );
    expect(LOG_LEVELS).to.deep.equal({ ERROR: 0, WARN: 1, INFO: 2, DEBUG: 3, TRACE: 4 });
  });

  it('requires both hooks, keeps the options object and ignores unknown options', () => {
    expect(() => new FtpServer('h', { ...HOOKS, getRoot: null })).to.throw('getRoot');
    expect(() => new FtpServer('h', { getRoot: HOOKS.getRoot })).to.throw('getInitialCwd');
    const options = Object.freeze({ ...HOOKS, port: 'x', passive: true, logLevel: '2' });
    const server = new FtpServer(undefined, options);
    expect(server.options).to.equal(options);
    expect(server.debugging).to.equal(2);
    expect(server.server).to.be.instanceOf(net.Server);
  });

  for (const [host, announced] of [
    ['10.1.2.3', '10,1,2,3'],
    ['10.1.2.3:21', '10,1,2,3'],
    ['0.0.0.0', '127,0,0,1'],
    ['localhost', '127,0,0,1'],
    [{}, '127,0,0,1'],
    [null, '127,0,0,1'],
    ['::', '127,0,0,1'],
  ]) {
    it(`announces ${announced} for the host ${JSON.stringify(host)}`, async () => {
      const client = await (await serveLegacy({ host })).login();
      expect((await client.send('PASV')).text).to.match(
        new RegExp(`^227 Entering Passive Mode \\(${announced},\\d+,\\d+\\)$`),
      );
    });
  }

  it('leaves connections running at close, and can listen again in the same tick', async () => {
    const { server, port, login } = await serveLegacy({ files: { a: 'A' } });
    const client = await login();
    expect(server.close()).to.equal(server.server);
    expect((await client.download('RETR a')).data.toString()).to.equal('A');
    await once(server.listen(port, '127.0.0.1'), 'listening');
    server.close();
    await once(server.listen(port, '127.0.0.1'), 'listening');
    expect(await (await login()).code('NOOP')).to.equal(200);
  });

  it('emits the errors and the close of its listener', async () => {
    const { server, port } = await serveLegacy();
    const rival = new FtpServer('', HOOKS);
    rival.listen(port, '127.0.0.1');
    expect((await once(rival, 'error'))[0].code).to.equal('EADDRINUSE');
    server.close();
    await once(server, 'close');
  });

  it('lets client:connected refuse a client before the greeting', async () => {
    const { connect } = await serveLegacy({ setUp: (connection) => connection.socket.destroy() });
    expect((await connect()).greeting.code).to.equal(0);
  });

  it('reads host, the hooks and the options when it uses them', async () => {
    const { server, login } = await serveLegacy();
    const root = scratchFolder({ 'sub/.dot': '', 'sub/plain': '' });
    Object.assign(server, {
      host: '10.9.8.7',
      getRoot: () => root,
      getInitialCwd: (connection, done) => done(null, 'sub'),
    });
    server.options.hideDotFiles = true;
    const client = await login();
    expect((await client.send('PASV')).text).to.include('(10,9,8,7,');
    expect(await client.list('NLST')).to.deep.equal(['plain']);
  });

  it('runs getInitialCwd and then getRoot, with the username set', async () => {
    const order = [];
    const note = (name, value) => (connection) => order.push([name, connection.username]) && value;
    const client = await (
      await serveLegacy({ getRoot: note('root', '/virtual'), getInitialCwd: note('cwd', '') })
    ).login();
    expect(order).to.deep.equal([
      ['cwd', 'user'],
      ['root', 'user'],
    ]);
    expect((await client.send('PWD')).text).to.include('"/"');
  });

  for (const [name, getRoot] of Object.entries({
    'calls back with an error': (c, done) => done('no'),
    throws: () => JSON.parse('{'),
    rejects: () => Promise.reject(new Error('no')),
    'gives nothing': () => undefined,
  })) {
    it(`says 421 and closes when getRoot ${name}`, async () => {
      const client = await (await serveLegacy({ getRoot })).connect();
      expect(await client.codes('USER a', 'PASS secret', 'NOOP')).to.deep.equal([331, 421, 0]);
    });
  }

  it("serves the roots '' and a relative one", async () => {
    const folder = scratchFolder({ a: 'A' });
    const everything = await (await serveLegacy({ getRoot: () => '' })).login();
    // On Windows that root is the current drive, which the scratch folder may not be on.
    const manifest = `${process.cwd().replace(/^\w:/, '')}/package.json`;
    expect((await everything.download(`RETR ${manifest}`)).data.toString()).to.include('"name": "ftpd"');
    const relative = await (await serveLegacy({ getRoot: () => path.relative('.', folder) })).login();
    expect(await relative.list('NLST')).to.deep.equal(['a']);
  });

  it('logs to console.log up to server.debugging', async () => {
    const { server, login } = await serveLegacy();
    delete server._logIf;
    const lines = [];
    const { log } = console;
    console.log = (line) => lines.push(line);
    try {
      const client = await login();
      server.debugging = LOG_LEVELS.DEBUG;
      await client.send('NOOP');
    } finally {
      server.debugging = -1;
      console.log = log;
    }
    expect(lines).to.deep.equal(['<127.0.0.1> FTP command: NOOP']);
  });

  it('can be extended by class and by util.inherits, and its new names can be reused', async () => {
    function Old() {
      FtpServer.call(this, '127.0.0.1', HOOKS);
    }
    inherits(Old, FtpServer);
    class Modern extends FtpServer {}
    for (const server of [new Old(), new Modern('127.0.0.1', HOOKS)]) {
      Object.assign(server, { connections: [], stats: {} });
      expect((await (await launch(server)).connect()).greeting.code).to.equal(220);
    }
  });
});

describe("nodeftpd's connection", () => {
  const withConnection = async (options = {}) => {
    let connection;
    const served = await serveLegacy({
      ...options,
      setUp: (c) => options.setUp?.((connection = c)) ?? (connection = c),
    });
    return { ...served, client: await served.login(), connection };
  };

  it('takes a PASS listener that is added just after success, even from a script', async () => {
    const server = new FtpServer('', HOOKS).on('client:connected', (connection) => {
      connection.on('command:user', function (name, success) {
        success();
        this.on('command:pass', (password, accept, refuse) =>
          password === `${name}-pw` ? accept(name) : refuse(password),
        );
      });
    });
    const { connect, logs } = await launch(server);
    const client = await connect();
    client.socket.end('USER a\r\nPASS a-pw\r\nUSER b\r\nPASS a-pw\r\nUSER b\r\nPASS b-pw\r\n');
    expect(await client.remainingCodes()).to.deep.equal([331, 230, 331, 530, 331, 230]);
    expect(JSON.stringify(logs)).not.to.include('-pw');
  });

  it('never takes username for a login', async () => {
    const setUp = (connection) => connection.on('command:user', (name) => (connection.username = name));
    const client = await (await serveLegacy({ setUp })).connect();
    expect(await client.codes('USER user', 'PWD')).to.deep.equal([331, 530]);
  });

  it('keeps what a program does on the line after its answer', async () => {
    const root = scratchFolder({ 'sub/a': '' });
    const server = new FtpServer('', HOOKS).on('client:connected', (connection) => {
      connection.on('command:user', (name, success) => success());
      connection.on('command:pass', (password, success, failure) => {
        if (password === 'secret') {
          success('user');
          Object.assign(connection, { root, cwd: '/sub' });
        } else {
          failure();
          connection.socket.end();
        }
      });
    });
    const { login, connect } = await launch(server);
    expect(await (await login()).list('NLST')).to.deep.equal(['a']);
    expect(await (await connect()).codes('USER a', 'PASS b', 'NOOP')).to.deep.equal([331, 530, 0]);
  });

  it('carries on when a login listener replies by itself', async () => {
    const server = new FtpServer('', HOOKS).on('client:connected', (connection) => {
      connection.on('command:user', () => connection.respond('530 Closed today'));
    });
    const client = await (await launch(server)).connect();
    expect(await client.codes('USER a', 'PASS b', 'NOOP')).to.deep.equal([530, 503, 200]);
  });

  it('follows root, cwd and fs when they are assigned', async () => {
    const { client, connection } = await withConnection();
    expect(connection).to.include({
      fs,
      cwd: '/',
      mode: 'ascii',
      secure: false,
      pasv: null,
      dataSocket: null,
      hasQuit: false,
    });
    const calls = [];
    Object.assign(connection, { root: '/virtual', cwd: 'here/', fs: diskAdapter({}, calls) });
    await client.send('DELE x');
    expect(calls).to.deep.equal([['unlink', path.normalize('/virtual/here/x')]]);
  });

  it('takes host from a server made with Object.create', async () => {
    const setUp = (connection) =>
      (connection.server = Object.assign(Object.create(connection.server), { host: '10.0.0.9' }));
    const { client, connection } = await withConnection({ setUp });
    expect((await client.send('PASV')).text).to.include('(10,0,0,9,');
    expect(connection.server.stats().logins).to.equal(1);
  });

  it('ends a transfer at dataSocket.destroy() in an open listener', async () => {
    const states = [];
    const setUp = (connection) =>
      connection.on('file:stor', (state) => states.push(state) && connection.dataSocket?.destroy());
    const { client } = await withConnection({ setUp });
    expect((await client.upload('STOR a', 'data')).code).to.equal(426);
    expect(states).to.deep.equal(['open', 'error']);
    expect(await client.code('NOOP')).to.equal(200);
  });

  it('shows the passive port, and gives it up at pasv.close()', async () => {
    const { client, connection } = await withConnection();
    const port = await client.passivePort();
    expect(connection.pasv.address().port).to.equal(port);
    connection.pasv.close();
    await closed(await dial(port));
    expect(await client.codes('LIST')).to.deep.equal([150]);
    expect((await client.reply()).code).to.equal(425);
    expect(connection.pasv).to.equal(null);
  });

  it('has the file under its final name at open, and whole at close', async () => {
    const seen = [];
    const setUp = (connection) =>
      connection.on('file:stor', (state, { file }) =>
        seen.push([state, fs.statSync(path.join(connection.root, file)).size]),
      );
    const { client } = await withConnection({ setUp });
    await client.upload('STOR a', 'four');
    expect(seen).to.deep.equal([
      ['open', 0],
      ['close', 4],
    ]);
  });

  it('lets listeners replace whole contents', async () => {
    const setUp = (connection) => {
      connection.on('file:stor:contents', (contents) => (contents.data = contents.data.toString().toUpperCase()));
      connection.on('file:retr:contents', (contents) => (contents.data = `<${contents.data}é>`));
    };
    const { client, read } = await withConnection({ setUp, useReadFile: true, useWriteFile: true });
    await client.upload('STOR a', 'quiet');
    expect(read('a')).to.equal('QUIET');
    expect((await client.download('RETR a')).data.toString()).to.equal('<QUIETé>');
  });

  it('sends every reply through respond', async () => {
    const setUp = (connection) => {
      const { respond } = connection;
      connection.respond = (line) =>
        respond.call(connection, line.replace(/^220 .*/, '220 Mine').replace('OK', 'Fine'));
    };
    const { client } = await withConnection({ setUp });
    expect([client.greeting.text, (await client.send('NOOP')).text]).to.deep.equal(['220 Mine', '200 Fine']);
    expect(await client.list('NLST')).to.deep.equal([]);
  });

  it('runs wrapped, replaced, added and removed _command_ methods, in order and behind the login', async () => {
    const setUp = (connection) => {
      const { _command_MKD: original } = connection;
      connection._command_MKD = (name) => void setImmediate(() => original.call(connection, `made-${name}`));
      connection._command_DELE = () => void setImmediate(() => connection.respond('553 Never'));
      connection._command_PING = function (word) {
        this.respond(`299 ${word}`);
      };
      connection._command_RAW = () => void connection.socket.write('298 Raw\r\n');
      connection._command_MUTE = () => {};
      connection._command_BOOM = () => Promise.reject(new Error('boom'));
      connection._command_RMD = null;
    };
    const { connect, names } = await serveLegacy({ setUp });
    const client = await connect();
    client.socket.end('PING\nUSER u\nPASS secret\nMKD a\nXMKD b\nDELE a\nping x\nRAW\nMUTE\nBOOM\nXRMD made-a\nNOOP\n');
    expect(await client.remainingCodes()).to.deep.equal([530, 331, 230, 257, 257, 553, 299, 298, 451, 502, 200]);
    expect(names()).to.deep.equal(['made-a', 'made-b']);
  });

  it('waits for a replaced method that has sent its 150', async () => {
    const held = latch();
    const setUp = (connection) => {
      connection._command_RETR = () => {
        connection.respond('150 Mine');
        held.then(() => connection.respond('226 Mine'));
      };
      connection._command_HELP = () => connection.respond('214 Mine');
    };
    const { client, connection, connect } = await withConnection({ setUp });
    expect(await client.codes('REST 1', 'MODE Z', 'EPSV', 'RETR a')).to.deep.equal([502, 502, 229, 150]);
    client.write('QUIT');
    await once(connection.socket, 'data');
    setImmediate(held.open);
    expect([await client.remainingCodes(), await (await connect()).code('HELP')]).to.deep.equal([[226, 221], 530]);
  });

  it('sends the 226 before a close listener gets to hang up', async () => {
    const setUp = (connection) =>
      connection.on('file:stor', (state) => state === 'close' && setImmediate(() => connection.socket.end()));
    expect((await (await withConnection({ setUp })).client.upload('STOR a', '')).code).to.equal(226);
  });

  it('leaves anonymous: true to the listeners, and keeps a password out of the error of a replaced PASS', async () => {
    expect(
      await (await (await serveLegacy({ anonymous: true })).connect()).codes('USER anonymous', 'PASS wrong'),
    ).to.deep.equal([331, 530]);
    const setUp = (connection) =>
      (connection._command_PASS = (password) => Promise.reject(new Error(JSON.stringify({ password }))));
    const { connect, logged } = await serveLegacy({ setUp });
    await (await connect()).codes('USER a', 'PASS hun"ter2');
    expect(logged(/failed/)).to.deep.equal(['_command_PASS failed: {"password":"***"}']);
  });

  it('offers no newer command as a way around a replaced one', async () => {
    const setUp = (connection) => {
      for (const verb of ['STOR', 'RETR', 'LIST']) connection[`_command_${verb}`] = () => connection.respond('550 No');
    };
    const { client } = await withConnection({ setUp, files: { a: '' } });
    await client.passivePort();
    const lines = ['STOU', 'MFMT 20200101000000 a', 'HASH a', 'XCRC a', 'MLSD', 'MLST a'];
    expect(await client.codes(...lines)).to.deep.equal(lines.map(() => 502));
    expect((await client.send('FEAT')).text).not.to.match(/MLST|HASH|MFMT/);
  });

  it('cleans up and emits close though _onClose is replaced', async () => {
    const called = latch();
    const { client, connection, server } = await withConnection({ setUp: (c) => (c._onClose = called.open) });
    const port = await client.passivePort();
    const closing = once(connection, 'close');
    client.socket.destroy();
    await closing;
    expect(await called).to.equal(false);
    expect(connection).to.include({ socket: null, pasv: null, username: 'user' });
    expect(server.connections()).to.deep.equal([]);
    expect(await dial(port).catch((error) => error.code)).to.equal('ECONNREFUSED');
  });

  it('emits error only to a listener, and closes through _closeSocket', async () => {
    const first = await withConnection();
    const failing = once(first.connection, 'error');
    first.client.socket.resetAndDestroy();
    expect((await failing)[0].code).to.equal('ECONNRESET');

    const second = await withConnection();
    second.connection.respond('421 Bye', () => second.connection._closeSocket(second.connection.socket, true));
    expect(await second.client.remainingCodes()).to.deep.equal([421]);
  });

  it('does not wait for the peer with destroySockets', async () => {
    const { client, connection } = await withConnection({ destroySockets: true, files: { a: 'A' } });
    const data = await client.openData({ allowHalfOpen: true });
    await until(() => connection.dataSocket);
    const { dataSocket } = connection;
    await client.must('RETR a', 150);
    expect((await client.reply()).code).to.equal(226);
    expect([dataSocket.destroyed, data.writable]).to.deep.equal([true, true]);
  });

  it('serves a socket that a program hands in', async () => {
    const { server } = await serveLegacy({ files: { a: '' } });
    const front = net.createServer((socket) => server.server.emit('connection', socket)).listen(0, '127.0.0.1');
    afterTest(() => front.close());
    await once(front, 'listening');
    const client = await (await RawClient.connect(front.address().port)).login();
    expect(await client.list('NLST')).to.deep.equal(['a']);
  });
});
