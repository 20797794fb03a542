// What devices send that the standards do not foresee, and whose meaning is plain.
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import iconv from 'iconv-lite';
import { certificate } from '../support/certificates.mjs';
import { itOnPosix } from '../support/platform.mjs';
import { dial, readAll } from '../support/raw-client.mjs';
import { freeRange, serve, serveLegacy, until } from '../support/servers.mjs';

const latin1 = (text) => Buffer.from(text, 'latin1');

describe('TLS without PROT', () => {
  async function withoutProt(options) {
    const served = await serve({ tlsOptions: await certificate(), files: { a: 'A' }, ...options });
    const client = options?.implicitTls ? await served.login({ implicitTls: {} }) : await served.loginTls();
    client.protectsData = false;
    return { ...served, client };
  }

  for (const implicitTls of [false, true]) {
    it(`takes and sends clear data, with implicitTls ${implicitTls}`, async () => {
      const { client, read } = await withoutProt({ implicitTls });
      expect([await client.list('NLST'), `${(await client.download('RETR a')).data}`]).to.deep.equal([['a'], 'A']);
      for (const data of ['clear', '', '\x16', '\x16\x03\x01', '\x16\x03\x01 not a hello', 'x'.repeat(3e6)]) {
        expect([(await client.upload('STOR b', data)).code, read('b') === data]).to.deep.equal([226, true]);
      }
      const { connection } = await client.listenForData();
      await client.must('RETR a', 150);
      expect([`${await readAll(await connection)}`, (await client.reply()).code]).to.deep.equal(['A', 226]);
    });
  }

  it('gives clear data 521 under requireDataTls, and touches no file', async () => {
    const { client, read } = await withoutProt({ requireDataTls: true });
    expect([(await client.upload('STOR a', 'clear')).code, read('a')]).to.deep.equal([521, 'A']);
    expect(await client.download('RETR a')).to.deep.include({ code: 521, data: Buffer.alloc(0) });
  });

  for (const mechanism of ['TLS', 'SSL']) {
    it(`works for a client that encrypts after AUTH ${mechanism}, even if it starts only after the 150`, async () => {
      const { connect, read } = await serve({
        tlsOptions: await certificate(),
        files: { a: 'A' },
        requireDataTls: true,
      });
      for (const line of ['RETR a', 'STOR b']) {
        const client = await connect();
        await client.must(`AUTH ${mechanism}`, 234);
        await (await client.startTls()).login();
        const raw = await dial(await client.passivePort());
        await client.must(line, 150);
        const socket = client.protect(raw);
        if (line === 'STOR b') socket.end('B');
        expect([`${await readAll(socket)}`, (await client.reply()).code]).to.deep.equal([
          line === 'RETR a' ? 'A' : '',
          226,
        ]);
      }
      expect(read('b')).to.equal('B');
    });
  }

  it('never falls back to clear data once the client has encrypted, or has sent PROT P', async () => {
    for (const showIt of [(client) => client.download('NLST'), (client) => client.send('PROT P')]) {
      const { client, read } = await withoutProt();
      await showIt(Object.assign(client, { protectsData: true }));
      client.protectsData = false;
      expect([(await client.upload('STOR a', 'clear, and long enough')).code, read('a')]).to.deep.equal([425, 'A']);
    }
  });
});

describe('old TLS', () => {
  const OLD = { minVersion: 'TLSv1', ciphers: 'DEFAULT@SECLEVEL=0' };

  for (const maxVersion of ['TLSv1', 'TLSv1.1']) {
    it(`(${maxVersion}) is refused with a remedy in the log, which works`, async () => {
      const strict = await serve({ tlsOptions: await certificate() });
      expect(await strict.loginTls({ ...OLD, maxVersion }).catch(() => 'refused')).to.equal('refused');
      await until(() => strict.logged(/minVersion: 'TLSv1' and ciphers: 'DEFAULT@SECLEVEL=0'/).length === 1);
      const client = await (
        await serve({ tlsOptions: { ...(await certificate()), ...OLD } })
      ).loginTls({ ...OLD, maxVersion });
      expect([client.socket.getProtocol(), (await client.upload('STOR a', 'x')).code]).to.deep.equal([maxVersion, 226]);
    });
  }

  it('is named as the remedy when a TLS 1.3 client does not resume its session', async () => {
    const { loginTls, logged } = await serve({ tlsOptions: await certificate(), requireTlsSessionReuse: true });
    const client = await loginTls();
    client.session = undefined;
    expect([(await client.download('LIST')).code, logged(/maxVersion: 'TLSv1.2'/).length]).to.deep.equal([522, 1]);
  });
});

