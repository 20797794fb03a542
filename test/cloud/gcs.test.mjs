import { randomBytes } from 'node:crypto';
import { gzipSync } from 'node:zlib';
import { expect } from 'chai';
import { createGcsFileSystem } from '../../dist/adapters/gcs.js';
import { gcsError, openGcs } from './support/gcs.mjs';
import { call, digest, outcome, PART } from './support/stores.mjs';

describe('Cloud Storage', () => {
  it("sends the client's credentials with every request", async () => {
    const authClient = { getRequestHeaders: async () => ({ Authorization: 'Bearer owner' }) };
    const cloud = await openGcs({ authClient, useAuthWithCustomEndpoint: true, projectId: 'demo' });
    const fs = cloud.createFs();
    await call(fs, 'writeFile', '/a', Buffer.alloc(PART + 1));
    await call(fs, 'rename', '/a', '/b');
    await call(fs, 'readFile', '/b');
    const sent = new Set(cloud.gateway.requests.map(({ headers }) => headers.authorization));
    expect([...sent]).to.deep.equal(['Bearer owner']);
  });

  for (const [retryOptions, tries] of [
    [{ maxRetryDelay: 0.001 }, 4],
    [{ maxRetryDelay: 0.001, maxRetries: 1 }, 2],
    [{ autoRetry: false }, 1],
  ]) {
    it(`tries ${tries} times with ${JSON.stringify(retryOptions)}`, async () => {
      const cloud = await openGcs({ retryOptions });
      cloud.gateway.intercept('*', () => gcsError(429, 'rateLimitExceeded'));
      expect(await outcome(call(cloud.createFs(), 'readdir', '/'))).to.equal('EIO');
      expect(cloud.gateway.requests).to.have.length(tries);
    });
  }

  it('sends again what the store has not kept of a part', async () => {
    const cloud = await openGcs();
    const stopCutting = cloud.gateway.intercept('part', (request, pass) => {
      stopCutting();
      request.body = request.body.subarray(0, 2 ** 20);
      request.headers['content-range'] = `bytes 0-${2 ** 20 - 1}/*`;
      return pass();
    });
    const data = randomBytes(2 * PART);
    await call(cloud.createFs(), 'writeFile', '/file', data);
    expect(digest(await cloud.get('file'))).to.equal(digest(data));
  });

  it('keeps the old object when a part is damaged on its way', async () => {
    const cloud = await openGcs();
    await cloud.put('file', 'old');
    cloud.gateway.intercept('part', (request, pass) => ((request.body[0] ^= 1), pass()));
    expect(await outcome(call(cloud.createFs(), 'writeFile', '/file', Buffer.alloc(PART + 1)))).to.equal('EIO');
    expect(String(await cloud.get('file'))).to.equal('old');
  });

  it('returns an object with the encoding gzip as it is stored', async () => {
    const cloud = await openGcs();
    const packed = gzipSync('text '.repeat(100));
    await cloud.direct.file('file').save(packed, { resumable: false, metadata: { contentEncoding: 'gzip' } });
    expect(await call(cloud.createFs(), 'readFile', '/file')).to.deep.equal(packed);
  });

  it('works on the bare emulator up to partSize, and beyond it fails and leaves no fragment', async () => {
    const cloud = await openGcs();
    const fs = createGcsFileSystem({ client: cloud.directClient, bucket: cloud.bucket, partSize: PART });
    await call(fs, 'writeFile', '/fits', Buffer.alloc(PART));
    const error = await call(fs, 'writeFile', '/over', Buffer.alloc(PART + 1)).catch((failure) => failure);
    expect(error.message).to.include('larger partSize');
    expect(await cloud.keys()).to.deep.equal(['fits']);
  });
});
