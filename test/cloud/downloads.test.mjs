import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import { expect } from 'chai';
import { createS3FileSystem } from '../../dist/adapters/s3.js';
import { afterTest } from '../support/clean-up.mjs';
import { openS3 } from './support/s3.mjs';
import { call, CLOUDS, digest, logIn, outcome } from './support/stores.mjs';

const rangeOf = ({ headers }) => headers.range ?? headers['x-ms-range'];
const firstBytes = (count, ending) => (reply) => ({ ...reply, body: reply.body.subarray(0, count), ending });

for (const [name, open] of Object.entries(CLOUDS)) {
  describe(`downloads: ${name}`, () => {
    let cloud, gateway, fs;
    const alterDownloads = (change) => gateway.intercept('get', async (_request, pass) => change(await pass()));
    beforeEach(async () => {
      cloud = await open();
      gateway = cloud.gateway;
      fs = cloud.createFs();
      await cloud.put('file', '0123456789');
    });

    it('asks for only the rest when resuming', async () => {
      expect(String(await buffer(fs.createReadStream('/file', { start: 7 })))).to.equal('789');
      expect(gateway.sent('get').map(rangeOf)).to.deep.equal(['bytes=7-']);
    });

    it('fetches the rest each time the body is cut off', async () => {
      const data = randomBytes(2 ** 22);
      await cloud.put('file', data);
      alterDownloads((reply) => (reply.body.length > 2 ** 19 ? firstBytes(2 ** 19, 'cut')(reply) : reply));
      const reply = await (await logIn(fs)).download('RETR file');
      expect([reply.code, digest(reply.data)]).to.deep.equal([226, digest(data)]);
      expect(gateway.sent('get').length).to.be.at.least(8);
    });

    it('fetches the rest when the body stalls', async () => {
      alterDownloads((reply) => (reply.body.length === 10 ? firstBytes(4, 'never')(reply) : reply));
      expect(String(await call(cloud.createFs({ requestTimeout: 2000 }), 'readFile', '/file'))).to.equal('0123456789');
      expect(rangeOf(gateway.sent('get')[1])).to.equal('bytes=4-');
    });

    it('never joins two versions', async () => {
      const stopAltering = alterDownloads(async (reply) => {
        stopAltering();
        await cloud.put('file', 'abcdefghij');
        return firstBytes(4, 'cut')(reply);
      });
      const { code, data } = await (await logIn(fs)).download('RETR file');
      expect(code).to.equal(451);
      expect(String(data)).to.match(/^\d*$/);
    });

    it('gives up when no try brings a byte', async () => {
      alterDownloads((reply) => ({ ...reply, headers: { ...reply.headers, connection: 'close' }, body: '' }));
      expect((await (await logIn(fs)).download('RETR file')).code).to.equal(451);
      expect(gateway.sent('get')).to.have.length(3);
    });

    it('never ends well on a short body of no stated length', async () => {
      alterDownloads(({ status, headers: { etag } }) => ({ status, headers: { etag }, body: '0123' }));
      expect(await outcome(call(fs, 'readFile', '/file'))).to.equal('EIO');
    });

    it('fails, before any byte, when the store ignores the range', async () => {
      alterDownloads(({ headers: { etag } }) => ({
        status: 200,
        headers: { etag, 'content-length': 10 },
        body: '0123456789',
      }));
      const client = await logIn(fs);
      await client.must('REST 7', 350);
      const { code, data } = await client.download('RETR file');
      expect([code, data.length]).to.deep.equal([451, 0]);
    });

    it('fails when the object was replaced after it was opened', async () => {
      const fd = await call(fs, 'open', '/file', 'r');
      await cloud.put('file', 'abcdefghij');
      expect(await outcome(buffer(fs.createReadStream(null, { fd })))).to.equal('EIO');
    });

    it('hangs up on the store when destroyed, before or during the body', async () => {
      alterDownloads(firstBytes(4, 'never'));
      const flowing = fs.createReadStream('/file');
      await once(flowing, 'data');
      flowing.destroy();
      const held = gateway.hold('get');
      const waiting = fs.createReadStream('/file').resume();
      await held.arrived;
      waiting.destroy();
      expect(await Promise.all(gateway.sent('get').map(({ closed }) => closed))).to.have.length(2);
    });

    it('serves others while 60 readers take nothing', async () => {
      const data = randomBytes(3 * 2 ** 20 + 1);
      await cloud.put('large', data);
      const readers = Array.from({ length: 60 }, () => cloud.createFs().createReadStream('/large'));
      afterTest(() => readers.forEach((reader) => reader.destroy()));
      await Promise.all(readers.map((reader) => once(reader, 'readable')));

      const client = await logIn(fs);
      expect((await client.upload('STOR new', 'x')).code).to.equal(226);
      expect(digest((await client.download('RETR large')).data)).to.equal(digest(data));
      for (const reader of [readers[0], readers.at(-1)]) expect(digest(await buffer(reader))).to.equal(digest(data));
    });
  });
}

describe('downloads: the S3 SDK', () => {
  it('finishes for a reader that pauses for longer than socketTimeout', async () => {
    const cloud = await openS3({ requestHandler: { socketTimeout: 2000 } });
    const data = randomBytes(8 * 2 ** 20);
    await cloud.put('file', data);
    const bodies = [];
    const noteBody = (next) => async (args) => {
      const result = await next(args);
      if (result.output.Body) bodies.push(result.output.Body);
      return result;
    };
    cloud.directClient.middlewareStack.add(noteBody, { step: 'initialize' });
    const reader = createS3FileSystem({ client: cloud.directClient, bucket: cloud.bucket }).createReadStream('/file');
    await once(reader, 'readable');
    await new Promise((resolve) => bodies[0].once('close', resolve));
    expect(digest(await buffer(reader))).to.equal(digest(data));
    expect(bodies.length).to.be.above(1);
  });

  it('does not hide a wrong checksum by fetching the tail again', async () => {
    const cloud = await openS3();
    await cloud.put('file', Buffer.alloc(2 ** 20));
    cloud.gateway.intercept('get', async (request, pass) => {
      const reply = await pass();
      if (!rangeOf(request)) reply.headers['x-amz-checksum-crc32'] = 'AAAAAA==';
      return reply;
    });
    const error = await call(cloud.createFs(), 'readFile', '/file').catch((failure) => failure);
    expect(error.message).to.match(/^EIO.*Checksum mismatch/);
  });
});
