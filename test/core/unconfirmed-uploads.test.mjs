import { once } from 'node:events';
import { expect } from 'chai';
import { latch } from '../support/adapters.mjs';
import { certificate } from '../support/certificates.mjs';
import { closed, dial } from '../support/raw-client.mjs';
import { serve, until } from '../support/servers.mjs';
import { STORAGES } from '../support/storages.mjs';

const WAYS_TO_LEAVE = {
  closes: (client) => client.socket.destroy(),
  resets: (client) => client.raw.resetAndDestroy(),
  'sends QUIT and closes': (client) => client.socket.end('QUIT\r\n'),
};

/** A server that records every sign of an upload's end that an application gets. */
async function watched({ storage = 'the disk', files, account, ...options } = {}) {
  const store = STORAGES[storage](files);
  const signs = [];
  const served = await serve({
    account: { ...store.account, ...account },
    afterUpload: ({ path, confirmed }) => signs.push(`hook ${path} ${confirmed}`),
    ...options,
  });
  const { server } = served;
  server.on('ftp:upload', ({ confirmed }) => signs.push(`event ${confirmed}`));
  server.on('client:connected', (connection) =>
    connection.on('file:stor', (state) => state === 'open' || signs.push(state)),
  );
  const settled = () => until(() => server.stats().activeTransfers === 0);

  /** The control connection goes in the middle of the data, and the server has noticed before the data ends. */
  const abandon = async (line, data, { leave = WAYS_TO_LEAVE.resets, client } = {}) => {
    client ??= await served.login();
    const socket = await client.begin(line);
    const control = server.connections().at(-1).socket;
    socket.write(data.slice(0, 1));
    await once(server, 'ftp:progress');
    leave(client);
    await until(() => control.destroyed || control.readableEnded);
    socket.resume().end(data.slice(1));
    await settled();
  };
  return { ...served, ...store, signs, settled, abandon };
}

const UNCONFIRMED = ['hook /a false', 'close', 'event false'];

describe('an upload whose client leaves without its answer', () => {
  for (const storage of Object.keys(STORAGES)) {
    for (const [way, leave] of Object.entries(WAYS_TO_LEAVE)) {
      it(`is stored in ${storage} and announced as unconfirmed, if the client ${way}`, async () => {
        for (const options of [{}, { permissions: 'upload-only' }, { atomicUploads: true }, { useWriteFile: true }]) {
          if (options.useWriteFile && storage === 'a custom fs with atomicWrites') continue;
          const { abandon, contents, signs, server } = await watched({ storage, ...options });
          await abandon('STOR a', 'whole', { leave });
          expect([contents(), signs], JSON.stringify(options)).to.deep.equal([{ a: 'whole' }, UNCONFIRMED]);
          expect(server.stats()).to.include({ uploads: 1, failedUploads: 0 });
        }
      });
    }
  }

  for (const maxVersion of ['TLSv1.2', 'TLSv1.3']) {
    it(`is stored over ${maxVersion}`, async () => {
      const { abandon, loginTls, contents, signs } = await watched({ tlsOptions: await certificate() });
      await abandon('STOR a', 'whole', { client: await loginTls({ maxVersion }) });
      expect([contents(), signs]).to.deep.equal([{ a: 'whole' }, UNCONFIRMED]);
    });
  }

  it('may be an append, a resume or a STOU', async () => {
    const { abandon, login, contents } = await watched({ atomicUploads: true, files: { a: 'one ' } });
    await abandon('APPE a', 'two ');
    const client = await login();
    await client.must('REST 8', 350);
    await abandon('STOR a', 'three', { client });
    await abandon('STOU b', 'unique');
    expect(Object.values(contents())).to.deep.equal(['one two three', 'unique']);
  });

  it('is stored whole, every time, when the client closes everything at once as ffmpeg does', async () => {
    const { login, contents, settled, server } = await watched({ permissions: 'upload-only' });
    const video = 'x'.repeat(788_000);
    for (let count = 0; count < 10; count++) {
      const client = await login();
      const socket = await client.begin(`STOR ${count}`);
      socket.end(video, () => [socket, client.socket].forEach((each) => each.destroy()));
    }
    await settled();
    expect([Object.values(contents()).map(({ length }) => length), server.stats().uploads]).to.deep.equal([
      Array(10).fill(video.length),
      10,
    ]);
  });

  it('is stored though the client has not even waited for the 150', async () => {
    const asked = latch();
    const { login, contents, signs, settled, server } = await watched({ authorize: () => new Promise(asked.open) });
    const client = await login();
    (await client.openData()).end('hasty');
    client.write('STOR a');
    const allow = await asked;
    client.raw.resetAndDestroy();
    await once(server, 'ftp:disconnect');
    allow(true);
    await settled();
    expect([contents(), signs]).to.deep.equal([{ a: 'hasty' }, UNCONFIRMED]);
  });

  it('empties no file if the client had gone before it began, and sends nothing', async () => {
    const { login, contents, settled, server } = await watched({ files: { a: 'old' } });
    const client = await login();
    const port = await client.passivePort();
    await client.must('STOR a', 150);
    client.raw.resetAndDestroy();
    await once(server, 'ftp:disconnect');
    (await dial(port)).end();
    await settled();
    expect([contents(), server.stats().uploads]).to.deep.equal([{ a: 'old' }, 0]);
  });

  it('is read to its end during a shutdown', async () => {
    const { login, server, contents, signs } = await watched();
    const client = await login();
    const socket = await client.begin('STOR a');
    const stopped = server.shutdown();
    client.raw.resetAndDestroy();
    await once(server, 'ftp:disconnect');
    socket.end('whole');
    await stopped;
    expect([contents(), signs]).to.deep.equal([{ a: 'whole' }, UNCONFIRMED]);
  });

  it('is broken if its data falls silent, or is reset', async () => {
    for (const goOn of [() => {}, (socket) => socket.resetAndDestroy()]) {
      const { login, server, contents, signs, settled } = await watched({
        permissions: 'upload-only',
        dataConnectionTimeout: 300,
      });
      const client = await login();
      const socket = await client.begin('STOR a');
      client.raw.resetAndDestroy();
      await once(server, 'ftp:disconnect');
      goOn(socket);
      await settled();
      expect([contents(), signs]).to.deep.equal([{}, ['error']]);
    }
  });

  it('is broken if it is the program that closes the connection', async () => {
    const { login, server, signs, settled } = await watched();
    const socket = await (await login()).begin('STOR a');
    server.connections()[0].socket.destroy();
    await closed(socket);
    await settled();
    expect(signs).to.deep.equal(['error']);
  });

  it('still lets listeners ask the socket for its address', async () => {
    const { abandon, server } = await watched();
    let address;
    server.on('ftp:upload', ({ connection }) => (address = connection.socket.remoteAddress));
    await abandon('STOR a', 'whole');
    expect(address).to.equal('127.0.0.1');
  });

  it('is kept when afterUpload rejects, since nobody will send it again', async () => {
    const afterUpload = () => Promise.reject(new Error('queue is down'));
    const { abandon, contents, logged } = await watched({ permissions: 'upload-only', afterUpload });
    await abandon('STOR a', 'whole');
    expect([contents(), logged(/upload of \/a by user failed: queue is down/).length]).to.deep.equal([
      { a: 'whole' },
      1,
    ]);
  });

  it('leaves room for the client to come back, but cannot pile up past the limits', async () => {
    const { login, connect, server } = await watched({ maxConnectionsPerAddress: 1 });
    for (const name of 'ab') {
      const client = await login();
      await client.begin(`STOR ${name}`);
      client.raw.resetAndDestroy();
      await once(server, 'ftp:disconnect');
    }
    expect((await connect()).greeting.code).to.equal(421);
  });
});