describe('names that are not UTF-8', () => {
  it('are read as Windows-1252, with a warning, and that client can list and fetch them', async () => {
    const { login, names, logged } = await serve({ files: { '日本.txt': 'J' } });
    const client = await login();
    for (const name of ['B\xfcro.pdf', '\x80\x81.txt'])
      expect((await client.upload(latin1(`STOR ${name}`), 'x')).code).to.equal(226);
    expect([names(), logged(/encoding option/).length]).to.deep.equal([['Büro.pdf', '€\x81.txt', '日本.txt'], 1]);
    const listed = (await client.download('NLST')).data.toString('latin1').split('\r\n').slice(0, -1);
    expect(listed).to.include('B\xfcro.pdf').and.have.length(3);
    for (const name of listed) expect((await client.download(latin1(`RETR ${name}`))).code, name).to.equal(226);
    expect(await (await login()).list('NLST')).to.include('Büro.pdf');
  });

  describe('with the byte 0xFF', () => {
    const plain = (line) => iconv.encode(line, 'windows-1251');
    const doubled = (line) => plain(line.replaceAll('я', 'яя'));

    it('are undoubled for a client that follows Telnet, and doubled in its replies', async () => {
      const { login, names } = await serve({ encoding: 'windows-1251' });
      const client = Object.assign(await login(), { encoding: 'latin1' });
      for (const name of ['моя.txt', 'синяя.txt']) await client.upload(doubled(`STOR ${name}`), 'x');
      expect((await client.send(doubled('MKD я'))).text).to.include('"/\xff\xff"');
      expect(names()).to.deep.equal(['моя.txt', 'синяя.txt', 'я']);
    });

    it('keep a pair once the client has sent a single one', async () => {
      const { login, names } = await serve({ encoding: 'windows-1251' });
      const client = await login();
      for (const name of ['моя.txt', 'синяя.txt']) await client.upload(plain(`STOR ${name}`), 'x');
      expect(names()).to.deep.equal(['моя.txt', 'синяя.txt']);
    });

    it('keep a pair where only that name exists', async () => {
      const { login } = await serve({ encoding: 'windows-1251', files: { 'синяя.txt': 'blue' } });
      for (const spell of [plain, doubled]) {
        expect(`${(await (await login()).download(spell('RETR синяя.txt'))).data}`).to.equal('blue');
      }
    });
  });
});

