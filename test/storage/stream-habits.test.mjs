// Write streams that open late, never or too late, and file systems that cannot append.
import { PassThrough, Readable, Writable } from 'node:stream';
import { expect } from 'chai';
import { FtpServer } from 'ftpd';
import { latch } from '../support/adapters.mjs';
import { launch, serve, until } from '../support/servers.mjs';

/** Each user's name chooses the function that makes a new `fs` object at the login. */
async function serveKinds(kinds, options) {
  const server = new FtpServer('127.0.0.1', { getRoot: () => '/', getInitialCwd: () => '/', ...options });
  server.on('client:connected', (connection) =>
    connection.on('command:user', (name, success) => {
      connection.once('command:pass', (password, logIn) => logIn(name, kinds[name]()));
      success();
    }),
  );
  const served = await launch(server);
  const as = async (name) => (await served.connect()).login(name);
  return { ...served, as, upload: async (name) => (await (await as(name)).upload('STOR a', 'bytes')).code };
}

/** Opens after the next of `delays`, and fails a write that comes sooner. */
const opening =
  (delays, onOpen = () => {}) =>
  () => ({
    createWriteStream() {
      let isOpen = false;
      const stream = new Writable({ write: (chunk, _, done) => done(isOpen ? null : new Error('no handle yet')) });
      setTimeout(() => stream.emit('open', (isOpen = true)), delays.shift());
      return stream.on('open', onOpen);
    },
  });

/** Never opens. Records whether each stream was written to before a short timer had run. */
const silent = (wasPrompt) => () => ({
  createWriteStream() {
    let isPrompt = true;
    setTimeout(() => (isPrompt = false), 900);
    return new Writable({ write: (chunk, _, done) => done(void wasPrompt.push(isPrompt)) });
  },
});

describe('a write stream, after a login through the events,', () => {
  it('is waited for once if it never opens, and for long once it is known to open, each kind by itself', async () => {
    const wasPrompt = [];
    const { upload } = await serveKinds({ opening: opening([50, 1300]), silent: silent(wasPrompt) });
    const codes = [];
    for (const name of ['silent', 'opening', 'silent', 'opening']) codes.push(await upload(name));
    expect([codes, wasPrompt]).to.deep.equal([Array(4).fill(226), [false, true]]);
  });

  it('is waited for the second time, if it was too slow the first', async () => {
    const opened = latch();
    const { upload } = await serveKinds({ slow: opening([1200, 1200], opened.open) });
    expect(await upload('slow')).to.equal(426);
    await opened;
    expect(await upload('slow')).to.equal(226);
  });

  it('is still waited for, if two were too slow at the same time', async () => {
    let opens = 0;
    const { upload } = await serveKinds({ slow: opening([1300, 1300, 200], () => opens++) });
    await Promise.all([upload('slow'), upload('slow')]);
    await until(() => opens === 2);
    expect(await upload('slow')).to.equal(226);
  });

  it('goes on working if it opens only at its first write', async () => {
    const lazy = () => ({
      createWriteStream() {
        const stream = new Writable({ write: (chunk, _, done) => done(void stream.emit('open')) });
        return stream;
      },
    });
    const { upload } = await serveKinds({ lazy });
    for (let count = 0; count < 4; count++) expect(await upload('lazy')).to.equal(226);
  });

  it('is given up at stallTimeout, if its kind opens and it does not', async () => {
    const { upload } = await serveKinds({ stuck: opening([0, 3000]) }, { stallTimeout: 300 });
    expect([await upload('stuck'), await upload('stuck')]).to.deep.equal([226, 426]);
  });

  it('is not waited for if the adapter has ftpFeatures, nor after a login through authenticate', async () => {
    const wasPrompt = [];
    await (await serveKinds({ a: () => ({ ...silent(wasPrompt)(), ftpFeatures: {} }) })).upload('a');
    await (await (await serve({ account: { fs: silent(wasPrompt)() } })).login()).upload('STOR a', 'x');
    expect(wasPrompt).to.deep.equal([true, true]);
  });
});

