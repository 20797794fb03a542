import { expect } from 'chai';
import { openAzure } from './support/azure.mjs';
import { errorReply, FALSE_SUCCESS, xmlReply } from './support/gateway.mjs';
import { openS3 } from './support/s3.mjs';
import { call, CLOUDS, DENIED, logIn, outcome, rename } from './support/stores.mjs';

for (const [name, open] of Object.entries(CLOUDS)) {
  describe(`rename: ${name}`, () => {
    let cloud;
    const move = () => outcome(call(cloud.createFs(), 'rename', '/a', '/b'));
    beforeEach(async () => (cloud = await open({ quickRetries: true, allConditions: true })));

    it('removes nothing of a folder when one copy fails', async () => {
      const keys = ['a/1', 'a/2', 'a/3'];
      for (const key of keys) await cloud.put(key, key);
      cloud.gateway.intercept('copy', ({ path }, pass) =>
        path.endsWith('2') ? cloud.errorReply(500, 'Broken') : pass(),
      );
      expect(await move()).to.equal('EIO');
      expect(await cloud.keys()).to.include.members(keys);
    });

    it('reports a source that could not be removed, and keeps both', async () => {
      await cloud.put('a', 'x');
      cloud.gateway.intercept('delete', () => cloud.errorReply(500, 'Broken'));
      expect([await move(), await cloud.keys()]).to.deep.equal(['EIO', ['a', 'b']]);
    });

    it('keeps the source when the copy answers 200 with an error', async () => {
      await cloud.put('a', 'x');
      cloud.gateway.intercept('copy', () => FALSE_SUCCESS);
      expect(await rename(await logIn(cloud.createFs()), 'a', 'b')).to.equal(451);
      expect(await cloud.keys()).to.deep.equal(['a']);
    });

    for (const keys of [['a'], ['a/', 'a/1', 'a/2']]) {
      it(`leaves one name when the store refuses to remove ${keys}`, async () => {
        for (const key of keys) await cloud.put(key, '');
        cloud.gateway.intercept('delete', ({ path }, pass) => (/\/a(\/|%2F|$)/.test(path) ? DENIED[name] : pass()));
        expect([await move(), await cloud.keys()]).to.deep.equal(['EACCES', keys]);
      });
    }

    it('takes back the copies of a folder when the store refuses one, and keeps the empty target', async () => {
      const keys = ['a/', 'a/1', 'a/2', 'b/'];
      for (const key of keys) await cloud.put(key, '');
      cloud.gateway.intercept('copy', ({ path }, pass) => (path.endsWith('2') ? DENIED[name] : pass()));
      expect([await move(), await cloud.keys()]).to.deep.equal(['EACCES', keys]);
    });

    for (const kind of ['copy', 'delete']) {
      it(`succeeds when the answer to the ${kind} is lost`, async () => {
        await cloud.put('a', 'x');
        cloud.gateway.loseAnswer(kind);
        expect([await move(), await cloud.keys()]).to.deep.equal(['ok', ['b']]);
      });

      it(`keeps what is uploaded over the source just before the ${kind}`, async () => {
        await cloud.put('a', 'old');
        const held = cloud.gateway.hold(kind);
        const moved = move();
        await held.arrived;
        await cloud.put('a', 'new');
        held.release();
        expect(await moved).to.equal(kind === 'copy' ? 'EIO' : 'ok');
        expect(String(await cloud.get('a'))).to.equal('new');
      });
    }
  });
}

