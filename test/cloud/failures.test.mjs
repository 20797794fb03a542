import { once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import { expect } from 'chai';
import { errorReply } from './support/gateway.mjs';
import { openS3 } from './support/s3.mjs';
import { call, CLOUDS, logIn, outcome, rename } from './support/stores.mjs';

const BAD_CREDENTIALS = { S3: 'InvalidAccessKeyId', Azure: 'AuthenticationFailed' };
const DENIED = { S3: 'AccessDenied', Azure: 'AuthorizationPermissionMismatch' };

async function replyCodes(cloud) {
  const client = await logIn(cloud.createFs());
  const codes = await client.codes('CWD a', 'SIZE a', 'DELE a', 'MKD a', 'RMD a');
  for (const line of ['LIST', 'LIST a', 'RETR a']) codes.push((await client.download(line)).code);
  codes.push((await client.upload('STOR a', 'x')).code, await rename(client, 'a', 'b'));
  return [...new Set(codes)];
}

for (const [name, open] of Object.entries(CLOUDS)) {
  describe(`failures: ${name}`, () => {
    it('answers 451 to everything when the bucket is missing', async () => {
      expect(await replyCodes(await open({ exists: false }))).to.deep.equal([451]);
    });

    for (const [what, reply, code] of [
      ['is overloaded', () => errorReply(503, 'ServerBusy'), 451],
      ['drops connections', () => Promise.reject(new Error('dropped')), 451],
      ['rejects the credentials', () => errorReply(403, BAD_CREDENTIALS[name]), 451],
      ['denies access', () => errorReply(403, DENIED[name]), 550],
    ]) {
      it(`answers ${code} to everything when the store ${what}`, async () => {
        const cloud = await open();
        cloud.gateway.intercept('*', reply);
        expect(await replyCodes(cloud)).to.deep.equal([code]);
      });
    }
  });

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
      const [{ headers }] = gateway.sent('get');
      expect(headers.range ?? headers['x-ms-range']).to.equal('bytes=7-');
    });

    it('answers 451 when the body is cut off', async () => {
      alterDownloads((reply) => ({ ...reply, body: reply.body.subarray(0, 4), ending: 'cut' }));
      expect((await (await logIn(fs)).download('RETR file')).code).to.equal(451);
    });

    it('fails when a short body ends cleanly', async () => {
      alterDownloads(({ status, headers: { etag }, body }) => ({
        status,
        headers: { etag },
        body: body.subarray(0, 4),
      }));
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
      alterDownloads((reply) => ({ ...reply, body: reply.body.subarray(0, 4), ending: 'never' }));
      const flowing = fs.createReadStream('/file');
      await once(flowing, 'data');
      flowing.destroy();
      const held = gateway.hold('get');
      const waiting = fs.createReadStream('/file');
      await held.arrived;
      waiting.destroy();
      expect(await Promise.all(gateway.sent('get').map(({ closed }) => closed))).to.have.length(2);
    });
  });
}

describe('failures: S3 permissions', () => {
  it('tells a forbidden key from a missing one when HEAD gives 403 for both', async () => {
    const cloud = await openS3();
    await cloud.put('file', 'x');
    cloud.gateway.intercept('head', () => errorReply(403, 'AccessDenied'));
    const fs = cloud.createFs();
    expect(await outcome(call(fs, 'stat', '/file'))).to.equal('EACCES');
    expect(await outcome(call(fs, 'stat', '/fil'))).to.equal('ENOENT');
  });
});
