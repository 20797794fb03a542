// What happens to a file when a second request, or a failure, meets its upload.
import { once } from 'node:events';
import { expect } from 'chai';
import { createInbox } from 'ftpd/inbox';
import { latch } from '../support/adapters.mjs';
import { readAll } from '../support/raw-client.mjs';
import { serve, until } from '../support/servers.mjs';
import { STORAGES } from '../support/storages.mjs';

async function open(storage, { files, account, ...options } = {}) {
  const store = STORAGES[storage](files);
  const served = await serve({ account: { ...store.account, ...account }, ...options });
  const { server } = served;
  const announced = [];
  server.on('ftp:upload', ({ path, confirmed }) => announced.push([path, confirmed]));
  const settled = () => until(() => server.stats().activeTransfers === 0);
  /** Sends the first bytes and drops the control connection. Gives the data socket. */
  const orphan = async (client, line, data) => {
    const socket = await client.begin(line);
    socket.write(data);
    await once(server, 'ftp:progress');
    client.raw.resetAndDestroy();
    await once(server, 'ftp:disconnect');
    return socket;
  };
  const abandon = (...args) => orphan(...args).then((socket) => socket.end() && settled());
  const breakOff = async (client, line, data) => {
    const socket = await client.begin(line);
    socket.write(data);
    await once(server, 'ftp:progress');
    socket.resetAndDestroy();
    expect((await client.reply()).code).to.equal(426);
  };
  return { ...served, ...store, announced, settled, orphan, abandon, breakOff };
}

const DROP_BOX = { permissions: 'drop-box' };
const failing = () => Promise.reject(new Error('queue is down'));

for (const storage of Object.keys(STORAGES)) {
  describe(`a drop box in ${storage}`, () => {
    it('keeps an unconfirmed picture that follows its own probe', async () => {
      const { login, abandon, contents } = await open(storage, DROP_BOX);
      const client = await login();
      await client.upload('STOR a.jpg', '');
      await abandon(client, 'STOR a.jpg', 'picture');
      expect(contents()).to.deep.equal({ 'a.jpg': 'picture' });
    });

    it('is left with one of the two files when the hook rejects a replacement', async () => {
      let calls = 0;
      const { login, contents } = await open(storage, { ...DROP_BOX, afterUpload: () => calls++ > 0 && failing() });
      const client = await login();
      await client.upload('STOR a', 'one');
      expect((await client.upload('STOR a', 'two')).code).to.equal(451);
      expect(contents()).to.be.deep.oneOf([{ a: 'one' }, { a: 'two' }]);
    });

    it('does not send a connection what another appends during its download', async () => {
      const { login } = await open(storage, DROP_BOX);
      const [first, second] = [await login(), await login()];
      await first.upload('STOR log', 'mine;');
      const port = await first.passivePort();
      await first.must('RETR log', 150);
      await second.upload('APPE log', 'secret');
      expect('mine;').to.include(`${await readAll(await first.dialData(port))}`);
    });

    it("lets a partial file be finished after a broken append, and after a stranger's", async () => {
      const { login, breakOff, announced } = await open(storage, DROP_BOX);
      const client = await login();
      await client.upload('STOR p.tmp', 'a');
      await breakOff(client, 'APPE p.tmp', 'b');
      await client.upload('APPE p.tmp', 'c');
      await (await login()).upload('APPE p.tmp', 'stranger');
      expect([await client.codes('RNFR p.tmp', 'RNTO p'), announced]).to.deep.equal([[350, 250], [['/p', true]]]);
    });

    it('does not take for its own what another user stores through another fs object', async () => {
      const { account, remove, contents } = STORAGES[storage]();
      const copy = () => account.fs && Object.create(account.fs);
      const { connect } = await serve({ ...DROP_BOX, authenticate: () => ({ ...account, fs: copy() }) });
      const [first, second] = [await (await connect()).login('one'), await (await connect()).login('two')];
      await first.upload('STOR d', 'first');
      await first.send('MFMT 20200101000000 d');
      remove('d');
      await second.upload('STOR d', 'other');
      expect([(await first.download('RETR d')).code, await first.code('DELE d'), contents()]).to.deep.equal([
        550,
        250,
        { d: 'other' },
      ]);
    });
  });
}

describe('a name that another process takes during an upload into a drop box', () => {
  for (const [storage, code, stored] of [
    ['the disk', 226, ['theirs', 'mine']],
    ['memory', 226, ['theirs', 'mine']],
    ['an object store', 450, ['theirs']],
    ['a custom fs with atomicWrites', 450, ['theirs']],
  ]) {
    it(`gives ${code} in ${storage}, and keeps that file`, async () => {
      const { login, write, contents } = await open(storage, { ...DROP_BOX, atomicUploads: true });
      const client = await login();
      const socket = await client.begin('STOR a');
      await until(() => code === 450 || Object.keys(contents()).length === 1);
      write('a', 'theirs');
      socket.end('mine');
      expect([(await client.reply()).code, Object.values(contents())]).to.deep.equal([code, stored]);
    });
  }
});

