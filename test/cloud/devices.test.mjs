// What real devices do, against each store: the habits that a drop box allows, and leaving without the 226.
import { randomBytes } from 'node:crypto';
import { expect } from 'chai';
import { serve, until } from '../support/servers.mjs';
import { CLOUDS, digest, PART, rename } from './support/stores.mjs';

const send = async (client, line, data) => expect((await client.upload(line, data)).code, line).to.equal(226);
/** A free name has a random part. */
const plain = (path) => path.replace(/-[0-9a-f]{12}/, '-*');

/** Each starts with somebody else's `theirs.jpg` in the store. */
const HABITS = {
  'sends one name twice': {
    play: async (client) => {
      for (const data of ['first', 'second']) await send(client, 'STOR snap.jpg', data);
    },
    stored: { 'snap.jpg': 'second' },
    announced: ['/snap.jpg', '/snap.jpg'],
  },
  'sends a name that is taken, and checks its size': {
    play: async (client) => {
      await send(client, 'STOR theirs.jpg', 'mine');
      expect((await client.send('SIZE theirs.jpg')).text).to.equal('213 4');
    },
    stored: { 'theirs-*.jpg': 'mine' },
    announced: ['/theirs-*.jpg'],
  },
  'appends to a log, also from a later connection': {
    play: async (client, ftp) => {
      for (const line of ['a', 'b']) await send(client, 'APPE log', line);
      await send(await ftp.login(), 'APPE log', 'c');
    },
    stored: { log: 'abc' },
    announced: ['/log', '/log', '/log'],
  },
  'uploads under a temporary name, and renames': {
    play: async (client) => {
      for (const name of ['a.jpg', 'theirs.jpg']) {
        await send(client, `STOR ${name}.tmp`, 'mine');
        expect(await rename(client, `${name}.tmp`, name)).to.equal(250);
      }
    },
    stored: { 'a.jpg': 'mine', 'theirs-*.jpg': 'mine' },
    announced: ['/a.jpg', '/theirs-*.jpg'],
  },
  'lists first, and dates its file afterwards': {
    play: async (client) => {
      expect(await client.list('NLST')).to.deep.equal([]);
      await send(client, 'STOR a.jpg', 'mine');
      await client.must('MFMT 20200102030405 a.jpg', 213);
      expect(await client.list('NLST')).to.deep.equal(['a.jpg']);
    },
    stored: { 'a.jpg': 'mine' },
    announced: ['/a.jpg'],
  },
  'writes and deletes a probe': {
    play: async (client) => {
      await send(client, 'STOR probe', '');
      await client.must('DELE probe', 250);
    },
    stored: {},
    announced: ['/probe'],
  },
  'makes its folder every time, or never': {
    play: async (client) => {
      expect(await client.codes('MKD day', 'MKD day', 'CWD day')).to.deep.equal([257, 257, 250]);
      await send(client, 'STOR hour/a.jpg', 'mine');
    },
    stored: { 'day/': '', 'day/hour/': '', 'day/hour/a.jpg': 'mine' },
    announced: ['/day/hour/a.jpg'],
  },
  "tries for somebody else's file": {
    play: async (client) => {
      expect(await client.codes('SIZE theirs.jpg', 'DELE theirs.jpg')).to.deep.equal([550, 550]);
      expect((await client.download('RETR theirs.jpg')).code).to.equal(550);
      expect(await client.codes('RNFR theirs.jpg', 'RNTO mine.jpg')).to.not.include(250);
    },
    stored: {},
    announced: [],
  },
};

