import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { finished } from 'node:stream/promises';
import { expect } from 'chai';
import { sizeOfPart } from '../../build/storage/object/part.js';
import { AzureStore } from '../../build/storage/object/azure-store.js';
import { createObjectFileSystem } from '../../build/adapters/object-store/file-system.js';
import { closed } from '../support/raw-client.mjs';
import { until } from '../support/servers.mjs';
import { openAzure } from './support/azure.mjs';
import { errorReply } from './support/gateway.mjs';
import { openS3 } from './support/s3.mjs';
import { call, CLOUDS, digest, logIn, outcome, PART } from './support/stores.mjs';

const SIZES = { put: 10, commit: PART + 1 };
const startWriting = (fs, size) => {
  const stream = fs.createWriteStream('/file').on('error', () => {});
  stream.write(Buffer.alloc(size));
  return stream;
};
const destroy = (stream) => new Promise((resolve) => stream.once('close', resolve).destroy());

for (const [name, open] of Object.entries(CLOUDS)) {
  describe(`uploads: ${name}`, () => {
    let cloud, gateway, fs;
    beforeEach(async () => {
      cloud = await open({ quickRetries: true, allConditions: true });
      gateway = cloud.gateway;
      fs = cloud.createFs();
    });

    for (const [kind, size] of Object.entries(SIZES)) {
      it(`sends 226 only after the ${kind}`, async () => {
        const client = await logIn(fs);
        const held = gateway.hold(kind);
        let isAnswered = false;
        const reply = client.upload('STOR file', Buffer.alloc(size)).finally(() => (isAnswered = true));
        await held.arrived;
        expect(await cloud.keys()).to.deep.equal([]);
        expect(isAnswered).to.equal(false);
        held.release();
        expect((await reply).code).to.equal(226);
      });

      it(`lets only one of two exclusive writers ${kind}`, async () => {
        const held = gateway.hold(kind);
        const slow = outcome(call(fs, 'writeFile', '/file', Buffer.alloc(size), { flag: 'wx' }));
        await held.arrived;
        await cloud.put('file', 'the rival');
        held.release();
        // On Azure the rival's commit has also dropped the blocks, and either fault may be reported.
        expect(await slow).to.be.oneOf(name === 'Azure' && kind === 'commit' ? ['EEXIST', 'EIO'] : ['EEXIST']);
        expect(String(await cloud.get('file'))).to.equal('the rival');
        if (cloud.openUploads) expect(await cloud.openUploads()).to.equal(0);
      });
    }

    for (const kind of ['part', 'commit']) {
      it(`answers 451 and keeps the old object when a ${kind} fails`, async () => {
        await cloud.put('file', 'old');
        gateway.intercept(kind, () => cloud.errorReply(500, 'InternalError'));
        const client = await logIn(fs);
        expect((await client.upload('STOR file', Buffer.alloc(2 * PART + 1))).code).to.equal(451);
        expect(String(await cloud.get('file'))).to.equal('old');
        if (cloud.openUploads) expect([gateway.sent('abort').length, await cloud.openUploads()]).to.deep.equal([1, 0]);
      });
    }

    it('takes no more bytes while its parts wait, and joins them in order', async () => {
      const data = randomBytes(5 * PART);
      // Cloud Storage takes its parts one after the other.
      const atOnce = name === 'GCS' ? 1 : 2;
      const held = gateway.hold('part', atOnce);
      const stream = fs.createWriteStream('/file');
      let taken = 0;
      for (let at = 0; at < data.length; at += PART / 5) stream.write(data.subarray(at, at + PART / 5), () => taken++);
      await held.arrived;
      await cloud.keys();
      expect([taken, gateway.sent('part').length]).to.deep.equal([5 * (atOnce + 1), atOnce]);
      held.release();
      await finished(stream.end());
      expect(digest(await cloud.get('file'))).to.equal(digest(data));
    });

    it('never mixes the parts of two uploads to one name', async () => {
      const versions = [randomBytes(2 * PART + 1), randomBytes(2 * PART + 1)];
      const held = gateway.hold('commit', 2);
      const writes = versions.map((data) => outcome(call(fs, 'writeFile', '/file', data)));
      await held.arrived;
      held.release();
      const outcomes = await Promise.all(writes);
      const accepted = versions.filter((_, index) => outcomes[index] === 'ok');
      expect(digest(await cloud.get('file'))).to.be.oneOf(accepted.map(digest));
    });

    it('refuses to append or to write from a position, even when called directly', async () => {
      await cloud.put('file', 'old');
      expect(await outcome(call(fs, 'writeFile', '/file', 'x', { flag: 'a' }))).to.equal('ENOTSUP');
      const resumed = fs.createWriteStream('/file', { flags: 'r+', start: 1 }).end('x');
      expect(await outcome(finished(resumed))).to.equal('ESPIPE');
      const wrapped = await logIn({ ...fs });
      expect((await wrapped.upload('APPE file', 'x')).code).to.equal(502);
      expect(String(await cloud.get('file'))).to.equal('old');
    });

    for (const size of [10, 2 * PART, 2 * PART + 1]) {
      it(`keeps the old object when destroyed after taking all of ${size} bytes`, async () => {
        await cloud.put('file', 'old');
        const stream = fs.createWriteStream('/file');
        await new Promise((resolve) => stream.write(Buffer.alloc(size), resolve));
        await destroy(stream);
        expect(String(await cloud.get('file'))).to.equal('old');
        if (cloud.openUploads) expect(await cloud.openUploads()).to.equal(0);
      });
    }

    it('sends nothing when destroyed before a part is full', async () => {
      const stream = startWriting(fs, 10);
      await once(stream, 'ready');
      await destroy(stream);
      expect(gateway.kinds()).to.deep.equal(['list']);
    });
  });
}

