import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { FtpServer } from 'ftpd';
import { latch } from '../support/adapters.mjs';
import { certificate } from '../support/certificates.mjs';
import { startServerProcess } from '../support/processes.mjs';
import { dial, RawClient } from '../support/raw-client.mjs';
import { launch, scratchFolder, serve, serveLegacy, until } from '../support/servers.mjs';

const authenticate = () => false;

describe('options', () => {
  const WRONG = {
    authenticate: 'yes',
    authorize: true,
    afterUpload: {},
    anonymous: 'guest',
    commands: { 'A B': { run() {} } },
    pasvHost: '1.2.3',
    logger: {},
    greeting: 5,
    listFormat: 'dos',
    encoding: 'utf-16le',
    trustedProxies: ['10.0.0.0/33'],
    permissions: ['read', 'execute'],
    deniedCommands: 'DELE',
    deniedPaths: [/exe/],
    maxUploadSize: '10MB',
    maxBytesPerSecond: 0,
    idleTimeout: 2 ** 31,
    atomicUploads: 'true',
    maxConnections: -1,
    maxConnectionsPerAddress: 1.5,
    loginTimeout: NaN,
  };
  for (const [name, value] of Object.entries(WRONG)) {
    it(`throw for a wrong ${name}, saying what it takes`, () => {
      expect(() => new FtpServer({ authenticate, [name]: value })).to.throw(TypeError, `The '${name}' option takes `);
    });
  }

  it('throw for combinations that cannot work', () => {
    expect(() => new FtpServer({ authenticate, implicitTls: true })).to.throw("needs 'tlsOptions'");
    expect(() => new FtpServer({ authenticate, anonymous: true })).to.throw('{ root }');
    expect(() => new FtpServer({ authenticate, anonymous: {} })).to.throw("needs a 'root'");
    expect(() => new FtpServer()).to.throw('(options) or (host, options)');
  });
});

describe('start and shutdown', () => {
  it('reject for a busy port or a bad key', async () => {
    const { port } = await serve();
    const failure = (options, where) =>
      new FtpServer({ authenticate, ...options }).start(where).catch((error) => error);
    expect((await failure({}, { port, host: '127.0.0.1' })).code).to.equal('EADDRINUSE');
    expect((await failure({ tlsOptions: { key: 'x', cert: 'y' } }, { port: 0, host: '127.0.0.1' })).message).to.include(
      'tlsOptions',
    );
  });

  it('may overlap', async () => {
    const server = new FtpServer(Object.freeze({ authenticate, tlsOptions: await certificate() }));
    const starting = server.start({ port: 0, host: '127.0.0.1' });
    await server.shutdown();
    expect(await dial((await starting).port).catch((error) => error.code)).to.equal('ECONNREFUSED');
  });

  it('tell idle clients 421 and let a transfer finish', async () => {
    const { server, login, connect, port, read } = await serve();
    const [idle, anonymous, busy] = [await login(), await connect(), await login()];
    const data = await busy.begin('STOR a');
    const stopped = server.shutdown();
    expect([await idle.remainingCodes(), await anonymous.remainingCodes()]).to.deep.equal([[421], [421]]);
    expect(await dial(port).catch((error) => error.code)).to.equal('ECONNREFUSED');
    data.end('whole');
    expect(await busy.remainingCodes()).to.deep.equal([226, 421]);
    await stopped;
    expect([read('a'), server.stats().activeConnections]).to.deep.equal(['whole', 0]);
  });

  it('cut a transfer and a stuck hook off when the grace is over', async () => {
    const hooked = latch();
    const { server, login, names } = await serve({ atomicUploads: true, afterUpload: () => new Promise(hooked.open) });
    const [slow, stuck] = [await login(), await login()];
    await slow.begin('STOR a');
    (await stuck.begin('STOR b')).end();
    await hooked;
    await server.shutdown({ graceMs: 10 });
    expect([await slow.remainingCodes(), await stuck.remainingCodes(), names()]).to.deep.equal([[421], [421], ['b']]);
  });

  it('leave nothing that keeps the process alive', async () => {
    const after = "server.on('ftp:mkdir', () => void server.shutdown())";
    const { port, exited } = await startServerProcess(scratchFolder(), '{ idleTimeout: 1e6 }', { after });
    const client = await (await RawClient.connect(port, { allowHalfOpen: true })).login();
    await client.upload('STOR a', 'x');
    await client.codes('EPSV', 'EPSV', 'MKD stop');
    expect((await exited).code).to.equal(0);
  });
});

