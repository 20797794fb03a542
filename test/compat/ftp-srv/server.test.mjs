// Where the server differs from ftp-srv's on purpose, and the options of its forks.
import { once } from 'node:events';
import http from 'node:http';
import { expect } from 'chai';
import { itOnPosix } from '../../support/platform.mjs';
import { certificate } from '../../support/certificates.mjs';
import { afterTest } from '../../support/clean-up.mjs';
import { startNode } from '../../support/processes.mjs';
import { dial, RawClient } from '../../support/raw-client.mjs';
import { serve } from './serve.mjs';

describe('logging in to an ftp-srv program', () => {
  for (const [what, listener, text] of [
    ['a bare reject()', (_login, _resolve, reject) => reject(), 'Not logged in.'],
    ['a string', (_login, _resolve, reject) => reject('Go away'), 'Go away'],
    ['an async listener that throws', async () => Promise.reject(new Error('Go away')), 'Go away'],
    ['a mistake', (login) => login.missing.property, 'Not logged in.'],
    ['null', (_login, resolve) => resolve(null), 'Not logged in.'],
    ['a reply alone', ({ connection }) => void connection.reply(530, 'Mine'), 'Mine'],
    ['a reply and a refusal', ({ connection }, _, reject) => reject(connection.reply(530, 'Mine')), 'Mine'],
    ['a reply and a consent', ({ connection }, resolve) => resolve(void connection.reply(530, 'Mine')), 'Mine'],
  ]) {
    it(`gets one 530 for ${what}`, async () => {
      const { server, connect } = await serve({ grant: null });
      server.on('login', listener);
      const client = await connect();
      await client.must('USER u', 331);
      expect([(await client.send('PASS p')).text, await client.code('NOOP')]).to.deep.equal([`530 ${text}`, 200]);
      expect(await client.code('PWD')).to.equal(530);
    });
  }

  it('admits only the anonymous name where nothing listens', async () => {
    const client = await (await serve({ anonymous: true, grant: null })).connect();
    expect(await client.codes('USER root', 'PASS x', 'PWD', 'USER anonymous', 'PWD')).to.deep.equal([
      331, 530, 530, 230, 257,
    ]);
  });

  it('keeps quotes in a password, refuses an empty one, and starts anew at a second USER', async () => {
    const { server, connect, root } = await serve({ grant: null });
    const seen = [];
    server.on('login', ({ connection, username, password }, resolve) => {
      seen.push([username, password, connection.fs]);
      resolve({ root, blacklist: username === 'one' ? ['pwd'] : [] });
    });
    const codes = await (
      await connect()
    ).codes('TYPE I', 'USER one', 'PASS', 'PASS "a b"', 'XPWD', 'USER two', 'PWD', 'PASS c', 'PWD');
    expect(codes).to.deep.equal([200, 331, 501, 230, 502, 331, 530, 230, 257]);
    expect(seen).to.deep.equal([
      ['one', '"a b"', undefined],
      ['two', 'c', undefined],
    ]);
  });

  it('closes the gaps in a blacklist, and offers no newer verb', async () => {
    const client = await (await serve({ blacklist: ['MKD', 'RMD', 'STOR', 'CWD', 'CDUP'] })).login();
    const verbs = ['XMKD', 'XRMD', 'STOU', 'XCWD', 'XCUP', 'MLSD', 'MLST', 'HASH', 'XMD5', 'MFMT', 'SITE UTIME'];
    expect(await client.codes(...verbs.map((verb) => `${verb} x`))).to.deep.equal(verbs.map(() => 502));
    const features = (await client.send('FEAT')).lines.slice(1, -1).map((line) => line.trim());
    expect(features).to.deep.equal(['EPRT', 'EPSV', 'MDTM', 'REST STREAM', 'SIZE', 'UTF8']);
  });

  it('applies tlsOnly, takes a new certificate, and still shows the commands to the first socket', async () => {
    const { server, connect } = await serve({ tls: await certificate(), tlsOnly: true });
    let typed = '';
    server.on('connect', ({ connection }) => connection.commandSocket.on('data', (chunk) => (typed += chunk)));
    server.options.tls = await certificate('renewed');
    const client = await connect();
    expect(await client.code('USER u')).to.equal(530);
    await (await client.authTls()).login();
    expect(client.socket.getPeerCertificate().subject.CN).to.equal('renewed');
    expect(typed).to.equal('USER u\r\nAUTH TLS\r\nUSER user\r\nPASS secret\r\n');
  });
});

