import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { Readable, Writable } from 'node:stream';
import { deflateSync, inflateSync } from 'node:zlib';
import { expect } from 'chai';
import { diskAdapter, errno, latch } from '../support/adapters.mjs';
import { IS_WINDOWS, itOnPosix } from '../support/platform.mjs';
import { startServerProcess } from '../support/processes.mjs';
import { RawClient, readAll } from '../support/raw-client.mjs';
import { scratchFolder, serve, until } from '../support/servers.mjs';

const HUGE = Buffer.alloc(32 << 20);

/** Records every sign of success or failure that an application gets. */
async function watched(options) {
  const served = await serve(options);
  const signs = [];
  for (const event of ['ftp:upload', 'ftp:download']) served.server.on(event, () => signs.push(event));
  served.server.on('client:connected', (connection) => {
    for (const event of ['file:stor', 'file:retr']) connection.on(event, (state) => signs.push(state));
  });
  const sizeOf = (name) => fs.statSync(path.join(served.root, name), { throwIfNoEntry: false })?.size;
  return { ...served, signs, sizeOf, client: await served.login() };
}

describe('transfers', () => {
  for (const size of [0, 1, 128 << 10, (1 << 20) + 1, 9_000_001]) {
    it(`move ${size} bytes both ways, unchanged in any TYPE`, async () => {
      const { client, root } = await watched();
      const data = randomBytes(size);
      expect((await client.upload('STOR a', data)).code).to.equal(226);
      expect(fs.readFileSync(path.join(root, 'a')).equals(data)).to.equal(true);
      expect((await client.send('SIZE a')).text).to.equal(`213 ${size}`);
      expect((await client.download('RETR a')).data.equals(data)).to.equal(true);
    });
  }

  it('take the data connection before the command, or only after the 150', async () => {
    const { client, read } = await watched();
    const early = await client.openData();
    await once(early.end('early'), 'finish');
    expect([await client.code('STOR a'), (await client.reply()).code]).to.deep.equal([150, 226]);
    const port = await client.passivePort();
    await client.must('STOR b', 150);
    (await client.dialData(port)).end('late');
    expect([(await client.reply()).code, read('a'), read('b')]).to.deep.equal([226, 'early', 'late']);
    expect(await client.code('RETR a')).to.equal(425);
  });

  for (const host of ['127.0.0.1', '::1']) {
    it(`work passively and actively over ${host}`, async function () {
      // Containers often have no IPv6.
      const hasIpv6 = Object.values(os.networkInterfaces())
        .flat()
        .some(({ address }) => address === '::1');
      if (host === '::1' && !hasIpv6) this.skip();
      const { login } = await serve({ bind: hasIpv6 ? '::' : host, files: { a: 'A' } });
      const client = await login({ host });
      expect((await client.download('RETR a')).data.toString()).to.equal('A');
      const { connection } = await client.listenForData(host);
      await client.must('RETR a', 150);
      expect([(await readAll(await connection)).toString(), (await client.reply()).code]).to.deep.equal(['A', 226]);
      expect(await client.codes('EPSV 3', 'EPSV ALL', 'PASV', 'PORT 127,0,0,1,200,1', 'EPSV')).to.deep.equal([
        522, 200, 503, 503, 229,
      ]);
    });
  }

  it('resume in both directions, once', async () => {
    const { client, read } = await watched({ files: { a: '0123456789' } });
    await client.must('REST 7', 350);
    expect((await client.download('RETR a')).data.toString()).to.equal('789');
    expect((await client.download('RETR a')).data.length).to.equal(10);
    await client.must('REST 4', 350);
    expect([(await client.upload('STOR a', 'xy')).code, read('a')]).to.deep.equal([226, '0123xy']);
    await client.must('REST 7', 350);
    expect([(await client.upload('STOR a', 'z')).code, read('a')]).to.deep.equal([554, '0123xy']);
    await client.must('REST 7', 350);
    expect((await client.download('RETR a')).code).to.equal(554);
  });

  it('forget the offset of a transfer that was refused', async () => {
    const { client, read } = await watched({ files: { a: '0123456789' }, deniedCommands: ['APPE'] });
    for (const refused of [Buffer.from('STOR caf\xe9', 'latin1'), 'APPE a', 'STOR missing/a']) {
      await client.must('REST 2', 350);
      expect((await client.upload(refused, '')).code).to.be.above(500);
      expect([(await client.upload('STOR a', 'new')).code, read('a')]).to.deep.equal([226, 'new']);
    }
  });

  it('pick a new name for STOU', async () => {
    const { client, read } = await watched({ files: { 'a.jpg': 'old' } });
    const name = /^150 FILE: (a-\w+\.jpg)$/.exec((await client.upload('STOU a.jpg', 'new')).first.text)[1];
    expect([read('a.jpg'), read(name)]).to.deep.equal(['old', 'new']);
    expect((await client.upload('STOU', '')).code).to.equal(226);
  });

  itOnPosix('mark only the last part of a name for STOU, and keep its extension', async () => {
    const [outer, inner] = ['o'.repeat(200), 'i'.repeat(100)];
    const files = { [`${outer}/${inner}`]: null, 'v1.0': null };
    const { client, read } = await watched({ files, backslashAsSeparator: true });
    for (const [suggestion, expected] of [
      [`${outer}\\${inner}\\a.jpg`, `${outer}/${inner}/a-*.jpg`],
      ['v1.0\\a', 'v1.0/a-*'],
      ['a.jpg\\/', 'a-*.jpg'],
      ['a\u2028.jpg', 'a\u2028-*.jpg'],
    ]) {
      const [, name] = (await client.upload(`STOU ${suggestion}`, 'new')).text.split('FILE: ');
      expect([name.replace(/-[0-9a-f]{12}/, '-*'), read(name)]).to.deep.equal([expected, 'new']);
    }
  });

  it('convert line ends in TYPE A when asked to, across any split', async () => {
    const { client, read, sizeOf } = await watched({ convertLineEndings: true });
    const data = await client.begin('STOR a');
    data.write('one\r');
    await until(() => sizeOf('a') === 3);
    data.end('\ntwo\rx\r\n\r');
    expect([(await client.reply()).code, read('a')]).to.deep.equal([226, 'one\ntwo\rx\n\r']);
    expect((await client.download('RETR a')).data.toString()).to.equal('one\r\ntwo\rx\r\n\r');
    await client.must('TYPE I', 200);
    expect((await client.download('RETR a')).data.toString()).to.equal('one\ntwo\rx\n\r');
  });

  it('compress in MODE Z, and refuse a broken or oversized stream', async () => {
    const { client } = await watched({ maxInflatedSize: 5_000_000 });
    const data = Buffer.concat([randomBytes(2_000_000), Buffer.alloc(2_000_000)]);
    expect(await client.codes('MODE Z', 'OPTS MODE Z LEVEL 1')).to.deep.equal([200, 200]);
    expect((await client.upload('STOR a', deflateSync(data))).code).to.equal(226);
    expect(inflateSync((await client.download('RETR a')).data).equals(data)).to.equal(true);
    expect(inflateSync((await client.download('NLST')).data).toString()).to.equal('a\r\n');
    expect((await client.upload('STOR empty', deflateSync(''))).code).to.equal(226);
    for (const bad of [
      deflateSync(data).subarray(0, -9),
      'not zlib',
      Buffer.concat([deflateSync('a'), deflateSync('b')]),
    ]) {
      expect((await client.upload('STOR b', bad)).code).to.equal(451);
    }
    expect((await client.upload('STOR c', deflateSync(HUGE))).code).to.equal(552);
  });

  for (const [name, bytes] of Object.entries({
    plain: 'ABOR\r\n',
    'behind IP and Synch': '\xff\xf4\xff\xf2ABOR\r\n',
    "without Synch's urgent byte": '\xff\xf4\xffABOR\r\n',
    'without its urgent line feed': 'ABOR\r',
  })) {
    it(`stop at ABOR ${name}`, async () => {
      const { client, signs } = await watched({ files: { huge: HUGE } });
      for (const line of ['RETR huge', 'STOR a']) {
        await client.begin(line);
        client.socket.write(bytes, 'latin1');
        expect([(await client.reply()).code, (await client.reply()).code]).to.deep.equal([426, 226]);
      }
      expect(await client.codes('ABOR', 'NOOP')).to.deep.equal([226, 200]);
      expect(signs).to.deep.equal(['open', 'error', 'open', 'error']);
    });
  }

  it('run from a script that half-closes', async () => {
    const { connect, read } = await watched();
    const [client, lender] = [await connect(), await (await connect()).login()];
    const { port, connection } = await lender.listenForData();
    client.socket.end(`USER a\nPASS secret\nEPRT |1|127.0.0.1|${port}|\nSTOR a\nNOOP\nSIZE a\nQUIT\n`);
    (await connection).end('scripted');
    expect([await client.remainingCodes(), read('a')]).to.deep.equal([
      [331, 230, 200, 150, 226, 200, 213, 221],
      'scripted',
    ]);
  });

  it('answer NOOP and STAT meanwhile, and finish before QUIT', async () => {
    const { client, read, sizeOf } = await watched();
    const data = await client.begin('STOR a');
    data.write('abc');
    await until(() => sizeOf('a') === 3);
    client.socket.write('NOOP\r\n'.repeat(1000));
    for (let count = 0; count < 1000; count++) expect((await client.reply()).code).to.equal(200);
    expect((await client.send('STAT')).text).to.match(/^211 Transfer in progress/);
    client.write('PWD\r\nQUIT');
    data.end('def');
    expect([await client.remainingCodes(), read('a')]).to.deep.equal([[226, 257, 221], 'abcdef']);
  });
});

