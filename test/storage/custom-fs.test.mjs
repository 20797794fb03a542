import { EventEmitter } from 'node:events';
import fs from 'node:fs';
import { Readable, Writable } from 'node:stream';
import { expect } from 'chai';
import { createMemoryFileSystem } from 'ftpd/memory';
import { diskAdapter, errno, latch } from '../support/adapters.mjs';
import { withSlashes } from '../support/platform.mjs';
import { serve, serveLegacy, until } from '../support/servers.mjs';

const fileStats = (more) => ({ isDirectory: () => false, size: 1, mode: 0o644, mtime: new Date(0), ...more });
const loginTo = async (adapter, options) =>
  (await serveLegacy({ fs: adapter, getRoot: () => '/v', ...options })).login();

describe('a custom fs', () => {
  it('gets its methods called on itself, and 502 for those that are missing', async () => {
    const client = await loginTo({
      removed: false,
      unlink(path, done) {
        done(this.removed);
        done(new Error('a second answer'));
      },
    });
    expect(await client.codes('DELE a', 'RMD a', 'MKD a', 'SIZE a', 'NOOP')).to.deep.equal([250, 502, 502, 502, 200]);
    expect((await client.upload('STOR a', '')).code).to.equal(502);
    expect((await client.download('RETR a')).code).to.equal(502);
  });

  it('may throw, reject, or fail with anything, and the client never sees what', async () => {
    const client = await loginTo({
      unlink: () => JSON.parse('/srv/private'),
      rmdir: () => Promise.reject(new Error('/srv/private')),
      mkdir: (path, mode, done) => done({ where: '/srv/private' }),
      stat: (path, done) => done(null, undefined),
      readdir: (path, done) => done(null, 'not a list'),
    });
    for (const line of ['DELE a', 'RMD a', 'MKD a', 'CWD a', 'STAT a']) {
      expect((await client.send(line)).text).to.equal('550 The action was not taken.');
    }
  });

  it('is called by declared length, and an append never replaces the file', async () => {
    const stored = [];
    const adapter = {
      mkdir: (path, done) => done(null, stored.push(withSlashes(path))),
      writeFile: (path, data, done) => done(null, stored.push([withSlashes(path), `${data}`])),
      readFile: (path, done) => done(null, 'té'),
    };
    const client = await loginTo(adapter, { useWriteFile: true, useReadFile: true });
    expect(await client.code('MKD d')).to.equal(257);
    expect((await client.upload('STOR f', 'x')).code).to.equal(226);
    expect((await client.upload('APPE f', 'y')).code).to.equal(502);
    expect((await client.download('RETR f')).data.toString()).to.equal('té');
    expect(stored).to.deep.equal(['/v/d', ['/v/f', 'x']]);
  });

  it('may give its callbacks defaults, gets strings back, and is told off for promises', async () => {
    const adapter = {
      mkdir: (path, mode, done = () => {}) => done(mode !== 0o755),
      writeFile: (path, data, options, done = () => {}) => done(options.flag !== 'a'),
      readFile: (path, done) => done(null, 'text'),
      stat: async (path) => fileStats({ path }),
    };
    const setUp = (connection) =>
      connection.on('file:retr:contents', (file) => (file.data = file.data.replace('x', 's')));
    const client = await loginTo(adapter, { useWriteFile: true, useReadFile: true, setUp });
    expect([await client.codes('MKD d', 'CWD d'), (await client.upload('APPE f', '')).code]).to.deep.equal([
      [257, 502],
      226,
    ]);
    expect((await client.download('RETR f')).data.toString()).to.equal('test');
  });

  it('goes over to a stream past uploadMaxSlurpSize, still appending, or says 552', async () => {
    const calls = [];
    const options = { useWriteFile: true, uploadMaxSlurpSize: '4', files: { a: 'old ' } };
    const { login, read } = await serveLegacy({ fs: diskAdapter({}, calls), ...options });
    expect((await (await login()).upload('APPE a', 'and new')).code).to.equal(226);
    expect([read('a'), calls.map(([name]) => name)]).to.deep.equal(['old and new', ['createWriteStream']]);
    const client = await loginTo(diskAdapter({ createWriteStream: undefined }), options);
    expect((await client.upload('STOR a', 'too long')).code).to.equal(552);
  });

  it('may give loose stats, and names that end in a slash', async () => {
    const stats = {
      '/v/bare': { isDirectory: () => false },
      '/v/dir/': { isDirectory: () => true, mode: '755', size: '12', mtime: null },
      '/v/liar': fileStats({ mode: 0o40600, mtime: 86400000 }),
      '/v/text': fileStats({ mode: '33188', mtime: '2001-02-03T04:05:06Z' }),
    };
    const client = await loginTo({
      readdir: (path, done) => done(false, ['text', 'dir/', 'liar', 'bare']),
      stat: (path, done) => done(null, stats[withSlashes(path)]),
    });
    expect(await client.list('LIST')).to.deep.equal([
      '-rw-r--r-- 1 ftp ftp            0 Jan 01  1970 bare',
      'drwxr-xr-x 1 ftp ftp           12 Jan 01  1970 dir',
      '-rw------- 1 ftp ftp            1 Jan 02  1970 liar',
      '-rw-r--r-- 1 ftp ftp            1 Feb 03  2001 text',
    ]);
  });

  it('lists 20,000 entries through synchronous callbacks', async () => {
    const names = Array.from({ length: 20000 }, (_, index) => `f${(index * 7919) % 20000}`);
    const client = await loginTo({
      readdir: (path, done) => done(null, names),
      stat: (path, done) => done(null, fileStats()),
    });
    expect(await client.list('NLST')).to.deep.equal(names.toSorted((a, b) => a.localeCompare(b)));
  });

  for (const [maxStatsAtOnce, expected] of [
    [undefined, 5],
    [0, 5],
    ['2', 2],
  ]) {
    it(`has ${expected} stats in flight with maxStatsAtOnce ${maxStatsAtOnce}`, async () => {
      let [now, most] = [0, 0];
      const stat = (path, done) => {
        most = Math.max(most, ++now);
        setImmediate(() => done(null, fileStats({ size: now-- })));
      };
      await (
        await loginTo({ readdir: (path, done) => done(null, [...'abcdefghijkl']), stat }, { maxStatsAtOnce })
      ).list('LIST');
      expect(most).to.equal(expected);
    });
  }

  it('keeps an unreadable entry in a listing, drops a vanished one, and fails when all are unreadable', async () => {
    const errors = {
      '/v/gone': errno('ENOENT'),
      '/v/broken': errno('EIO'),
      '/v/down/a': 'timeout',
      '/v/down/b': 'timeout',
    };
    const client = await loginTo({
      readdir: (path, done) => done(null, withSlashes(path) === '/v/down' ? ['a', 'b'] : ['broken', 'fine', 'gone']),
      stat: (path, done) => done(errors[withSlashes(path)], fileStats()),
    });
    expect(await client.list('NLST')).to.deep.equal(['broken', 'fine']);
    expect((await client.list('MLSD'))[0]).to.equal('type=file; broken');
    expect((await client.download('LIST down')).code).to.equal(550);
  });

  it('needs only the least of a write stream, and gets 226 sent only after finish', async () => {
    const ended = latch();
    const stream = Object.assign(new EventEmitter(), {
      data: '',
      write: (chunk) => void (stream.data += chunk),
      end: ended.open,
    });
    const client = await loginTo({ createWriteStream: () => stream });
    (await client.begin('STOR a')).end('bytes');
    await ended;
    expect(await client.code('NOOP')).to.equal(200);
    stream.emit('finish');
    expect([(await client.reply()).code, stream.data]).to.deep.equal([226, 'bytes']);
  });

  it('needs only the least of a read stream, and has a resumed download skip bytes', async () => {
    const calls = [];
    const createReadStream = (...args) => {
      calls.push(args);
      const stream = Object.assign(new EventEmitter(), { destroy() {} });
      setImmediate(() => ['abc', Buffer.from('def')].map((chunk) => stream.emit('data', chunk)) && stream.emit('end'));
      return stream;
    };
    const client = await loginTo({
      open: (path, flags, done) => done(),
      createReadStream,
      close: () => calls.push('close'),
    });
    await client.must('REST 4', 350);
    expect(await client.download('RETR a')).to.deep.include({ code: 226, data: Buffer.from('ef') });
    expect(calls).to.deep.equal([[null, { fd: undefined }]]);
    await client.must('REST 7', 350);
    expect((await client.download('RETR a')).code).to.equal(554);
  });

  it('has an fd closed that no stream took, without waiting', async () => {
    const closedFd = latch();
    const client = await loginTo({
      open: (path, flags, done) => done(null, 'handle'),
      createReadStream() {},
      close: closedFd.open,
    });
    await client.passivePort();
    await client.must('RETR a', 150);
    expect([await client.code('ABOR'), (await client.reply()).code, await closedFd]).to.deep.equal([
      426,
      226,
      'handle',
    ]);
  });

  it('is asked for nothing that it has not opted in to', async () => {
    const { login, read } = await serveLegacy({
      fs: { ...fs },
      files: { a: 'old' },
      permissions: ['write', 'overwrite', 'chmod'],
      atomicUploads: true,
    });
    const client = await login();
    expect(await client.codes('MFMT 20200101000000 a', 'SITE CHMOD 600 a', 'REST 1')).to.deep.equal([502, 502, 350]);
    expect([(await client.upload('STOR a', 'new')).code, read('a')]).to.deep.equal([554, 'old']);
    expect((await client.send('FEAT')).text).not.to.include('MFMT');
  });

  it('is held back by a slow client, and holds a fast one back', async () => {
    const chunk = Buffer.alloc(65536);
    let produced = 0;
    const source = new Readable({ read: () => source.push(chunk, (produced += chunk.length) && undefined) });
    const stuck = new Writable({ write() {} });
    let connection;
    const adapter = {
      open: (path, flags, done) => done(),
      createReadStream: () => source,
      createWriteStream: () => stuck,
    };
    const client = await loginTo(adapter, { setUp: (c) => (connection = c) });

    await client.begin('RETR endless');
    await until(() => source.isPaused() && connection.dataSocket.writableLength > 0);
    expect(produced).to.be.below(32e6);
    expect([await client.code('ABOR'), (await client.reply()).code, source.destroyed]).to.deep.equal([426, 226, true]);

    const data = await client.begin('STOR a');
    data.write(Buffer.alloc(64e6));
    await until(() => stuck.writableLength > 0 && connection.dataSocket.isPaused());
    expect(connection.dataSocket.bytesRead).to.be.below(8e6);
    expect([await client.code('ABOR'), stuck.destroyed, stuck.writableEnded]).to.deep.equal([426, true, false]);
  });

  it('has a failure to clean up after an atomic write reported', async () => {
    const createWriteStream = () => new Writable({ destroy: (reason, done) => done(new Error('parts are left')) });
    const { login, logged } = await serve({
      account: { fs: { createWriteStream, ftpFeatures: { atomicWrites: true } } },
    });
    const client = await login();
    await client.begin('STOR a');
    expect([await client.code('ABOR'), logged(/Cleaning up.*parts are left/).length]).to.deep.equal([426, 1]);
  });

  it('works when written as azure-storage-fs is: object fds, no close, and append throws', async () => {
    class BlobFs {
      blobs = new Map();
      open(pathname, flags, done) {
        Promise.resolve().then(() => done(this.blobs.has(pathname) ? null : errno('ENOENT'), { flags, pathname }));
      }
      createReadStream(pathname, { fd }) {
        return Readable.from([this.blobs.get(fd.pathname)]);
      }
      createWriteStream(pathname, { flags }) {
        if (flags !== 'w') throw errno('ENOSYS');
        const parts = [];
        return new Writable({
          write: (part, _, done) => done(void parts.push(part)),
          final: (done) => done(void this.blobs.set(pathname, Buffer.concat(parts))),
        });
      }
      readdir(pathname, done) {
        done(
          null,
          [...this.blobs.keys()].map((key) => key.slice(pathname.length)),
        );
      }
      stat(pathname, done) {
        done(null, { isDirectory: () => false, mode: 6, mtime: new Date(0), size: this.blobs.get(pathname).length });
      }
    }
    const client = await loginTo(new BlobFs());
    expect((await client.upload('STOR a', 'blob')).code).to.equal(226);
    expect((await client.upload('APPE a', 'more')).code).to.equal(502);
    expect((await client.download('RETR a')).data.toString()).to.equal('blob');
    expect(await client.list('LIST')).to.deep.equal(['-------rw- 1 ftp ftp            4 Jan 01  1970 a']);
  });
});

