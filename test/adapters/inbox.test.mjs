import { once } from 'node:events';
import { PassThrough } from 'node:stream';
import { text } from 'node:stream/consumers';
import { expect } from 'chai';
import { RefusalError } from 'ftpd';
import { createInbox } from 'ftpd/inbox';
import { errno, latch } from '../support/adapters.mjs';
import { serve, until } from '../support/servers.mjs';

const LARGE = Buffer.alloc(48 << 20);

async function open(handler, options) {
  const served = await serve({ account: { fs: createInbox(handler) }, ...options });
  return { ...served, client: await served.login() };
}

describe('ftpd/inbox', () => {
  it('lets any folder be entered, and gives the path without a partial ending', async () => {
    const [seen, announced] = [[], []];
    const { client } = await open(({ path, append }) => seen.push([path, append]), {
      afterUpload: ({ path }) => announced.push(path),
    });
    expect(await client.codes('CWD /any/folder', 'CDUP', 'CWD folder')).to.deep.equal([250, 250, 250]);
    for (const line of ['STOR a.jpg.filepart', 'STOR b.jpg.0a1b2c3d.partial', 'STOR .tmp', 'APPE /log']) {
      await client.upload(line, 'x');
    }
    await client.codes('RNFR a.jpg.filepart', 'RNTO final.jpg');
    expect(seen).to.deep.equal([
      ['/any/folder/a.jpg', false],
      ['/any/folder/b.jpg', false],
      ['/any/folder/.tmp', false],
      ['/log', true],
    ]);
    expect(announced).to.deep.equal(['/log', '/any/folder/final.jpg']);
  });

  it('holds the 226 until the handler has resolved', async () => {
    const read = latch();
    const { client } = await open(async ({ stream }) => (await text(stream)) && new Promise(read.open));
    (await client.begin('STOR a')).end('data');
    const finish = await read;
    expect(await client.code('NOOP')).to.equal(200);
    finish();
    expect((await client.reply()).code).to.equal(226);
  });

  it('gives 451 for a rejection, early or late and whatever its code, and a RefusalError its own reply', async () => {
    for (const [error, code] of [
      [errno('ENOENT'), 451],
      ['a string', 451],
      [new RefusalError('over-quota'), 552],
    ]) {
      for (const handler of [
        () => Promise.reject(error),
        ({ stream }) => text(stream).then(() => Promise.reject(error)),
      ]) {
        const { client } = await open(handler);
        expect([(await client.upload('STOR a', 'data')).code, await client.code('SIZE a')]).to.deep.equal([code, 550]);
      }
    }
  });

  it('fails the stream when the upload breaks, with or without a listener', async () => {
    const outcome = latch();
    for (const handler of [
      ({ stream }) => text(stream).then(outcome.open, outcome.open),
      () => new Promise(() => {}),
    ]) {
      const { client } = await open(handler);
      const socket = await client.begin('STOR a');
      socket.write('part', () => socket.resetAndDestroy());
      expect((await client.reply()).code).to.equal(426);
    }
    expect(await outcome).to.be.instanceOf(Error);
  });

  it('holds a fast client back', async () => {
    const given = latch();
    const { client, server } = await open(({ stream }) => new Promise((finish) => given.open({ stream, finish })));
    (await client.begin('STOR a')).end(LARGE);
    const { stream, finish } = await given;
    const [{ dataSocket }] = server.connections();
    await until(() => dataSocket.isPaused());
    expect(dataSocket.bytesRead).to.be.below(8e6);
    let length = 0;
    for await (const chunk of stream) length += chunk.length;
    finish();
    expect([length, (await client.reply()).code]).to.deep.equal([LARGE.length, 226]);
  });

  for (const [habit, handler] of Object.entries({
    'ignores the stream': () => {},
    'destroys it': ({ stream }) => void stream.destroy(),
    'reads only its start': ({ stream }) => once(stream, 'readable').then(() => stream.read(4)),
    'leaves it paused': ({ stream }) => once(stream, 'data').then(() => void stream.pause()),
  })) {
    it(`does not hang the client if the handler ${habit}`, async () => {
      expect((await (await open(handler)).client.upload('STOR a', LARGE)).code).to.equal(226);
    });
  }

  it('gives 451 if the handler has returned and left a reader that reads no more', async () => {
    const { client, logged } = await open(({ stream }) => stream[Symbol.asyncIterator]().next());
    expect([(await client.upload('STOR a', LARGE)).code, logged(/should await/).length]).to.deep.equal([451, 1]);
  });

  it('loses nothing for a handler that pipes the stream, or starts to read it, and returns', async () => {
    for (const read of [(stream) => text(stream.pipe(new PassThrough())), text]) {
      let received;
      const { client } = await open(({ stream }) => void (received = read(stream)));
      expect([(await client.upload('STOR a', LARGE)).code, (await received).length]).to.deep.equal([226, LARGE.length]);
    }
  });

  it('takes the same name from many devices at once, under any permissions', async () => {
    for (const permissions of [undefined, 'upload-only', 'drop-box']) {
      const paths = [];
      const { login } = await open(({ path, stream }) => text(stream).then(() => paths.push(path)), { permissions });
      await Promise.all(Array.from({ length: 10 }, async () => (await login()).upload('STOR snap.jpg', 'x')));
      expect(paths).to.deep.equal(Array(10).fill('/snap.jpg'));
    }
  });

  it('needs a function', () => {
    expect(() => createInbox({})).to.throw('takes a function');
  });
});