describe('uploads: S3 parts', () => {
  let cloud, gateway;
  beforeEach(async () => {
    cloud = await openS3();
    gateway = cloud.gateway;
  });

  for (const [kind, kinds] of Object.entries({ begin: ['begin', 'abort'], part: ['begin', 'part', 'abort'] })) {
    it(`aborts only after a ${kind} request in flight has landed`, async () => {
      const held = gateway.hold(kind);
      const stream = startWriting(cloud.createFs(), PART + 1);
      await held.arrived;
      const destroyed = destroy(stream);
      await cloud.keys();
      expect(gateway.kinds()).to.not.include('abort');
      held.release();
      await destroyed;
      expect(gateway.kinds()).to.deep.equal(['list', ...kinds]);
      expect(await cloud.openUploads()).to.equal(0);
    });
  }

  it('cuts off a part that never lands, and aborts', async () => {
    const held = gateway.hold('part');
    const stream = startWriting(cloud.createFs(), PART + 1);
    await held.arrived;
    await destroy(stream);
    await gateway.sent('part')[0].closed;
    expect(await cloud.openUploads()).to.equal(0);
  });

  it('aborts when the data connection is reset', async () => {
    const client = await logIn(cloud.createFs());
    const socket = await client.begin('STOR file');
    await new Promise((resolve) => socket.write(Buffer.alloc(PART + 1), resolve));
    await until(() => gateway.sent('part').length === 1);
    await closed(socket.resetAndDestroy());
    expect((await client.reply()).code).to.equal(426);
    expect([await cloud.openUploads(), await cloud.keys()]).to.deep.equal([0, []]);
  });

  it('says so when the parts cannot be discarded', async () => {
    gateway.intercept('abort', () => errorReply(403, 'AccessDenied'));
    const stream = startWriting(cloud.createFs(), PART + 1);
    await until(() => gateway.sent('part').length === 1);
    const [error] = await once(stream.destroy(), 'error');
    expect(error.message).to.include('Parts of file are left');
  });

  it('sends no conditions with conditionalWrites off', async () => {
    const client = await logIn(cloud.createFs({ conditionalWrites: false }), { permissions: ['write', 'rename'] });
    expect((await client.upload('STOR a', 'x')).code).to.equal(226);
    expect(await client.codes('RNFR a', 'RNTO b')).to.deep.equal([350, 250]);
    expect(gateway.sent('put')[0].headers).to.not.have.property('if-none-match');
    expect(gateway.sent('delete')[0].headers).to.not.have.property('if-match');
  });

  it('has room for the documented sizes', () => {
    const tebibytes = (count) =>
      Array.from({ length: count }, (_, index) => sizeOfPart(index, 8 * 2 ** 20, count)).reduce((a, b) => a + b) /
      2 ** 40;
    expect([Math.floor(tebibytes(10_000) * 10) / 10, Math.floor(tebibytes(50_000))]).to.deep.equal([2.4, 12]);
  });
});

describe('uploads: Azure blocks', () => {
  it('grows its parts to stay within the count, and then fails with EFBIG', async () => {
    // The real limits, scaled down: ten equal parts, then ten that double.
    const cloud = await openAzure();
    const store = new AzureStore(cloud.client.getContainerClient(cloud.container));
    store.traits.mostParts = 20;
    const fs = createObjectFileSystem(store, cloud.client, '', { partSize: 4, partsAtOnce: 2, requestTimeout: 30_000 });
    const data = randomBytes(4 * (10 + 2046));
    await call(fs, 'writeFile', '/fits', data);
    expect(cloud.gateway.sent('part')).to.have.length(20);
    expect(digest(await cloud.get('fits'))).to.equal(digest(data));
    expect(await outcome(call(fs, 'writeFile', '/over', Buffer.alloc(data.length + 1)))).to.equal('EFBIG');
    expect(await cloud.keys()).to.deep.equal(['fits']);
  });

  it('leaves the blocks of a broken upload uncommitted and unseen, until the next commit drops them', async () => {
    const cloud = await openAzure();
    const fs = cloud.createFs();
    const uncommitted = async () =>
      (await cloud.direct.getBlockBlobClient('file').getBlockList('uncommitted')).uncommittedBlocks;
    const stream = startWriting(fs, PART + 1);
    await until(() => cloud.gateway.sent('part').length === 1);
    await destroy(stream);
    expect(await uncommitted()).to.have.length(1);
    expect([await call(fs, 'readdir', '/'), await outcome(call(fs, 'stat', '/file'))]).to.deep.equal([[], 'ENOENT']);
    await call(fs, 'writeFile', '/file', Buffer.alloc(PART + 1), { flag: 'wx' });
    expect(await uncommitted()).to.have.length(0);
  });
});
