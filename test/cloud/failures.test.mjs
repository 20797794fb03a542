import { expect } from 'chai';
import { serve } from '../support/servers.mjs';
import { errorReply } from './support/gateway.mjs';
import { gcsError } from './support/gcs.mjs';
import { openS3 } from './support/s3.mjs';
import { call, CLOUDS, DENIED, logIn, outcome, PART, rename } from './support/stores.mjs';

const WARN = 1;
const BAD_CREDENTIALS = {
  S3: errorReply(403, 'InvalidAccessKeyId'),
  Azure: errorReply(403, 'AuthenticationFailed'),
  GCS: gcsError(401, 'authError'),
};

async function replyCodes(cloud, options) {
  const client = await logIn(cloud.createFs(options));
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
      ['rejects the credentials', () => BAD_CREDENTIALS[name], 451],
      ['denies access', () => DENIED[name], 550],
    ]) {
      it(`answers ${code} to everything when the store ${what}`, async () => {
        const cloud = await open({ quickRetries: true });
        cloud.gateway.intercept('*', reply);
        expect(await replyCodes(cloud)).to.deep.equal([code]);
      });
    }

    it('warns in the log when the store denies access', async () => {
      const cloud = await open();
      const ftp = await serve({ account: { fs: cloud.createFs() } });
      const client = await ftp.login();
      cloud.gateway.intercept('*', () => DENIED[name]);
      await client.must('DELE a', 550);
      await client.download('RETR a');
      await client.upload('STOR a', 'x');
      const levels = ftp.logs.filter(({ message }) => message.includes('EACCES')).map(({ level }) => level);
      expect(levels).to.deep.equal([WARN, WARN, WARN]);
    });

    it('answers 451 to everything, and hangs up, when the store stops answering', async () => {
      const cloud = await open();
      cloud.gateway.hold('*');
      expect(await replyCodes(cloud, { requestTimeout: 100 })).to.deep.equal([451]);
      await Promise.all(cloud.gateway.requests.map(({ closed }) => closed));
    });

    for (const kind of ['part', 'commit']) {
      it(`gives up, and names the option, when a ${kind} gets no answer`, async () => {
        const cloud = await open();
        cloud.gateway.hold(kind);
        const writing = call(cloud.createFs({ requestTimeout: 500 }), 'writeFile', '/file', Buffer.alloc(PART + 1));
        expect((await writing.catch((error) => error)).message).to.match(/^EIO.*requestTimeout/);
        expect(await cloud.keys()).to.deep.equal([]);
      });
    }
  });
}

describe('failures: archived objects', () => {
  async function expectRefusals(cloud) {
    const client = await logIn(cloud.createFs());
    const codes = [(await client.download('RETR cold')).code, await rename(client, 'cold', 'other')];
    expect([codes, await cloud.keys()]).to.deep.equal([[550, 550], ['cold']]);
  }

  it('answers 550 on Azure', async () => {
    const cloud = await CLOUDS.Azure();
    await cloud.put('cold', 'x');
    await cloud.direct.getBlobClient('cold').setAccessTier('Archive');
    // Azurite refuses to copy such a blob, but unlike the service it lets it be read.
    cloud.gateway.intercept('get', () => errorReply(409, 'BlobArchived'));
    await expectRefusals(cloud);
  });

  // Ceph has no archive, so the gateway gives the answer that AWS documents.
  it('answers 550 on S3', async () => {
    const cloud = await openS3();
    await cloud.put('cold', 'x');
    for (const kind of ['get', 'copy']) cloud.gateway.intercept(kind, () => errorReply(403, 'InvalidObjectState'));
    await expectRefusals(cloud);
  });
});

describe('failures: S3 permissions', () => {
  it('tells a forbidden key from a missing one when HEAD gives 403 for both', async () => {
    const cloud = await openS3();
    await cloud.put('file', 'x');
    cloud.gateway.intercept('head', () => errorReply(403, 'AccessDenied'));
    const fs = cloud.createFs();
    expect(await outcome(call(fs, 'readFile', '/file'))).to.equal('EACCES');
    expect(await outcome(call(fs, 'readFile', '/fil'))).to.equal('ENOENT');
  });
});
