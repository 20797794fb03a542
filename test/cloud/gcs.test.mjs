import { randomBytes } from 'node:crypto';
import { gzipSync } from 'node:zlib';
import { IdempotencyStrategy, Storage } from '@google-cloud/storage';
import { expect } from 'chai';
import { createGcsFileSystem } from '../../dist/adapters/gcs.js';
import { gcsError, openGcs } from './support/gcs.mjs';
import { serve } from '../support/servers.mjs';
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

  it('sends no credentials to a custom endpoint unless the client says so', async () => {
    const authClient = { getRequestHeaders: async () => ({ Authorization: 'Bearer owner' }) };
    const cloud = await openGcs({ authClient, projectId: 'demo' });
    await call(cloud.createFs(), 'readdir', '/');
    expect(cloud.gateway.requests.map(({ headers }) => headers.authorization)).to.deep.equal([undefined]);
  });

  it('retries a write whose connection breaks, but not one that is refused', async () => {
    const cloud = await openGcs({ quickRetries: true });
    cloud.gateway.loseAnswer('put');
    await call(cloud.createFs(), 'writeFile', '/a', 'x');
    cloud.gateway.intercept('put', () => gcsError(403, 'forbidden'));
    expect(await outcome(call(cloud.createFs(), 'writeFile', '/b', 'x'))).to.equal('EACCES');
    expect(cloud.gateway.sent('put').map(({ query }) => query.get('name'))).to.deep.equal(['a', 'a', 'b']);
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

  for (const [kind, range] of [
    ['part', undefined],
    ['commit', `bytes=0-${PART - 1}`],
  ]) {
    const noProgress = { status: 308, headers: range ? { range } : {} };

    it(`sends a ${kind} again when the store has kept none of it`, async () => {
      const cloud = await openGcs();
      let stalls = 2;
      cloud.gateway.intercept(kind, (_request, pass) => (stalls-- > 0 ? noProgress : pass()));
      const data = randomBytes(PART + 1000);
      await call(cloud.createFs(), 'writeFile', '/file', data);
      expect(digest(await cloud.get('file'))).to.equal(digest(data));
    });

    it(`gives up a ${kind} of which the store never keeps anything`, async () => {
      const cloud = await openGcs();
      cloud.gateway.intercept(kind, () => noProgress);
      expect(await outcome(call(cloud.createFs(), 'writeFile', '/file', Buffer.alloc(PART + 1)))).to.equal('EIO');
      expect([cloud.gateway.sent(kind).length, await cloud.keys()]).to.deep.equal([4, []]);
    });
  }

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

describe("Cloud Storage: a folder's marker", () => {
  /** The service takes about one write a second to one name. Here that second never ends. */
  function limitWrites() {
    const writes = new Map();
    return ({ query }, pass) => {
      const name = query.get('name');
      if (writes.has(name)) return writes.get(name).then(() => gcsError(429, 'rateLimitExceeded'));
      return writes.set(name, pass()).get(name);
    };
  }

  for (const [answer, prepare] of Object.entries({ 412: () => (_request, pass) => pass(), 429: limitWrites })) {
    it(`lets sixteen clients upload into one new folder, when all but one get ${answer} for it`, async () => {
      const cloud = await openGcs({ quickRetries: true });
      const clients = [];
      // A server for each, as with replicas, so that nothing makes them take turns.
      for (let index = 0; index < 16; index++) {
        clients.push(await (await serve({ account: { fs: cloud.createFs() }, createParentDirectories: true })).login());
      }
      // No marker is written before all have found the folder missing.
      let allHaveCome;
      const together = new Promise((resolve) => (allHaveCome = resolve));
      const write = prepare();
      cloud.gateway.intercept('put', async (request, pass) => {
        if (cloud.gateway.sent('put').length === 16) allHaveCome();
        await together;
        return write(request, pass);
      });
      const replies = await Promise.all(clients.map((client, index) => client.upload(`STOR new/${index}`, 'x')));
      expect(replies.map(({ code }) => code)).to.deep.equal(Array(16).fill(226));
      const marks = cloud.gateway.sent('put').filter(({ query }) => query.get('name') === 'new/');
      expect(marks.map(({ status }) => status).sort()).to.deep.equal([200, ...Array(15).fill(Number(answer))]);
      expect(marks.map(({ query }) => query.get('ifGenerationMatch'))).to.deep.equal(Array(16).fill('0'));
      expect(await cloud.keys()).to.have.length(17);
    });
  }

  it('is not taken for written after a 429 that leaves none', async () => {
    const cloud = await openGcs({ quickRetries: true });
    cloud.gateway.intercept('put', () => gcsError(429, 'rateLimitExceeded'));
    expect(await outcome(call(cloud.createFs(), 'mkdir', '/new'))).to.equal('EIO');
    expect(cloud.gateway.sent('put')).to.have.length(4);
  });
});

describe('Cloud Storage: what the adapter uses and the SDK does not document', () => {
  const isVersion9 = Boolean(process.env.NODE_OPTIONS?.includes('gcs-9'));
  const client = new Storage({ apiEndpoint: 'http://127.0.0.1:1', useAuthWithCustomEndpoint: true });

  it('finds the addresses in baseUrl and apiEndpoint', () => {
    expect(client).to.include({ baseUrl: 'http://127.0.0.1:1/storage/v1', apiEndpoint: 'http://127.0.0.1:1' });
  });

  it('finds the defaults in retryOptions, and 2 for IdempotencyStrategy.RetryNever', () => {
    expect(client.retryOptions).to.include({ autoRetry: true, maxRetries: 3, retryDelayMultiplier: 2 });
    expect(IdempotencyStrategy.RetryNever).to.equal(2);
  });

  it("has retryableErrorFn judge an error's code, given config.hasPrecondition", () => {
    const judge = (code) => client.retryOptions.retryableErrorFn({ code, config: { hasPrecondition: true } });
    expect([429, 503, 'ECONNRESET', 403, 412].map(judge)).to.deep.equal([true, true, true, false, false]);
  });

  if (isVersion9) {
    it('gets credentials from storageTransport.authClient, by customEndpoint and useAuthWithCustomEndpoint', () => {
      expect(client.makeAuthenticatedRequest).to.equal(undefined);
      expect(client.storageTransport.authClient.getRequestHeaders).to.be.a('function');
      expect(client).to.include({ customEndpoint: true, useAuthWithCustomEndpoint: true });
      expect(new Storage().customEndpoint).to.equal(false);
    });
  } else {
    it('gets credentials from makeAuthenticatedRequest, whose onAuthenticated sends nothing', async () => {
      const authClient = { getRequestHeaders: async () => ({ Authorization: 'Bearer owner' }) };
      const cloud = await openGcs({ authClient, useAuthWithCustomEndpoint: true, projectId: 'demo' });
      const { headers } = await new Promise((resolve) => {
        const onAuthenticated = (_error, request) => resolve(request);
        cloud.client.makeAuthenticatedRequest({ uri: cloud.gateway.url, headers: {} }, { onAuthenticated });
      });
      expect([headers.Authorization, cloud.gateway.requests]).to.deep.equal(['Bearer owner', []]);
    });
  }
});
