import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { RefusalError } from 'ftpd';
import { latch } from '../support/adapters.mjs';
import { scratchFolder, serve, serveLegacy, until } from '../support/servers.mjs';
import { STORAGES } from '../support/storages.mjs';

/** A hook that waits to be let go, and then reads its file. */
async function withHeldHook(storage, options) {
  const store = STORAGES[storage]({ other: 'other' });
  const [called, released] = [latch(), latch()];
  const seen = [];
  const afterUpload = async ({ path }) => {
    called.open();
    await released;
    seen.push(store.read(path));
  };
  const served = await serve({ account: store.account, afterUpload, ...options });
  const [first, second] = [await served.login(), await served.login()];
  (await first.begin('STOR snap.jpg')).end('first');
  await called;
  /** Lets the hook go once the server has had the second client's line for a while. */
  const releaseAfter = async (line) => {
    await until(() => served.logged(new RegExp(`command: ${line}`)).length >= (line.startsWith('STOR') ? 2 : 1));
    for (let count = 0; count < 20; count++) await (await served.login()).send('SIZE other');
    released.open();
  };
  return { ...served, ...store, first, second, seen, releaseAfter };
}

describe("afterUpload's file", () => {
  for (const storage of Object.keys(STORAGES)) {
    for (const atomicUploads of [false, true]) {
      it(`is not replaced by a second upload, which waits, in ${storage} with atomicUploads ${atomicUploads}`, async () => {
        const { first, second, seen, releaseAfter } = await withHeldHook(storage, { atomicUploads });
        const uploading = second.upload('STOR snap.jpg', 'second');
        await releaseAfter('STOR');
        expect([(await first.reply()).code, (await uploading).code, seen]).to.deep.equal([
          226,
          226,
          ['first', 'second'],
        ]);
      });
    }
  }

  it('is not replaced by a rename until the hook is done', async () => {
    const { second, seen, releaseAfter } = await withHeldHook('the disk');
    const codes = second.codes('RNFR other', 'RNTO snap.jpg');
    await releaseAfter('RNTO');
    expect([await codes, seen]).to.deep.equal([[350, 250], ['first']]);
  });

  it('may be fetched and deleted over FTP by the hook itself', async () => {
    let fetched;
    const afterUpload = async ({ path }) => {
      const worker = await served.login();
      fetched = [`${(await worker.download(`RETR ${path}`)).data}`, await worker.code(`DELE ${path}`)];
    };
    const served = await serve({ afterUpload });
    expect([(await (await served.login()).upload('STOR a', 'abc')).code, fetched]).to.deep.equal([226, ['abc', 250]]);
  });

  for (const atomicUploads of [false, true]) {
    it(`is its own among many overlapping uploads, with atomicUploads ${atomicUploads}`, async () => {
      const seen = [];
      const afterUpload = async ({ storagePath, connection }) =>
        seen.push((await fs.promises.readFile(storagePath, 'utf8')) === connection.username.repeat(50_000));
      const { connect } = await serve({ afterUpload, atomicUploads });
      const send = async (name) => (await (await connect()).login(name)).upload('STOR snap.jpg', name.repeat(50_000));
      const replies = await Promise.all(Array.from({ length: 20 }, (_, index) => send(`camera${index}`)));
      expect([replies.map(({ code }) => code), seen]).to.deep.equal([Array(20).fill(226), Array(20).fill(true)]);
    });
  }

  it('frees the name for a waiting upload-only client by moving it', async () => {
    const afterUpload = ({ storagePath }) => fs.promises.unlink(storagePath);
    const { login } = await serve({ afterUpload, permissions: 'upload-only' });
    const replies = await Promise.all([1, 2, 3, 4].map(async () => (await login()).upload('STOR snap.jpg', 'x')));
    expect(replies.map(({ code }) => code)).to.deep.equal([226, 226, 226, 226]);
  });

  for (const storage of ['the disk', 'memory']) {
    it(`gives way to the old file again if the hook rejects, with atomicUploads in ${storage}`, async () => {
      const { account, contents, read, remove } = STORAGES[storage]({ a: 'old' });
      const afterUpload = () => {
        const data = read('a');
        if (data === 'moved') remove('a');
        if (data !== 'good') throw new Error('no');
      };
      const client = await (await serve({ account, afterUpload, atomicUploads: true, partialNames: true })).login();
      for (const data of ['bad', 'moved']) {
        expect([(await client.upload('STOR a', data)).code, contents()]).to.deep.equal([451, { a: 'old' }]);
      }
      await client.upload('STOR a.tmp', 'bad');
      expect([await client.codes('RNFR a.tmp', 'RNTO a'), contents()]).to.deep.equal([
        [350, 451],
        { a: 'old', 'a.tmp': 'bad' },
      ]);
      await client.send('DELE a.tmp');
      expect([(await client.upload('STOR a', 'good')).code, contents()]).to.deep.equal([226, { a: 'good' }]);
    });
  }
});