describe('a client that means well', () => {
  const files = { 'out/a.csv': 'A', 'out/sub': null, f: '' };

  it('gets 550 for the SIZE of a folder', async () => {
    expect(await (await (await serve({ files })).login()).codes('SIZE out', 'SIZE /', 'MDTM out')).to.deep.equal([
      550, 550, 213,
    ]);
  });

  it('gets names from NLST that it can fetch, except after a login through the events', async () => {
    const [client, legacy] = [await (await serve({ files })).login(), await (await serveLegacy({ files })).login()];
    const expected = {
      out: 'out/a.csv',
      'out/': 'out/a.csv',
      '/out': '/out/a.csv',
      'out/a.csv': 'out/a.csv',
      'ou*': 'out/a.csv',
    };
    for (const [argument, name] of Object.entries(expected)) {
      expect([(await client.list(`NLST ${argument}`))[0], (await legacy.list(`NLST ${argument}`))[0]]).to.deep.equal([
        name,
        'a.csv',
      ]);
    }
    expect([await client.list('NLST .'), await client.list('NLST /')]).to.deep.equal([
      ['f', 'out'],
      ['/f', '/out'],
    ]);
  });

  for (const [line, time] of Object.entries({
    'MDTM 20200102030405 a b': '03:04:05',
    'MDTM 20200102040405+60 a b': '03:04:05',
    'SITE UTIME 20200102030405 a b': '03:04:05',
    'SITE UTIME 202001020304 a b': '03:04:00',
    'SITE UTIME a b 20190101000000 20200102030405 20180101000000 UTC': '03:04:05',
  })) {
    it(`sets a time with ${line}, where MFMT could`, async () => {
      const { login, root } = await serve({ permissions: 'upload-only' });
      const client = await login();
      await client.upload('STOR a b', '');
      expect(await client.code(line)).to.equal(213);
      expect(fs.statSync(path.join(root, 'a b')).mtime.toISOString()).to.equal(`2020-01-02T${time}.000Z`);
      for (const [options, code] of [
        [{ permissions: 'read-only' }, 550],
        [{ deniedCommands: ['MFMT'] }, 502],
      ]) {
        expect(await (await (await serve({ files: { 'a b': '' }, ...options })).login()).code(line)).to.equal(code);
      }
    });
  }

  it('still gets the time of a file whose name starts like one', async () => {
    const client = await (await serve({ files: { '20200102030405 f': '', f: '' } })).login();
    expect((await client.send('MDTM 20200102030405 f')).text).to.match(/^213 \d{14}$/);
  });

  it('gets to its first folder with CWD ~, unless a folder has that name', async () => {
    const client = await (await serve({ files, account: { cwd: 'out' } })).login();
    const reached = [];
    for (const line of ['CWD /', 'CWD ~', 'CWD ~/sub', 'MKD ~', 'CWD ~'])
      reached.push(/"(.*)"/.exec((await client.send(line)).text)[1]);
    expect(reached).to.deep.equal(['/', '/out', '/out/sub', '/out/sub/~', '/out/sub/~']);
  });

  for (const stray of ['\r', '\0', '\0\r\0']) {
    it(`may end its lines in ${JSON.stringify(`${stray}\r\n`)}`, async () => {
      const { connect, names } = await serve();
      const lines = ['USER a', 'PASS secret', 'MKD d', 'NOOP'].map((line) => line + stray);
      expect([await (await connect()).codes(...lines), names()]).to.deep.equal([[331, 230, 257, 200], ['d']]);
    });
  }

  it('gets the codes that it expects for ALLO, OPTS and AUTH', async () => {
    const client = await (await serve()).login();
    expect(await client.codes('ALLO 100', 'OPTS foo', 'OPTS UTF8 OFF', 'AUTH GSSAPI')).to.deep.equal([
      200, 501, 200, 504,
    ]);
  });

  it('has its backslashes explained in the log, or taken for separators', async function () {
    if (process.platform === 'win32') this.skip();
    const literal = await serve({ files: { in: null } });
    await (await literal.login()).upload('STOR \\in\\a.jpg', 'x');
    expect([literal.names(), literal.logged(/backslashAsSeparator/).length]).to.deep.equal([['\\in\\a.jpg', 'in'], 1]);
    const { login, names } = await serve({ files: { in: null }, backslashAsSeparator: true, deniedPaths: ['in\\no'] });
    const client = await login();
    for (const name of ['\\in\\a.jpg', '..\\..\\b', 'in\\no']) await client.upload(`STOR ${name}`, 'x');
    expect([names(), names('in'), await client.list('NLST in\\*.jpg')]).to.deep.equal([
      ['b', 'in'],
      ['a.jpg'],
      ['in/a.jpg'],
    ]);
  });
});

describe('active mode through a firewall', () => {
  // On Windows, Node cannot bind two sockets to one port.
  itOnPosix('dials from activeSourcePort, for several clients at once', async () => {
    const { pasvPortRangeStart: activeSourcePort } = await freeRange(1);
    const { login } = await serve({ activeSourcePort });
    const sockets = [];
    for (const client of [await login(), await login()]) {
      const { connection } = await client.listenForData();
      await client.must('STOU', 150);
      sockets.push(await connection);
    }
    expect(sockets.map(({ remotePort }) => remotePort)).to.deep.equal([activeSourcePort, activeSourcePort]);
  });

  it('dials the control connection, never the named address, with ignoreActiveAddress', async () => {
    const { login } = await serve({ ignoreActiveAddress: true, allowForeignDataAddress: true, files: { a: 'A' } });
    const client = await login();
    const { listener, port } = await client.listenForData();
    for (const line of [`PORT 127,0,0,9,${port >> 8},${port & 255}`, `EPRT |1|127.0.0.9|${port}|`]) {
      const dialled = once(listener, 'connection');
      expect(await client.codes(line, 'RETR a')).to.deep.equal([200, 150]);
      expect([`${await readAll((await dialled)[0])}`, (await client.reply()).code]).to.deep.equal(['A', 226]);
    }
  });
});
