// A client hears 226 if, and only if, its own file is in the store.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { finished } from 'node:stream/promises';
import { expect } from 'chai';
import { serve, until } from '../support/servers.mjs';
import { FALSE_SUCCESS } from './support/gateway.mjs';
import { call, CLOUDS, digest, logIn, outcome, PART } from './support/stores.mjs';

const SIZES = { put: 10, commit: PART + 1 };

/** A rival takes the name with a file of the same size, and the server cannot find out whose it is. */
async function loseToRivalDuringOutage(cloud, client) {
  const data = await client.begin('STOR file');
  await cloud.put('file', 'hers');
  const endOutage = cloud.gateway.intercept('head', () => cloud.errorReply(503, 'ServerBusy'));
  data.resume().end('mine');
  expect((await client.reply()).code).to.equal(451);
  endOutage();
}

for (const [name, open] of Object.entries(CLOUDS)) {
  describe(`commits: ${name}`, () => {
    for (const [kind, size] of Object.entries(SIZES)) {
      it(`knows its own object when the answer to an exclusive ${kind} is lost and the SDK retries`, async () => {
        const cloud = await open();
        const announced = [];
        const account = { fs: cloud.createFs(), permissions: 'upload-only' };
        const client = await (await serve({ account, afterUpload: ({ path }) => announced.push(path) })).login();
        const data = randomBytes(size);
        cloud.gateway.loseAnswer(kind);
        expect((await client.upload('STOR file', data)).code).to.equal(226);
        expect([announced, cloud.gateway.sent(kind).length]).to.deep.equal([['/file'], 2]);
        expect(digest(await cloud.get('file'))).to.equal(digest(data));
      });

      it(`knows its own object when every answer to a ${kind} is lost`, async () => {
        const cloud = await open({ quickRetries: true });
        cloud.gateway.intercept(kind, (_request, pass) => pass().then(() => Promise.reject(new Error('lost'))));
        expect(await outcome(call(cloud.createFs(), 'writeFile', '/file', Buffer.alloc(size)))).to.equal('ok');
        expect(await cloud.get('file')).to.have.length(size);
      });

      it(`answers 451 and keeps the old object when a ${kind} answers 200 with an error`, async () => {
        const cloud = await open();
        const client = await logIn(cloud.createFs());
        expect((await client.upload('STOR file', 'old')).code).to.equal(226);
        cloud.gateway.intercept(kind, () => FALSE_SUCCESS);
        expect((await client.upload('STOR file', Buffer.alloc(size))).code).to.equal(451);
        expect(String(await cloud.get('file'))).to.equal('old');
      });

      it(`lets one of two exclusive writers win when they ${kind} together`, async () => {
        const cloud = await open();
        const versions = [randomBytes(size), randomBytes(size)];
        const streams = versions.map(() => cloud.createFs().createWriteStream('/file', { flags: 'wx' }));
        await Promise.all(streams.map((stream, at) => new Promise((done) => stream.write(versions[at], done))));
        const outcomes = await Promise.all(streams.map((stream) => outcome(finished(stream.end()))));
        expect(outcomes).to.have.members(['ok', 'EEXIST']);
        expect(digest(await cloud.get('file'))).to.equal(digest(versions[outcomes.indexOf('ok')]));
      });
    }

    it('does not take the same bytes from a rival for its own', async () => {
      const cloud = await open();
      const stream = cloud.createFs().createWriteStream('/file', { flags: 'wx' });
      await new Promise((resolve) => stream.write('same', resolve));
      await call(cloud.createFs(), 'writeFile', '/file', 'same');
      expect(await outcome(finished(stream.end()))).to.equal('EEXIST');
    });

    it('does not call the name taken when it cannot find out by whom', async () => {
      const cloud = await open({ quickRetries: true });
      cloud.gateway.loseAnswer('put');
      cloud.gateway.intercept('head', () => cloud.errorReply(503, 'ServerBusy'));
      expect(await outcome(call(cloud.createFs(), 'writeFile', '/file', 'x', { flag: 'wx' }))).to.equal('EIO');
    });

    it('lets an upload-only client try again after a commit whose outcome nobody could learn', async () => {
      const cloud = await open({ quickRetries: true });
      const announced = [];
      const account = { fs: cloud.createFs(), permissions: 'upload-only' };
      const client = await (await serve({ account, afterUpload: ({ path }) => announced.push(path) })).login();
      cloud.gateway.loseAnswer('put');
      const endOutage = cloud.gateway.intercept('head', () => cloud.errorReply(503, 'ServerBusy'));
      expect((await client.upload('STOR file', 'data')).code).to.equal(451);
      endOutage();
      expect((await client.upload('STOR file', 'data')).code).to.equal(226);
      expect((await client.upload('STOR file', 'more')).code).to.equal(550);
      expect([announced, String(await cloud.get('file'))]).to.deep.equal([['/file'], 'data']);
    });

    it("does not let that next try replace a rival's file of the same size", async () => {
      const cloud = await open({ quickRetries: true });
      const client = await logIn(cloud.createFs(), { permissions: 'upload-only' });
      await loseToRivalDuringOutage(cloud, client);
      expect((await client.upload('STOR file', 'mine')).code).to.equal(550);
      expect(String(await cloud.get('file'))).to.equal('hers');
    });

    it("does not let an unconfirmed next try replace the rival's file, though the account may overwrite", async () => {
      const cloud = await open({ quickRetries: true });
      // With `authorize`, a name that was free when it was asked about is written exclusively.
      const { login, server } = await serve({ account: { fs: cloud.createFs() }, authorize: () => true });
      const client = await login();
      await loseToRivalDuringOutage(cloud, client);

      const second = await client.begin('STOR file');
      client.raw.resetAndDestroy();
      await once(server, 'ftp:disconnect');
      second.resume().end('mine');
      await until(() => server.stats().activeTransfers === 0);
      expect(String(await cloud.get('file'))).to.equal('hers');
    });

    it('looks again before an exclusive commit, for a rival in another process', async () => {
      const cloud = await open();
      const stream = cloud.createFs().createWriteStream('/file', { flags: 'wx' });
      await new Promise((resolve) => stream.write(Buffer.alloc(9 * 2 ** 20), resolve));
      await cloud.put('file', 'the rival');
      expect(await outcome(finished(stream.end()))).to.equal('EEXIST');
      expect([String(await cloud.get('file')), cloud.gateway.sent('commit')]).to.deep.equal(['the rival', []]);
    });

    it('stores each byte once when the answer to a part is lost', async () => {
      const cloud = await open();
      const data = randomBytes(2 * PART + 300_000);
      cloud.gateway.loseAnswer('part');
      await call(cloud.createFs(), 'writeFile', '/file', data);
      expect(digest(await cloud.get('file'))).to.equal(digest(data));
    });
  });
}