describe('a write stream', () => {
  it('may clear `pending` without any event', async () => {
    const createWriteStream = () => {
      const stream = new Writable({ write: (chunk, _, done) => done(stream.pending && new Error('too soon')) });
      setTimeout(() => (stream.pending = false), 30);
      return Object.assign(stream, { pending: true });
    };
    const client = await (await serve({ account: { fs: { createWriteStream } } })).login();
    expect((await client.upload('STOR a', 'x')).code).to.equal(226);
  });

  it('has an error after its finish logged, with what the client was told', async () => {
    const stream = new PassThrough();
    const { login, logs } = await serve({ account: { fs: { createWriteStream: () => stream } } });
    expect((await (await login()).upload('STOR a', 'x')).code).to.equal(226);
    stream.emit('error', new Error('507 Insufficient Storage'));
    const errors = logs.filter(({ level }) => level === 0).map(({ message }) => message);
    expect(errors).to.have.length(1);
    expect(errors[0]).to.match(/client was told that \/a is stored.*507/);
  });
});

describe('a file system that ignores the flag a', () => {
  function replacing(files, calls = []) {
    return () => ({
      stat: (path, done) => done(calls.push('stat') && null, { isDirectory: () => false, size: files.a.length }),
      createWriteStream() {
        files.a = '';
        const stream = new Writable({ write: (chunk, _, done) => done(void (files.a += chunk)) });
        setImmediate(() => stream.emit('open'));
        return stream;
      },
    });
  }

  it('fails the resume that shows it, and has later appends refused', async () => {
    const files = { a: 'abc' };
    const { as, logs } = await serveKinds({ user: replacing(files) });
    const client = await as('user');
    await client.must('SIZE a', 213);
    expect((await client.upload('APPE a', 'def')).code).to.equal(426);
    expect(logs.find(({ message }) => message.includes('append: false')).level).to.equal(0);
    expect([(await (await as('user')).upload('APPE a', 'ghi')).code, files.a]).to.deep.equal([502, 'def']);
  });

  it('gets no stat for an append that the client has not prepared with SIZE', async () => {
    const calls = [];
    const client = await (await serveKinds({ user: replacing({ a: 'abc' }, calls) })).as('user');
    expect([(await client.upload('APPE a', 'def')).code, calls]).to.deep.equal([226, []]);
  });

  it('is not what the server makes of a file that was taken away after the SIZE', async () => {
    const files = { a: 'abc' };
    const client = await (await serveKinds({ user: replacing(files) })).as('user');
    await client.must('SIZE a', 213);
    files.a = '';
    expect((await client.upload('APPE a', 'def')).code).to.equal(226);
  });
});

describe('createReadStream', () => {
  it('gets the path if there is no open, or if it refuses a null path', async () => {
    for (const open of [undefined, (path, flags, done) => done(null, 7)]) {
      const calls = [];
      const createReadStream = (...args) => calls.push(args) && Readable.from([args[0].slice(-1)]);
      const client = await (await serve({ account: { fs: { open, createReadStream } } })).login();
      expect(`${(await client.download('RETR a')).data}`).to.equal('a');
      expect(calls.map(([path, options]) => [path && 'path', options])).to.deep.equal(
        open
          ? [
              [null, { fd: 7 }],
              ['path', { fd: 7 }],
            ]
          : [['path', {}]],
      );
    }
  });

  it('is not called again with an fd that its failed stream may have closed', async () => {
    const [calls, destroyed] = [[], latch()];
    const createReadStream = (path) =>
      calls.push(path) &&
      new Readable({
        read() {
          this.destroy(new Error('bad sector'));
        },
      }).on('close', destroyed.open);
    const { login, server } = await serve({
      account: { fs: { open: (path, flags, done) => done(null, 7), createReadStream } },
    });
    expect((await (await login()).download('RETR a')).code).to.equal(451);
    await destroyed;
    await until(() => server.stats().failedDownloads === 1);
    expect(calls).to.deep.equal([null]);
  });
});