describe('partialNames', () => {
  async function announcing(options) {
    const announced = [];
    const afterUpload = ({ path, bytes, confirmed }) => announced.push([path, bytes, confirmed]);
    const served = await serve({ afterUpload, ...options });
    const events = [];
    served.server.on('ftp:upload', ({ path }) => events.push(path));
    return { ...served, announced, events, client: await served.login() };
  }

  it('are off by default', async () => {
    const { client, events } = await announcing();
    await client.upload('STOR a.part', 'x');
    await client.codes('RNFR a.part', 'RNTO a');
    expect(events).to.deep.equal(['/a.part']);
  });

  for (const name of ['a.tmp', 'a.jpg.PART', 'a.jpg.partial', 'a.jpg.filepart']) {
    it(`announce ${name} once, under its final name, from whichever connection`, async () => {
      const { client, login, announced, events, logged } = await announcing({ partialNames: true });
      await client.upload(`STOR ${name}`, 'abc');
      await client.upload(`APPE ${name}`, 'de');
      await (await login()).codes(`RNFR ${name}`, 'RNTO b.tmp', 'RNFR b.tmp', 'RNTO a.jpg', 'RNFR a.jpg', 'RNTO b.jpg');
      await client.send('USER again');
      expect([announced, events, logged(/not renamed/)]).to.deep.equal([[['/a.jpg', 5, true]], ['/a.jpg'], []]);
    });
  }

  it('may be globs, on an account too, and do not take a folder for an upload', async () => {
    const { client, events } = await announcing({ account: { partialNames: ['~*', '/staging/*'] } });
    await client.codes('MKD staging', 'MKD ~folder');
    for (const name of ['~a', 'staging/b', 'c.tmp', '~folder/d']) await client.upload(`STOR ${name}`, 'x');
    await client.codes('RNFR ~a', 'RNTO a', 'RNFR staging/b', 'RNTO b', 'RNFR ~folder', 'RNTO folder');
    expect(events).to.deep.equal(['/c.tmp', '/~folder/d', '/a', '/b']);
  });

  it('make the rename wait for afterUpload, and undo it for a second try if that rejects', async () => {
    const calls = [];
    const afterUpload = () => new Promise((resolve, reject) => calls.push({ resolve, reject }));
    const { client, names } = await announcing({ partialNames: true, afterUpload });
    await client.upload('STOR a.tmp', 'x');
    for (const [answer, code, left] of [
      ['reject', 451, 'a.tmp'],
      ['resolve', 250, 'a'],
    ]) {
      client.write('RNFR a.tmp\r\nRNTO a');
      await client.reply();
      await until(() => calls.length > 0);
      expect([client.replies, names()]).to.deep.equal([[], ['a']]);
      calls.pop()[answer](new Error('no'));
      expect([(await client.reply()).code, names()]).to.deep.equal([code, [left]]);
    }
  });

  it('make a shutdown wait for the hook of a rename whose client has gone', async () => {
    const called = latch();
    const { client, server, events } = await announcing({
      partialNames: true,
      afterUpload: () => new Promise(called.open),
    });
    await client.upload('STOR a.tmp', 'x');
    client.write('RNFR a.tmp\r\nRNTO a');
    const finishHook = await called;
    client.raw.resetAndDestroy();
    await once(server, 'ftp:disconnect');
    setImmediate(() => setImmediate(finishHook));
    await server.shutdown();
    expect(events).to.deep.equal(['/a']);
  });

  it('log a file that is never renamed, and keep it', async () => {
    const { client, logged, names, server, events } = await announcing({ partialNames: true });
    for (const name of ['kept.tmp', 'deleted.tmp']) await client.upload(`STOR ${name}`, 'x');
    const gone = once(server, 'ftp:disconnect');
    await client.codes('DELE deleted.tmp', 'QUIT');
    await gone;
    expect([logged(/not renamed/).map((line) => line.split(' ')[0]), names(), events]).to.deep.equal([
      ['/kept.tmp'],
      ['kept.tmp'],
      [],
    ]);
  });
});

describe('afterRename', () => {
  it('is awaited, and its rejection gives 451', async () => {
    const seen = [];
    const afterRename = async ({ from, path }) => {
      await new Promise(setImmediate);
      if (seen.push([from.path, path]) > 1) throw new Error('no');
    };
    const client = await (await serve({ files: { a: '' }, afterRename })).login();
    expect(await client.codes('RNFR a', 'RNTO b', 'RNFR b', 'RNTO c')).to.deep.equal([350, 250, 350, 451]);
    expect(seen[0]).to.deep.equal(['/a', '/b']);
  });
});