// 6 GiB is too much for a test, so the gateway claims the size and answers, and the tests read what the SDK sent.
describe('rename: S3 requests', () => {
  const SIZE = 6 * 2 ** 30 + 1;
  let cloud, gateway;
  const move = () => outcome(call(cloud.createFs(), 'rename', '/a +%#?é', '/b'));

  beforeEach(async () => {
    cloud = await openS3();
    gateway = cloud.gateway;
    await cloud.put('a +%#?é', 'x');
    gateway.intercept('list', async (_request, pass) => {
      const reply = await pass();
      return xmlReply(200, String(reply.body).replace('<Size>1<', `<Size>${SIZE}<`));
    });
    gateway.intercept('head', async (_request, pass) => {
      const reply = await pass();
      const claimed = { 'content-length': SIZE, 'content-type': 'video/mp4', 'x-amz-meta-camera': 'gate' };
      return { ...reply, headers: { ...reply.headers, ...claimed } };
    });
    gateway.intercept('commit', () =>
      xmlReply(200, '<CompleteMultipartUploadResult><ETag>whole</ETag></CompleteMultipartUploadResult>'),
    );
  });

  it('copies an object over 5 GiB in ranges that cover it, with its properties', async () => {
    gateway.intercept('copy-part', ({ query }) =>
      xmlReply(200, `<CopyPartResult><ETag>tag${query.get('partNumber')}</ETag></CopyPartResult>`),
    );
    expect(await move()).to.equal('ok');

    const parts = gateway.sent('copy-part').sort((a, b) => a.query.get('partNumber') - b.query.get('partNumber'));
    let next = 0;
    for (const { headers } of parts) {
      const [first, last] = headers['x-amz-copy-source-range'].match(/\d+/g).map(Number);
      expect(first).to.equal(next);
      expect(headers['x-amz-copy-source']).to.equal(`${cloud.bucket}/a%20%2B%25%23%3F%C3%A9`);
      next = last + 1;
    }
    expect(next).to.equal(SIZE);
    expect(String(gateway.sent('commit')[0].body).match(/tag\d+/g)).to.deep.equal(parts.map((_, at) => `tag${at + 1}`));
    expect(gateway.sent('begin')[0].headers).to.include({ 'content-type': 'video/mp4', 'x-amz-meta-camera': 'gate' });
    expect(gateway.kinds().slice(-3)).to.deep.equal(['commit', 'head', 'delete']);
  });

  for (const [how, reply] of Object.entries({
    plainly: errorReply(500, 'InternalError'),
    'under a 200': FALSE_SUCCESS,
  }))
    it(`aborts the copy and keeps the source when a range fails ${how}`, async () => {
      gateway.intercept('copy-part', () => reply);
      expect(await move()).to.equal('EIO');
      expect([gateway.kinds().at(-1), await cloud.openUploads()]).to.deep.equal(['abort', 0]);
      expect(await cloud.keys()).to.deep.equal(['a +%#?é']);
    });
});

// Azurite copies at once, so the gateway reports the states of a slow copy.
describe('rename: Azure copies', () => {
  it('refuses, and changes nothing, when a blob has snapshots', async () => {
    const cloud = await openAzure();
    const keys = ['a', 'b', 'folder/1', 'folder/2', 'plain', 'plain2'];
    for (const key of keys) await cloud.put(key, key);
    for (const key of ['a', 'folder/2', 'plain2']) await cloud.direct.getBlobClient(key).createSnapshot();
    const client = await logIn(cloud.createFs());
    const codes = [await rename(client, 'a', 'b'), await rename(client, 'folder', 'new'), await client.code('DELE a')];
    expect([codes, await cloud.keys(), String(await cloud.get('b'))]).to.deep.equal([[550, 550, 550], keys, 'b']);
    expect(await rename(client, 'plain', 'moved')).to.equal(250);
  });

  for (const [last, result, keys] of [
    ['success', 'ok', ['b']],
    ['failed', 'EIO', ['a']],
    ['aborted', 'EIO', ['a']],
  ]) {
    it(`waits for a pending copy that ends as ${last}`, async () => {
      const cloud = await openAzure();
      await cloud.put('a', 'x');
      const states = ['pending', 'pending', last];
      const report = async ({ path }, pass) => {
        const reply = await pass();
        if (path.endsWith('/b')) reply.headers['x-ms-copy-status'] = states.shift();
        return reply;
      };
      for (const kind of ['copy', 'head']) cloud.gateway.intercept(kind, report);
      expect(await outcome(call(cloud.createFs(), 'rename', '/a', '/b'))).to.equal(result);
      expect([states, await cloud.keys()]).to.deep.equal([[], keys]);
    });
  }
});

describe('rename: GCS rewrites', () => {
  it('goes on until the copy is whole', async () => {
    const cloud = await CLOUDS.GCS();
    await cloud.put('a', 'x');
    cloud.gateway.intercept('copy', (request, pass) => {
      if (!request.query.has('rewriteToken')) return { status: 200, body: '{ "done": false, "rewriteToken": "on" }' };
      request.url = request.url.replace('&rewriteToken=on', '');
      return pass();
    });
    await call(cloud.createFs(), 'rename', '/a', '/b');
    expect([cloud.gateway.sent('copy').length, await cloud.keys()]).to.deep.equal([2, ['b']]);
  });
});
