import { once } from 'node:events';
import { expect } from 'chai';
import { LoginThrottle } from '../../build/core/login/throttle.js';
import { networkKey } from '../../build/core/network/addresses.js';
import { latch } from '../support/adapters.mjs';
import { itOnPosix } from '../support/platform.mjs';
import { startServerProcess } from '../support/processes.mjs';
import { closed, dial, RawClient } from '../support/raw-client.mjs';
import { scratchFolder, serve, serveLegacy, until } from '../support/servers.mjs';

describe('limits', () => {
  it('refuse a long line once, before its end arrives, and carry on', async () => {
    const client = await (await serve()).login();
    expect(await client.codes(`CLNT ${'x'.repeat(8187)}`, `CLNT ${'x'.repeat(8188)}`)).to.deep.equal([200, 500]);
    client.socket.write('y'.repeat(1_000_000));
    expect([(await client.reply()).code, await client.code('rest\r\nNOOP')]).to.deep.equal([500, 200]);
  });

  it('refuse a long path or pattern, and match a hostile pattern', async () => {
    const client = await (await serve({ files: { ['a'.repeat(250)]: '' } })).login();
    expect(await client.codes(`CWD ${'a/'.repeat(2100)}`, `STAT ${'*a'.repeat(200)}`)).to.deep.equal([501, 501]);
    expect(await client.list(`NLST ${'*a'.repeat(120)}b`)).to.deep.equal([]);
  });

  it('stop reading commands that pile up behind a slow one', async () => {
    const held = latch();
    const { server, login } = await serve({ authorize: () => held });
    const client = await login();
    client.socket.end(`CWD /\r\n${'NOOP\r\n'.repeat(100_000)}`);
    const { socket } = server.connections()[0];
    await until(() => socket.isPaused());
    expect(socket.bytesRead).to.be.below(300_000);
    held.open(true);
    expect(await client.remainingCodes()).to.have.length(100_001);
  });

  it('stop answering a client that does not read, and then drop it', async () => {
    const { server, port, errors } = await serve({
      stallTimeout: 100,
      greeting: 'x',
      commands: { BIG: { needsLogin: false, run: () => ({ code: 200, text: 'x'.repeat(100_000) }) } },
    });
    const connected = once(server, 'client:connected');
    (await dial(port)).pause().write('BIG\r\n'.repeat(10_000));
    const [{ socket }] = await connected;
    await once(server, 'ftp:disconnect');
    expect([errors[0].message, socket.bytesWritten < 50e6]).to.deep.equal([
      'the client does not read its replies',
      true,
    ]);
  });

  it('give a client a fixed time to log in, however busy it keeps', async () => {
    const client = await (await serve({ loginTimeout: 100 })).connect();
    let code;
    while ((code = await client.code('NOOP')) === 200);
    expect(code).to.equal(421);
  });

  it('end a login that the application never answers', async () => {
    const { connect, server } = await serve({ loginTimeout: 100, authenticate: () => new Promise(() => {}) });
    expect(await (await connect()).codes('USER a', 'PASS b')).to.deep.equal([331, 421]);
    await until(() => server.stats().activeConnections === 0);
  });

  it('drop an idle client, but not during a transfer at 1 KB/s', async () => {
    const { login } = await serve({ idleTimeout: 250, maxBytesPerSecond: 1000, files: { a: Buffer.alloc(700) } });
    const client = await login();
    const startedAt = performance.now();
    expect([
      (await client.download('RETR a')).code,
      (await client.upload('STOR b', Buffer.alloc(700))).code,
    ]).to.deep.equal([226, 226]);
    // A lower bound, which no slow machine can break.
    expect(performance.now() - startedAt).to.be.above(1100);
    expect(await client.remainingCodes()).to.deep.equal([421]);
  });

  it('end a stalled upload, download or adapter', async () => {
    const client = await (await serve({ stallTimeout: 150, files: { huge: Buffer.alloc(32 << 20) } })).login();
    for (const line of ['STOR a', 'RETR huge']) {
      await client.begin(line);
      expect((await client.reply()).text).to.match(/^426 .*no progress/);
    }
    const stuck = await (await serve({ stallTimeout: 50, account: { fs: { readdir() {} } } })).login();
    expect([(await stuck.download('LIST')).code, await stuck.code('NOOP')]).to.deep.equal([426, 200]);
  });

  it('count connections in all and by address', async () => {
    const { connect, server, logged } = await serve({ maxConnections: 3, maxConnectionsPerAddress: 2 });
    const clients = [];
    for (const host of [1, 1, 1, 2, 3]) clients.push(await connect({ localAddress: `127.0.0.${host}` }));
    expect(clients.map(({ greeting }) => greeting.code)).to.deep.equal([220, 220, 421, 220, 421]);
    expect([logged(/maxConnectionsPerAddress/).length, logged(/maxConnections /).length]).to.deep.equal([1, 1]);
    clients[0].socket.destroy();
    await once(server, 'ftp:disconnect');
    expect((await connect()).greeting.code).to.equal(220);
  });

  for (const useWriteFile of [false, true]) {
    it(`count appends and resumes towards maxUploadSize, with useWriteFile ${useWriteFile}`, async () => {
      const { login, read } = await serve({ maxUploadSize: 10, useWriteFile });
      const client = await login();
      const codes = [
        (await client.upload('STOR a', '12345678')).code,
        (await client.upload('APPE a', '9ab')).code,
        (await client.upload('APPE a', '90')).code,
      ];
      expect([codes, read('a')]).to.deep.equal([[226, 552, 226], '1234567890']);
      await client.must('REST 8', 350);
      expect([
        (await client.upload('STOR a', 'abc')).code,
        (await client.upload('STOR b', Buffer.alloc(20e6))).code,
      ]).to.deep.equal([552, 552]);
    });
  }

  itOnPosix('survive running out of file descriptors', async () => {
    const { port } = await startServerProcess(scratchFolder({ a: 'A' }), '{}', { wrapper: 'ulimit -n 64' });
    const client = await (await RawClient.connect(port)).login();
    const crowd = [];
    do crowd.push(await RawClient.connect(port).catch(() => undefined));
    while (crowd.at(-1)?.greeting.code === 220 && crowd.length < 100);
    expect(await client.codes('EPSV', 'XMD5 a', 'NOOP')).to.deep.equal([425, 451, 200]);
    for (const other of crowd.filter(Boolean)) await closed(other.socket.end());
    await until(async () => (await client.code('XMD5 a')) === 250);
    expect((await client.download('RETR a')).data.toString()).to.equal('A');
  });
});