describe('unconfirmedUploads', () => {
  const PROTECTED = [
    { atomicUploads: true },
    { atomicUploads: true, storage: 'memory' },
    { storage: 'an object store' },
    { storage: 'a custom fs with atomicWrites' },
  ];
  for (const options of PROTECTED) {
    it(`by default keeps an old file, and names itself, with ${JSON.stringify(options)}`, async () => {
      const { abandon, contents, signs, logs } = await watched({ ...options, files: { a: 'old' } });
      await abandon('STOR a', 'newer');
      expect([contents(), signs]).to.deep.equal([{ a: 'old' }, ['error']]);
      expect(logs.filter(({ message }) => /\/a .*unconfirmedUploads/.test(message))).to.have.nested.property(
        '0.level',
        1,
      );
    });

    it(`replaces it when set to accept, with ${JSON.stringify(options)}`, async () => {
      const { abandon, contents } = await watched({ ...options, files: { a: 'old' }, unconfirmedUploads: 'accept' });
      await abandon('STOR a', 'newer');
      expect(contents()).to.deep.equal({ a: 'newer' });
    });
  }

  it('makes such an upload a broken one when set to refuse', async () => {
    const { abandon, contents, signs } = await watched({ permissions: 'upload-only', unconfirmedUploads: 'refuse' });
    await abandon('STOR a', 'whole');
    expect([contents(), signs]).to.deep.equal([{}, ['error']]);
  });
});

describe('the retry of an unconfirmed upload', () => {
  for (const storage of Object.keys(STORAGES)) {
    it(`needs no overwrite in ${storage}, for the same user only, and once`, async () => {
      const { abandon, login, connect, contents } = await watched({ storage, permissions: 'upload-only' });
      await abandon('STOR a', 'frag');
      expect((await (await (await connect()).login('other')).upload('STOR a', 'theirs')).code).to.equal(550);
      const client = await login();
      expect([
        (await client.upload('STOR a', 'whole')).code,
        (await client.upload('STOR a', 'more')).code,
      ]).to.deep.equal([226, 550]);
      expect(contents()).to.deep.equal({ a: 'whole' });
    });
  }

  it('may be unconfirmed too, but puts nothing shorter in its place, and nothing broken', async () => {
    const { abandon, login, contents } = await watched({ permissions: 'upload-only' });
    await abandon('STOR a', 'frag');
    await abandon('STOR a', 'fragment');
    await abandon('STOR a', 'fr');
    const client = await login();
    (await client.begin('STOR a')).resetAndDestroy();
    expect([(await client.reply()).code, contents()]).to.deep.equal([426, { a: 'fragment' }]);
    expect((await client.upload('STOR a', 'last')).code).to.equal(226);
  });

  it('does not replace what has come under that name since', async () => {
    const { abandon, login, write, contents } = await watched({ permissions: 'upload-only' });
    await abandon('STOR a', 'frag');
    write('a', 'from another process');
    expect([(await (await login()).upload('STOR a', 'x')).code, contents()]).to.deep.equal([
      550,
      { a: 'from another process' },
    ]);
  });

  it('takes over from a first try that hangs', async () => {
    const { login, contents, server } = await watched({ account: { permissions: 'upload-only', maxConnections: 1 } });
    const first = await login();
    (await first.begin('STOR a')).write('part');
    first.socket.destroy();
    await once(server, 'ftp:disconnect');
    expect([(await (await login()).upload('STOR a', 'whole')).code, contents()]).to.deep.equal([226, { a: 'whole' }]);
  });
});