describe('a RefusalError', () => {
  const throwing =
    (...args) =>
    () =>
      Promise.reject(new RefusalError(...args));

  for (const [reason, code] of Object.entries({ denied: 550, 'over-quota': 552, 'bad-name': 553, busy: 450 })) {
    it(`for ${reason} gives ${code} from any hook, leaves no file and is no error of the server`, async () => {
      for (const hook of ['authorize', 'maxUploadSize', 'afterUpload']) {
        for (const start of [serve, serveLegacy]) {
          const { login, names, errors } = await start({ [hook]: throwing(reason, 'Not\r\ntoday') });
          const { text } = await (await login()).upload('STOR a', 'x');
          expect([text, names(), errors], hook).to.deep.equal([`${code} Not??today`, [], []]);
        }
      }
    });
  }

  it('words a refused login, and takes no other reason', async () => {
    const client = await (await serve({ authenticate: throwing('denied', 'Account expired') })).connect();
    await client.send('USER a');
    expect((await client.send('PASS b')).text).to.equal('530 Account expired');
    expect(() => new RefusalError('quota')).to.throw('over-quota');
  });
});

describe('maxUploadSize', () => {
  it('may be 0, which costs no old file', async () => {
    const { login, read } = await serve({ maxUploadSize: 0, files: { a: 'old' } });
    const client = await login();
    expect([(await client.upload('STOR a', 'x')).code, read('a')]).to.deep.equal([552, 'old']);
    expect([(await client.upload('STOR empty', '')).code, read('empty')]).to.deep.equal([226, '']);
  });

  it('may be a function, which is asked at each upload', async () => {
    let left = 5;
    const asked = [];
    const maxUploadSize = async ({ path, connection }) => asked.push(`${connection.username} ${path}`) && left;
    const client = await (
      await serve({ account: { maxUploadSize }, afterUpload: ({ bytes }) => (left -= bytes) })
    ).login();
    const codes = [];
    for (const data of ['abc', 'abc', 'ab']) codes.push((await client.upload(`STOR ${codes.length}`, data)).code);
    for (left of [-3, undefined]) codes.push((await client.upload('STOR z', 'x')).code);
    expect([codes, asked[0]]).to.deep.equal([[226, 552, 226, 552, 451], 'user /0']);
  });
});

describe('createRoot', () => {
  it('makes a missing root, on the disk and in a custom fs', async () => {
    for (const storage of Object.keys(STORAGES)) {
      const { account, contents } = STORAGES[storage]();
      const root = path.join(account.root ?? '/', 'users/ann');
      const { login, logs } = await serve({ account: { ...account, root }, createRoot: true });
      const [client] = await Promise.all([login(), login()]);
      await client.upload('STOR a', 'x');
      expect([contents(), logs.filter(({ level }) => level === 0)]).to.deep.equal([{ 'users/ann/a': 'x' }, []]);
    }
  });

  it('ends the login if it cannot', async () => {
    const root = path.join(scratchFolder({ file: '' }), 'file/below');
    const { connect, logged } = await serve({ account: { root, createRoot: true } });
    expect([await (await connect()).codes('USER a', 'PASS secret'), logged(/Creating the root/).length]).to.deep.equal([
      [331, 421],
      1,
    ]);
  });
});

describe('connection.account', () => {
  it('is the object that authenticate returned, until the client logs out', async () => {
    const account = { root: scratchFolder(), plan: 'gold' };
    const { login, server } = await serve({ authenticate: () => account });
    const client = await login();
    expect(server.connections()[0].account).to.equal(account);
    await client.send('REIN');
    expect(server.connections()[0].account).to.equal(undefined);
  });

  it("stays the program's own if it has assigned one", async () => {
    const root = scratchFolder();
    const { login, server } = await serve({
      authenticate: ({ connection }) => Object.assign(connection, { account: 'mine' }) && { root },
    });
    await login();
    expect(server.connections()[0].account).to.equal('mine');
  });
});

describe('ftp:progress', () => {
  it('tells of a running transfer in either direction', async () => {
    const { login, server } = await serve({ files: { big: Buffer.alloc(32 << 20) } });
    const client = await login();
    const socket = await client.begin('STOR a');
    socket.write('abc');
    expect((await once(server, 'ftp:progress'))[0]).to.include({ direction: 'upload', path: '/a', bytes: 3 });
    socket.end();
    await client.reply();
    const reported = once(server, 'ftp:progress');
    await client.download('RETR big');
    const [{ direction, bytes }] = await reported;
    expect([direction, bytes > 0 && bytes < 32 << 20]).to.deep.equal(['download', true]);
  });
});