describe('a rename from a partial name', () => {
  it('waits for an upload whose client has gone, and is refused while one is running', async () => {
    const { login, orphan, announced, contents } = await open('the disk', { partialNames: true });
    const renamer = await login();
    await (await login()).begin('STOR live.tmp');
    expect(await renamer.codes('RNFR live.tmp', 'RNTO live')).to.deep.equal([350, 450]);
    const socket = await orphan(await login(), 'STOR v.tmp', 'first half,');
    await renamer.send('RNFR v.tmp');
    const renamed = renamer.code('RNTO v');
    await (await login()).send('NOOP');
    socket.end('second half');
    expect([await renamed, announced, contents().v]).to.deep.equal([250, [['/v', false]], 'first half,second half']);
  });

  it("brings a drop box's own older file back if the hook rejects", async () => {
    let calls = 0;
    const { login, contents } = await open('the disk', { ...DROP_BOX, afterUpload: () => calls++ > 0 && failing() });
    const client = await login();
    await client.upload('STOR a', 'old');
    await client.upload('STOR a.tmp', 'new');
    expect([await client.codes('RNFR a.tmp', 'RNTO a'), contents()]).to.deep.equal([
      [350, 451],
      { a: 'old', 'a.tmp': 'new' },
    ]);
  });

  it('is announced though afterRename rejects, and frees the name though a hook hangs', async () => {
    for (const [hooks, expected] of [
      [{ afterRename: failing }, 2],
      [{ afterUpload: ({ bytes }) => bytes === 1 && latch(), stallTimeout: 500 }, 1],
    ]) {
      const { login, announced } = await open('the disk', { partialNames: true, ...hooks });
      const client = await login();
      await client.upload('STOR a.tmp', 'x');
      expect(await client.codes('RNFR a.tmp', 'RNTO a')).to.deep.equal([350, 451]);
      expect([(await client.upload('STOR a', 'again')).code, announced.length]).to.deep.equal([226, expected]);
    }
  });
});

describe('an unconfirmed upload', () => {
  it('stays in the place of its earlier fragment though the hook fails', async () => {
    const { login, abandon, contents } = await open('the disk', { permissions: 'upload-only', afterUpload: failing });
    for (const data of ['frag', 'the whole']) await abandon(await login(), 'STOR a', data);
    expect(contents()).to.deep.equal({ a: 'the whole' });
  });

  for (const options of [{ permissions: 'upload-only' }, { authorize: ({ operation }) => operation !== 'overwrite' }]) {
    it(`can be sent again after a broken append too, with ${Object.keys(options)}`, async () => {
      const { login, abandon, breakOff, contents } = await open('the disk', options);
      await abandon(await login(), 'STOR a', 'frag');
      const client = await login();
      await breakOff(client, 'APPE a', 'ment');
      expect([(await client.upload('STOR a', 'whole')).code, contents()]).to.deep.equal([226, { a: 'whole' }]);
    });
  }

  it('is what a script leaves that sends QUIT ahead and dies after the 150', async () => {
    const { login, settled, contents, server } = await open('the disk', { atomicUploads: true, files: { a: 'old' } });
    const client = await login();
    const socket = await client.begin('STOR a\r\nQUIT');
    const control = server.connections()[0].socket;
    client.socket.destroy();
    await until(() => control.readableEnded);
    socket.end('fragment');
    await settled();
    expect(contents()).to.deep.equal({ a: 'old' });
  });

  it('is how a file counts for a retry if its client has left during the hook', async () => {
    const called = latch();
    let isFirst = true;
    const afterUpload = () => isFirst && !(isFirst = false) && new Promise(called.open);
    const { login, server } = await open('the disk', { permissions: 'upload-only', afterUpload });
    const client = await login();
    (await client.begin('STOR a')).end('data');
    const finishHook = await called;
    client.raw.resetAndDestroy();
    await once(server, 'ftp:disconnect');
    finishHook();
    expect((await (await login()).upload('STOR a', 'data')).code).to.equal(226);
  });
});

describe('appends to one file', () => {
  it('do not wait for each other, with afterUpload too', async () => {
    const { login, contents } = await open('the disk', { afterUpload() {} });
    const first = await login();
    const socket = await first.begin('APPE log');
    expect((await (await login()).upload('APPE log', 'second;')).code).to.equal(226);
    socket.end('first;');
    expect([(await first.reply()).code, contents()]).to.deep.equal([226, { log: 'second;first;' }]);
  });
});

describe('an inbox', () => {
  it('takes a name that the client has first tried to enter, and gives 451 if the handler fails its stream', async () => {
    const fs = createInbox(({ path, stream }) => void (path === '/bad' && stream.destroy(new Error('no'))));
    const client = await (await serve({ account: { fs } })).login();
    await client.codes('CWD a.jpg', 'CWD /');
    expect([(await client.upload('STOR a.jpg', 'x')).code, (await client.upload('STOR bad', 'x')).code]).to.deep.equal([
      226, 451,
    ]);
  });
});