describe("an ftp-srv program's passive address", () => {
  /** A client that a proxy on loopback says is elsewhere. Nothing is ever sent to that address. */
  async function announced(options, times = 1) {
    const site = await serve({ trustedProxies: ['127.0.0.1'], ...options });
    const client = new RawClient(await dial(site.port));
    await client.send(`PROXY TCP4 198.51.100.7 203.0.113.1 5000 ${site.port}`);
    await client.login();
    const addresses = [];
    while (addresses.length < times) addresses.push(/\((\d+,\d+,\d+,\d+)/.exec((await client.send('PASV')).text)[1]);
    return { address: [...new Set(addresses)].join().replaceAll(',', '.'), logs: site.logs };
  }

  async function addressService(status, body) {
    const service = { requests: 0 };
    const server = http.createServer((_request, response) =>
      response.writeHead(status, { n: ++service.requests }).end(body),
    );
    await once(server.listen(0, '127.0.0.1'), 'listening');
    afterTest(() => server.close().closeAllConnections());
    return Object.assign(service, { url: `http://127.0.0.1:${server.address().port}/` });
  }

  for (const [options, address] of [
    [{}, '203.0.113.1'],
    [{ pasv_url: '192.0.2.1' }, '192.0.2.1'],
    [{ pasv_url: 'ftp://192.0.2.1:2121/' }, '192.0.2.1'],
    [{ pasv_url: 'localhost' }, '127.0.0.1'],
    [{ pasv_url: '0.0.0.0' }, '203.0.113.1'],
    [{ pasv_url: { junk: true } }, '203.0.113.1'],
    [{ pasv_hostname: '192.0.2.2' }, '192.0.2.2'],
    [{ pasv_hostname: (ip) => ip }, '198.51.100.7'],
  ]) {
    it(`is ${address} with ${JSON.stringify(options, (_, value) => (typeof value === 'function' ? 'a function' : value))}`, async () => {
      expect((await announced(options)).address).to.equal(address);
    });
  }

  it('comes from wan_ip_check_url, which is asked once, and only if no address is set', async () => {
    const service = await addressService(200, '192.0.2.9\n');
    expect((await announced({ wan_ip_check_url: service.url, pasv_url: '192.0.2.1' })).address).to.equal('192.0.2.1');
    expect((await announced({ wan_ip_check_url: service.url }, 3)).address).to.equal('192.0.2.9');
    expect(service.requests).to.equal(1);
  });

  it('is the dialled one, with a warning, where that URL gives none', async () => {
    for (const service of [await addressService(200, '<html>'), await addressService(500, '192.0.2.9')]) {
      const { address, logs } = await announced({ wan_ip_check_url: service.url });
      expect([address, /wan_ip_check_url/.test(logs[0])]).to.deep.equal(['203.0.113.1', true]);
    }
  });

  it('has a port within pasv_min or pasv_max, if only one is given', async () => {
    expect(await (await (await serve({ pasv_min: '65000' })).login()).passivePort()).to.be.within(65000, 65535);
    expect(await (await (await serve({ pasv_max: 2000 })).login()).passivePort()).to.be.within(1024, 2000);
  });
});

describe("an ftp-srv program's server", () => {
  it('takes list_format', async () => {
    const client = await (await serve({ list_format: ({ name }) => `<${name}>`, files: { x: '' } })).login();
    expect(await client.list('LIST')).to.deep.equal(['<x>']);
  });

  it('does not time a running transfer out', async () => {
    const { login, connect } = await serve({ timeout: 1500 });
    const client = await login();
    const socket = await client.begin('STOR x');
    expect(await (await connect()).remainingCodes()).to.deep.equal([421]);
    socket.end('data');
    expect(await client.remainingCodes()).to.deep.equal([226, 421]);
  });

  for (const [what, hangUp, codes] of [
    ['the connection', (connection) => connection.close(), [226, 421]],
    ['the server', (connection) => connection.server.close(), [226]],
  ]) {
    it(`sends the 226 where a listener of STOR closes ${what}`, async () => {
      const grant = (root, connection) => connection.on('STOR', () => hangUp(connection)) && { root };
      const client = await (await serve({ grant })).login();
      (await client.begin('STOR x')).end('data');
      expect(await client.remainingCodes()).to.deep.equal(codes);
    });
  }

  it('logs the failure of an async listener, and emits no error', async () => {
    const fail = () => Promise.reject(new Error('Oops'));
    const { server, login, logs } = await serve({
      grant: (root, connection) => connection.on('STOR', fail) && { root },
    });
    server.on('connect', fail);
    expect((await (await login()).upload('STOR x', '')).code).to.equal(226);
    expect(logs).to.deep.equal(['A listener of connect failed: Oops', 'A listener of STOR failed: Oops']);
  });

  const program = (options, more = '') =>
    startNode([
      '-e',
      `const server = new (require('ftpd/ftp-srv'))({ url: 'ftp://127.0.0.1:0', ...${JSON.stringify(options)} });
      server.on('closed', () => console.log('closed')).listen();
      ${more}`,
    ]);

  itOnPosix('hooks signals only with endOnProcessSignal', async () => {
    for (const [options, code] of [
      [{}, null],
      [{ endOnProcessSignal: true }, 0],
    ]) {
      const running = program(options);
      await running.prints(/Listening/);
      running.child.kill('SIGTERM');
      const { code: status, stdout } = await running.exited;
      expect([status, stdout.includes('closed')]).to.deep.equal([code, code === 0]);
    }
  });

  it('logs JSON by default, and lets the process end after close', async () => {
    const running = program(
      {},
      `server.on('connect', ({ connection }) => {
        connection.log.debug('Unseen');
        connection.log.warn('Hello %s', connection.log.fields.ip);
        const loop = {};
        connection.log.error({ loop: Object.assign(loop, { loop }), err: new Error('Oops') });
        server.close();
      });`,
    );
    await RawClient.connect(Number((await running.prints(/port (\d+)/))[1]));
    const { code, stdout } = await running.exited;
    const records = stdout.match(/^\{.*/gm).map((line) => JSON.parse(line));
    expect([code, ...records.map(({ level }) => level)]).to.deep.equal([0, 30, 40, 50]);
    expect(records[1]).to.include({ name: 'ftp-srv', ip: '127.0.0.1', msg: 'Hello 127.0.0.1', v: 0 });
    expect([records[2].loop, records[2].err.message]).to.deep.equal([{ loop: '[Circular]' }, 'Oops']);
  });
});

describe('a bad value under a name that only this package reads', () => {
  for (const [name, value] of Object.entries({
    logger: true,
    encoding: 'binary-ish',
    pasvHost: 7,
    followSymlinks: 'no',
  })) {
    it(`gets a warning for ${name}, which restricts nothing`, async () => {
      const { login, logs } = await serve({ [name]: value });
      const client = await login();
      expect([await client.code('PASV'), (await client.upload('STOR a', 'x')).code]).to.deep.equal([227, 226]);
      expect(logs[0]).to.match(new RegExp(`^The '${name}' option takes .*It is ignored\\.$`));
    });
  }

  it('throws for a restriction or a hook', async () => {
    const wrong = { permissions: 'none', maxUploadSize: '1 MB', deniedPaths: 7, authorize: true, afterUpload: 'x' };
    for (const [name, value] of Object.entries(wrong)) {
      expect(await serve({ [name]: value }).catch(String)).to.include(`TypeError: The '${name}' option`);
    }
  });
});