describe('authenticate', () => {
  it('gets every USER a 331, and gives the account its root and cwd', async () => {
    const root = scratchFolder({ 'in/a': '' });
    const asked = [];
    const { connect } = await serve({
      authenticate: async ({ username, password, connection }) =>
        asked.push([username, password, connection.remoteAddress]) && password === ' pass word ' && { root, cwd: 'in' },
    });
    const client = await connect();
    expect(await client.codes('USER who', 'PASS pass word', 'USER ann ', 'PASS  pass word ')).to.deep.equal([
      331, 530, 331, 230,
    ]);
    expect(asked.at(-1)).to.deep.equal(['ann', ' pass word ', '127.0.0.1']);
    expect(await client.list('NLST')).to.deep.equal(['a']);
  });

  for (const [name, account] of Object.entries({
    true: true,
    'no root': {},
    'an empty root': { root: '' },
    "Node's fs and no root": { fs },
    'wrong permissions': { root: '/x', permissions: 'readonly' },
  })) {
    it(`refuses an account of ${name}, and reports why`, async () => {
      const { connect, errors } = await serve({ authenticate: () => account });
      expect(await (await connect()).codes('USER a', 'PASS b', 'PWD')).to.deep.equal([331, 530, 530]);
      expect(errors[0].message).to.match(/account of a/);
    });
  }

  it('leaves anonymous logins, read-only, to the anonymous option', async () => {
    const root = scratchFolder({ a: '' });
    for (const served of [await serve({ anonymous: { root } }), await serveLegacy({ anonymous: { root } })]) {
      const client = await (await served.connect()).login('FTP', '');
      expect([await client.list('NLST'), await client.code('DELE a')]).to.deep.equal([['a'], 550]);
    }
  });

  it("applies an account's own commands and limits", async () => {
    const account = { allowedCommands: ['EPSV', 'STOR', 'MKD', 'XRMD'], maxUploadSize: 3, maxConnections: 1 };
    const { login, connect } = await serve({ account, deniedCommands: ['rmd'], maxUploadSize: 100 });
    const client = await login();
    expect(await client.codes('MKD a', 'XMKD b', 'XRMD a', 'PWD')).to.deep.equal([257, 502, 502, 502]);
    expect((await client.upload('STOR f', 'four')).code).to.equal(552);
    expect(await (await connect()).codes('USER user', 'PASS secret', 'NOOP')).to.deep.equal([331, 421, 0]);
    await (await connect()).login('other');
    expect(await client.code('QUIT')).to.equal(221);
  });
});

describe('the login events', () => {
  it('take an account as the third argument of success', async () => {
    const root = scratchFolder({ a: '' });
    const server = new FtpServer({ getRoot: () => root, getInitialCwd: async () => '/' }).on(
      'client:connected',
      (connection) =>
        connection.on('command:pass', (password, success) => success('ann', null, { permissions: 'read-only' })),
    );
    expect(await (await (await launch(server)).login()).codes('SIZE a', 'DELE a')).to.deep.equal([213, 550]);
  });

  it('cannot log in anybody through a late or repeated answer', async () => {
    const answers = [];
    const server = new FtpServer({ getRoot: () => '/virtual', getInitialCwd: () => '/' }).on(
      'client:connected',
      (connection) => connection.on('command:pass', (password, success, failure) => answers.push({ success, failure })),
    );
    const client = await (await launch(server)).connect();
    client.socket.write('USER admin\r\nPASS x\r\nUSER guest\r\nPASS y\r\nPWD\r\n');
    await until(() => answers.length === 1);
    answers[0].failure();
    answers[0].success('admin');
    await until(() => answers.length === 2);
    answers[0].success('admin');
    answers[1].failure();
    client.socket.end();
    expect(await client.remainingCodes()).to.deep.equal([331, 530, 331, 530, 530]);
    answers[1].success('guest');
    expect(server.stats().logins).to.equal(0);
  });
});