for (const [name, open] of Object.entries(CLOUDS)) {
  let cloud, announced;
  async function start({ permissions, afterUpload, ...options } = {}) {
    const account = { fs: cloud.createFs(), ...(permissions && { permissions }) };
    return serve({ account, afterUpload: (upload) => (announced.push(upload), afterUpload?.(upload)), ...options });
  }
  async function contents() {
    const keys = await cloud.keys();
    return Object.fromEntries(await Promise.all(keys.map(async (key) => [plain(key), String(await cloud.get(key))])));
  }
  const prepare = async () => {
    [cloud, announced] = [await open(), []];
    await cloud.put('theirs.jpg', 'not yours');
  };

  describe(`a drop box on ${name}`, () => {
    beforeEach(prepare);

    for (const [habit, { play, stored, announced: paths }] of Object.entries(HABITS)) {
      it(`serves a device that ${habit}`, async () => {
        const ftp = await start({ permissions: 'drop-box' });
        await play(await ftp.login(), ftp);
        expect(await contents()).to.deep.equal({ ...stored, 'theirs.jpg': 'not yours' });
        expect(announced.map(({ path }) => plain(path))).to.deep.equal(paths);
      });
    }

    it('answers for a file that the hook has taken away', async () => {
      const afterUpload = ({ path }) => new Promise((resolve) => cloud.createFs().unlink(path, resolve));
      const client = await (await start({ permissions: 'drop-box', afterUpload })).login();
      await send(client, 'STOR a.jpg', 'mine');
      expect(await client.codes('SIZE a.jpg', 'MFMT 20200102030405 a.jpg', 'DELE a.jpg')).to.deep.equal([
        213, 213, 250,
      ]);
      expect(await cloud.keys()).to.deep.equal(['theirs.jpg']);
    });

    it('appends to a file of several parts', async () => {
      const old = randomBytes(2 * PART + 1);
      await cloud.put('log', old);
      await send(await (await start({ permissions: 'drop-box' })).login(), 'APPE log', 'more');
      expect(digest(await cloud.get('log'))).to.equal(digest(Buffer.concat([old, Buffer.from('more')])));
    });

    it('keeps every file when 20 connections send one name at once', async () => {
      const ftp = await start({ permissions: 'drop-box' });
      const bodies = Array.from({ length: 20 }, (_, index) => `picture ${index}`);
      await Promise.all(bodies.map(async (body) => send(await ftp.login(), 'STOR day/snap.jpg', body)));
      const files = await Promise.all(announced.map(({ path }) => cloud.get(path.slice(1))));
      expect(files.map(String)).to.have.members(bodies);
    });

    it('fails the upload, and takes its retry, when another replica wins the name meanwhile', async () => {
      const [slow, quick] = await Promise.all(
        [0, 1].map(async () => (await start({ permissions: 'drop-box' })).login()),
      );
      const socket = await slow.begin('STOR snap.jpg');
      await send(quick, 'STOR snap.jpg', 'quick');
      socket.end('slow');
      expect((await slow.reply()).code).to.equal(450);
      await send(slow, 'STOR snap.jpg', 'slow');
      expect(await contents()).to.include({ 'snap.jpg': 'quick', 'snap-*.jpg': 'slow' });
    });
  });

  describe(`unconfirmed uploads on ${name}`, () => {
    beforeEach(prepare);

    /** The control connection goes before the data ends. Resolves when the server is done with the upload. */
    async function leave(ftp, path, data, finish = (socket) => socket.end()) {
      const ended = () => ftp.server.stats().uploads + ftp.server.stats().failedUploads;
      const before = ended();
      const client = await ftp.login();
      const socket = await client.begin(`STOR ${path}`);
      await new Promise((resolve) => socket.write(data, resolve));
      client.socket.resetAndDestroy();
      finish(socket);
      await until(() => ended() > before);
    }

    for (const size of [10, 2 * PART + 1]) {
      it(`stores a new file of ${size} bytes, and says that nobody has confirmed it`, async () => {
        const data = randomBytes(size);
        await leave(await start(), 'new', data);
        expect(announced.map(({ path, confirmed }) => [path, confirmed])).to.deep.equal([['/new', false]]);
        expect(digest(await cloud.get('new'))).to.equal(digest(data));
      });

      it(`keeps an old file from ${size} such bytes, and names the option`, async () => {
        const ftp = await start();
        await leave(ftp, 'theirs.jpg', randomBytes(size));
        expect([await contents(), announced]).to.deep.equal([{ 'theirs.jpg': 'not yours' }, []]);
        await until(() => ftp.logged(/unconfirmedUploads/).length > 0);
        if (cloud.openUploads) expect(await cloud.openUploads()).to.equal(0);
      });
    }

    it("replaces the old file under 'accept'", async () => {
      await leave(await start({ unconfirmedUploads: 'accept' }), 'theirs.jpg', 'mine');
      expect(await contents()).to.deep.equal({ 'theirs.jpg': 'mine' });
    });

    it("stores nothing under 'refuse', or when the data connection is reset", async () => {
      await leave(await start({ unconfirmedUploads: 'refuse' }), 'new', 'mine');
      await leave(await start(), 'new', 'mine', (socket) => socket.resetAndDestroy());
      expect([await cloud.keys(), announced]).to.deep.equal([['theirs.jpg'], []]);
    });

    it('lets the user try again without the permission to overwrite, once', async () => {
      const ftp = await start({ permissions: 'upload-only' });
      await leave(ftp, 'new', 'half');
      const client = await ftp.login();
      await send(client, 'STOR new', 'the whole');
      expect((await client.upload('STOR new', 'another')).code).to.equal(550);
      expect(await contents()).to.include({ new: 'the whole' });
    });

    it('stores it beside a taken name in a drop box', async () => {
      await leave(await start({ permissions: 'drop-box' }), 'theirs.jpg', 'mine');
      expect(await contents()).to.deep.equal({ 'theirs-*.jpg': 'mine', 'theirs.jpg': 'not yours' });
    });
  });
}