describe('a broken transfer', () => {
  it('gets 426 when the reset comes together with the last bytes', async () => {
    const { client, signs } = await watched();
    for (let round = 0; round < 20; round++) {
      const data = await client.begin('STOR a');
      data.write(Buffer.alloc(1000 * round));
      data.resetAndDestroy();
      expect((await client.reply()).code).to.equal(426);
    }
    expect(signs).not.to.include.members(['close']);
  });

  it('gets 426 when the client drops a download', async () => {
    const { client, signs } = await watched({ files: { huge: HUGE } });
    (await client.begin('RETR huge')).destroy();
    expect([(await client.reply()).code, signs]).to.deep.equal([426, ['open', 'error']]);
  });

  it('replaces no protected file when basic-ftp abandons it, which sends QUIT first', async () => {
    const { basicFtp, signs, names, read } = await watched({ atomicUploads: true, files: { a: 'old' } });
    const client = await basicFtp();
    const source = new Readable({ read() {} });
    source.push('fragment');
    const uploading = client.uploadFrom(source, 'a').catch(() => {});
    await until(() => source.readableDidRead && names().length === 2);
    client.close();
    await uploading;
    await until(() => signs.length > 1);
    expect([signs, names(), read('a')]).to.deep.equal([['open', 'error'], ['a'], 'old']);
  });

  for (const [name, account] of Object.entries({ 'the disk': {}, 'a custom fs': { fs: diskAdapter() } })) {
    it(`leaves a file on ${name} untouched while there is no data connection`, async () => {
      const root = scratchFolder({ a: 'old' });
      const client = await (await serve({ account: { ...account, root }, dataConnectionTimeout: 50 })).login();
      for (const line of ['STOR a', 'STOR b']) {
        await client.passivePort();
        expect([await client.code(line), (await client.reply()).code]).to.deep.equal([150, 425]);
      }
      await client.must('PORT 127,0,0,1,4,1', 200);
      expect([await client.code('STOR a'), (await client.reply()).code]).to.deep.equal([150, 425]);
      expect([fs.readdirSync(root), fs.readFileSync(path.join(root, 'a'), 'utf8')]).to.deep.equal([['a'], 'old']);
    });
  }

  for (const [step, code, expected] of [
    ['write', 'ENOSPC', 452],
    ['write', 'EDQUOT', 552],
    ['final', 'EIO', 451],
    ['construct', 'EACCES', 550],
  ]) {
    it(`gets ${expected} for ${code} in a stream's ${step}`, async () => {
      const createWriteStream = () =>
        new Writable({ write: (chunk, _, done) => done(), [step]: (...args) => args.at(-1)(errno(code)) });
      const { client, signs } = await watched({ account: { fs: { createWriteStream } } });
      expect((await client.upload('STOR a', 'data')).code).to.equal(expected);
      expect(signs.filter((sign) => sign !== 'open')).to.deep.equal(['error']);
      expect(await client.code('NOOP')).to.equal(200);
    });
  }

  it('gets 451 when a read stream fails or closes early', async () => {
    for (const error of [errno('EIO'), undefined]) {
      const stream = new Readable({
        read: () => (stream.readableDidRead ? stream.destroy(error) : setImmediate(() => stream.push('some'))),
      });
      const { client, signs } = await watched({
        account: { fs: { open: (p, f, done) => done(), createReadStream: () => stream } },
      });
      expect([(await client.download('RETR a')).code, signs]).to.deep.equal([451, ['open', 'error']]);
    }
  });

  it('gets 451 when the file shrinks under a download', async () => {
    const { client, root } = await watched({ files: { huge: HUGE } });
    const data = await client.begin('RETR huge');
    fs.truncateSync(path.join(root, 'huge'));
    await readAll(data);
    expect((await client.reply()).code).to.equal(451);
  });

  itOnPosix('gets 552 when the real disk takes only part of a write', async () => {
    const { port } = await startServerProcess(scratchFolder(), '{}', { wrapper: 'ulimit -f 8' });
    const client = await (await RawClient.connect(port)).login();
    expect((await client.upload('STOR a', Buffer.alloc(20_000))).code).to.equal(552);
  });
});