describe('afterUpload', () => {
  it('is awaited, with the file whole, before the 226', async () => {
    const called = latch();
    const { login, read, root } = await serve({
      afterUpload: (upload) => new Promise((done) => called.open({ upload, done })),
    });
    const client = await login();
    (await client.begin('STOR a')).end('data');
    const { upload, done } = await called;
    expect(upload).to.include({ path: '/a', storagePath: path.join(root, 'a'), bytes: 4 });
    expect([read('a'), await client.code('NOOP')]).to.deep.equal(['data', 200]);
    done();
    expect((await client.reply()).code).to.equal(226);
  });

  for (const permissions of ['upload-only', undefined]) {
    it(`gives 451 when it rejects, and the retry works with ${permissions ?? 'default'} permissions`, async () => {
      let calls = 0;
      const afterUpload = async () => {
        if (calls++ === 0) throw Object.assign(new Error('queue is down'), { code: 'ENOENT' });
      };
      const { login, read, errors, server } = await serve({ afterUpload, permissions });
      const client = await login();
      expect((await client.upload('STOR a', 'first')).text).to.equal('451 Local error in processing.');
      (await client.begin('STOR a')).resetAndDestroy();
      expect((await client.reply()).code).to.equal(426);
      expect([(await client.upload('STOR a', 'again')).code, read('a')]).to.deep.equal([226, 'again']);
      expect([errors[0].message, server.stats().uploads]).to.deep.equal(['queue is down', 1]);
    });
  }
});

describe('server events and stats', () => {
  it('follow a visit', async () => {
    const { server, connect } = await serve();
    const seen = [];
    for (const name of [
      'login',
      'login-failed',
      'upload',
      'download',
      'delete',
      'rename',
      'mkdir',
      'rmdir',
      'disconnect',
    ]) {
      server.on(`ftp:${name}`, ({ username, from, path, bytes }) =>
        seen.push([name, username, from?.path, path, bytes].filter(Boolean).join(' ')),
      );
    }
    const client = await connect();
    await client.codes('USER ann', 'PASS wrong', 'USER ann', 'PASS secret', 'MKD d', 'MKD d');
    await client.upload('STOR d/a', 'abc');
    await client.download('RETR d/a');
    await client.download('RETR missing');
    expect(server.connections().map(({ username }) => username)).to.deep.equal(['ann']);
    const gone = once(server, 'ftp:disconnect');
    await client.codes('RNFR d/a', 'RNTO b', 'DELE b', 'RMD d', 'QUIT');
    await gone;
    expect(seen).to.deep.equal([
      'login-failed ann',
      'login ann',
      'mkdir /d',
      'upload /d/a 3',
      'download /d/a 3',
      'rename /d/a /b',
      'delete /b',
      'rmdir /d',
      'disconnect',
    ]);
    expect(server.stats()).to.deep.equal({
      activeConnections: 0,
      activeTransfers: 0,
      connections: 1,
      refusedConnections: 0,
      logins: 1,
      failedLogins: 1,
      uploads: 1,
      failedUploads: 0,
      downloads: 1,
      failedDownloads: 1,
      bytesUploaded: 3,
      bytesDownloaded: 3,
      errors: 0,
    });
  });
});