describe('guessing', () => {
  for (const [api, start] of Object.entries({ authenticate: serve, 'the login events': serveLegacy })) {
    it(`through ${api} gets five free tries over any number of connections, and slows no other address`, async () => {
      const { connect, login, server } = await start({ loginFailureDelay: 600_000 });
      const guessers = await Promise.all(Array.from({ length: 30 }, () => connect()));
      await Promise.all(guessers.map((guesser) => guesser.must('USER user', 331)));
      guessers.forEach((guesser, index) => guesser.write(`PASS ${index === 29 ? 'secret' : 'wrong'}`));
      await until(() => server.stats().failedLogins >= 5);
      await login({ localAddress: '127.0.0.2' });
      expect(server.stats()).to.include({ failedLogins: 5, logins: 1 });
    });
  }

  it('then gets one try for each delay, which a success does not reset', async () => {
    const times = [];
    const root = scratchFolder();
    const authenticate = ({ password }) => times.push(performance.now()) && password === 'secret' && { root };
    const client = await (await serve({ authenticate, freeLoginFailures: 1, loginFailureDelay: 80 })).connect();
    for (const password of ['a', 'secret', 'b', 'c']) await client.codes('USER u', `PASS ${password}`);
    expect(Math.min(times[1] - times[0], times[3] - times[2])).to.be.at.least(80);
  });

  it('does not slow many good logins from one address', async () => {
    const { login, server } = await serve({ loginFailureDelay: 600_000 });
    await Promise.all(Array.from({ length: 50 }, () => login()));
    expect(server.stats().logins).to.equal(50);
  });

  it('does not let checks that never end shut an address out', async () => {
    const root = scratchFolder();
    let asked = 0;
    const { connect, login } = await serve({ authenticate: () => (++asked > 5 ? { root } : new Promise(() => {})) });
    for (let count = 0; count < 5; count++) (await connect()).write('USER a\r\nPASS b');
    await until(() => asked === 5);
    expect(await (await login()).code('PWD')).to.equal(257);
  });

  it('is tracked in a bounded table, by /64 for IPv6', () => {
    const throttle = new LoginThrottle(5, 1000, () => {});
    for (let address = 0; address < 30_000; address++) throttle.finish(throttle.enter(`${address}`, 'a'), 'failed');
    expect(throttle.size).to.equal(10_000);
    expect(['2001:db8::1', '2001:db8:0:0:a::', '2001:db8:0:1::1'].map(networkKey)).to.deep.equal([
      '2001:db8:0:0::/64',
      '2001:db8:0:0::/64',
      '2001:db8:0:1::/64',
    ]);
  });
});