describe('atomicUploads', () => {
  it('hides the upload until it is whole, and keeps the mode of the old file', async () => {
    const { client, login, names, read, root } = await watched({
      atomicUploads: true,
      fsyncUploads: true,
      files: { a: 'old' },
    });
    fs.chmodSync(path.join(root, 'a'), 0o600);
    const data = await client.begin('STOR a');
    await until(() => names().length === 2);
    const other = await login();
    expect([await other.list('NLST -a'), read('a')]).to.deep.equal([['a'], 'old']);
    expect(await other.codes(`SIZE ${names()[0]}`, `DELE ${names()[0]}`)).to.deep.equal([550, 550]);
    data.end('newer');
    expect([(await client.reply()).code, names(), read('a')]).to.deep.equal([226, ['a'], 'newer']);
    if (!IS_WINDOWS) expect(fs.statSync(path.join(root, 'a')).mode & 0o777).to.equal(0o600);
  });

  it('cleans up after a broken upload or resume, and resumes and appends', async () => {
    const { client, names, read } = await watched({ atomicUploads: true, files: { a: 'old' } });
    for (const offset of [0, 1]) {
      await client.must(`REST ${offset}`, 350);
      (await client.begin('STOR a')).resetAndDestroy();
      expect([(await client.reply()).code, names(), read('a')]).to.deep.equal([426, ['a'], 'old']);
    }
    await client.must('REST 1', 350);
    await client.upload('STOR a', 'n');
    await client.upload('APPE a', 'e');
    expect([names(), read('a')]).to.deep.equal([['a'], 'one']);
  });

  it('leaves the old file whole when the process is killed', async () => {
    const root = scratchFolder({ a: 'old' });
    const { port, child, exited } = await startServerProcess(root, '{ atomicUploads: true }');
    (await (await (await RawClient.connect(port)).login()).begin('STOR a')).write('partial');
    await until(() => fs.readdirSync(root).some((name) => fs.statSync(path.join(root, name)).size === 7));
    child.kill('SIGKILL');
    await exited;
    expect(fs.readFileSync(path.join(root, 'a'), 'utf8')).to.equal('old');
  });
});

describe('fsyncUploads', () => {
  it('holds the 226 until the file is flushed, and fails with the flush', async () => {
    const { client } = await watched({ fsyncUploads: true });
    const { fsync } = fs;
    const flushing = latch();
    fs.fsync = (fd, done) => flushing.open(done);
    try {
      (await client.begin('STOR a')).end('data');
      const done = await flushing;
      expect(await client.code('NOOP')).to.equal(200);
      done(errno('EIO'));
      expect((await client.reply()).code).to.equal(451);
    } finally {
      fs.fsync = fsync;
    }
  });
});