for (const [how, fail] of Object.entries({ throws: () => JSON.parse('{'), rejects: async () => JSON.parse('{') })) {
  describe(`application code that ${how}`, () => {
    const ACTIONS = {
      'file:stor': (client) => client.upload('STOR b', ''),
      'file:stor:contents': (client) => client.upload('STOR b', ''),
      'file:retr': (client) => client.download('RETR a'),
      'ftp:upload': (client) => client.upload('STOR b', ''),
      'ftp:delete': (client) => client.send('DELE a'),
      authorize: (client) => client.send('DELE a'),
      pasvHost: (client) => client.send('PASV'),
      listFormat: (client) => client.download('LIST'),
    };
    for (const [name, act] of Object.entries(ACTIONS)) {
      it(`in ${name} fails that command only`, async () => {
        const { server, login, errors } = await serve({
          files: { a: '' },
          useWriteFile: name.endsWith('contents'),
          [name]: fail,
        });
        server.on(name, fail).on('client:connected', (connection) => connection.on(name, fail));
        const client = await login();
        expect([(await act(client)).code, await client.code('NOOP')]).to.deep.equal([451, 200]);
        expect(errors[0]).to.be.instanceOf(SyntaxError);
      });
    }

    it('refuses the login or the client that it was about', async () => {
      const hook = await serve({ authenticate: fail });
      expect(await (await hook.connect()).codes('USER a', 'PASS b', 'PWD')).to.deep.equal([331, 530, 530]);
      const { server, connect } = await serve();
      server.once('ftp:login', fail);
      expect(await (await connect()).codes('USER a', 'PASS secret', 'PWD')).to.deep.equal([331, 451, 530]);
      server.once('client:connected', fail);
      const refused = await connect();
      expect([refused.greeting.code, ...(await refused.remainingCodes())].at(-1)).to.equal(421);
      const legacy = await serveLegacy({
        setUp: (connection) => connection.removeAllListeners('command:pass').on('command:pass', fail),
      });
      expect(await (await legacy.connect()).codes('USER a', 'PASS b')).to.deep.equal([331, 530]);
    });

    it('is survived in a logger', async () => {
      const { login } = await serve({ logger: { error: fail, warn: fail, info: fail, debug: fail } });
      expect(await (await login()).code('NOOP')).to.equal(200);
    });

    it('is survived where no command is left to fail', async () => {
      const { server, login } = await serve();
      server.on('ftp:disconnect', fail).on('ftp:error', fail);
      server.on('client:connected', (connection) => Object.assign(connection.on('close', fail), { _onClose: fail }));
      await (await login()).send('QUIT');
      await until(() => server.stats().errors >= 2);
      expect(await (await login()).code('NOOP')).to.equal(200);
    });
  });
}

describe('logger', () => {
  it('gets one clean line at a time, and never a password', async () => {
    const lines = [];
    const logger = Object.fromEntries(
      ['error', 'warn', 'info', 'debug'].map((level) => [level, (line) => lines.push(`${level} ${line}`)]),
    );
    const root = scratchFolder();
    const check = ({ password }) => {
      if (password === 'hunter3') throw new Error(`No row for ${password}`);
      return password === 'hunter2' && { root };
    };
    const { connect } = await serve({ logger, logLevel: 4, authenticate: check, tlsOptions: await certificate() });
    const client = await connect();
    await client.codes(
      'PASS hunter1',
      'USER a\x1b[2J',
      'pass hunter1',
      'hunter1',
      'PASShunter1',
      'USER a',
      'PASS hunter3',
      'USER a',
      'PASS hunter2',
      'ACCT hunter2',
      'CWD a\rERROR: forged',
    );
    expect(lines)
      .to.include('info <127.0.0.1> Logged in as a')
      .and.include('error <127.0.0.1> authenticate failed: No row for ***');
    expect(lines.join(' ')).not.to.match(/hunter|[\0-\x1f]/i);
  });
});