describe('ftpd/memory', () => {
  for (const atomicUploads of [false, true]) {
    it(`stores, resumes, appends and dates files, with atomicUploads ${atomicUploads}`, async () => {
      const memory = createMemoryFileSystem({ 'in/seed': 'seed', empty: null });
      const client = await (await serve({ account: { fs: memory }, atomicUploads })).login();
      await client.upload('STOR a', '0123456789');
      await client.must('REST 3', 350);
      await client.upload('STOR a', 'abc');
      await client.upload('APPE a', '!');
      await client.must('MFMT 20200102030405 a', 213);
      expect([memory.readFileSync('/a', 'utf8'), memory.statSync('/a').mtime.toISOString()]).to.deep.equal([
        '012abc!',
        '2020-01-02T03:04:05.000Z',
      ]);
      await client.must('REST 1', 350);
      expect((await client.download('RETR in/seed')).data.toString()).to.equal('eed');
      expect(memory.readdirSync('/').sort()).to.deep.equal(['a', 'empty', 'in']);
    });
  }

  it('keeps the old file when an atomic upload breaks', async () => {
    const memory = createMemoryFileSystem({ a: 'old' });
    const client = await (await serve({ account: { fs: memory }, atomicUploads: true })).login();
    (await client.begin('STOR a')).write('new');
    expect(await client.code('ABOR')).to.equal(426);
    expect([memory.readdirSync('/'), memory.readFileSync('/a', 'utf8')]).to.deep.equal([['a'], 'old']);
  });

  it('passes no opt-in on to a wrapper that spreads it', () => {
    expect({ ...createMemoryFileSystem() })
      .to.include.keys('stat')
      .and.not.include.keys('ftpFeatures');
  });
});
