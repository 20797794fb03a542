// One client's request must not cost another its file.
import { expect } from 'chai';
import { serve, until } from '../support/servers.mjs';
import { errorReply } from './support/gateway.mjs';
import { call, CLOUDS, logIn, outcome } from './support/stores.mjs';

/** Two users of one drop box, each with a file system of their own over the same prefix. */
async function twoDevices(cloud) {
  const ftp = await serve({ authenticate: () => ({ fs: cloud.createFs(), permissions: 'drop-box' }) });
  return [ftp, await (await ftp.connect()).login('a'), await (await ftp.connect()).login('b')];
}

for (const [name, open] of Object.entries(CLOUDS)) {
  describe(`neighbours: ${name}`, () => {
    it('keeps the bytes of two users who append to one file at once', async () => {
      const cloud = await open();
      const [ftp, a, b] = await twoDevices(cloud);
      await a.upload('APPE log', '0');
      const data = await a.begin('APPE log');
      const second = b.upload('APPE log', 'B');
      await until(() => ftp.server.stats().activeTransfers === 2);
      // By the end of another whole append, one that did not wait for its turn has read the old bytes.
      const other = await ftp.login();
      for (const line of ['STOR other', 'APPE other']) await other.upload(line, 'x');
      data.resume().end('A');
      expect([(await a.reply()).code, (await second).code]).to.deep.equal([226, 226]);
      expect(String(await cloud.get('log'))).to.equal('0AB');
    });

    it('keeps the files of two users who rename to one name at once', async () => {
      const cloud = await open();
      const [ftp, a, b] = await twoDevices(cloud);
      const announced = [];
      ftp.server.on('ftp:upload', ({ path }) => announced.push(path.slice(1)));
      await Promise.all([a.upload('STOR a.tmp', 'A'), b.upload('STOR b.tmp', 'B')]);
      await Promise.all([a.must('RNFR a.tmp', 350), b.must('RNFR b.tmp', 350)]);
      const copies = cloud.gateway.hold('copy', 2);
      const renames = Promise.all([a.must('RNTO snap.jpg', 250), b.must('RNTO snap.jpg', 250)]);
      await copies.arrived;
      copies.release();
      await renames;
      expect((await Promise.all(announced.map((key) => cloud.get(key)))).map(String)).to.have.members(['A', 'B']);
    });

    it('names the version that a delete means, also when the SDK repeats it', async () => {
      const cloud = await open();
      await cloud.put('file', 'old');
      cloud.gateway.loseAnswer('delete');
      await (await logIn(cloud.createFs())).must('DELE file', 250);
      const versions = cloud.gateway
        .sent('delete')
        .map(({ headers, query }) => headers['if-match'] ?? query.get('ifGenerationMatch'));
      expect(versions[0]).to.be.a('string');
      expect(versions).to.deep.equal([versions[0], versions[0]]);
    });
  });
}

describe('neighbours: odd S3 stores', () => {
  it('deletes where conditions on a delete are refused', async () => {
    const cloud = await CLOUDS.S3();
    await cloud.put('file', 'old');
    cloud.gateway.intercept('delete', ({ headers }, pass) =>
      headers['if-match'] ? errorReply(501, 'NotImplemented') : pass(),
    );
    await call(cloud.createFs(), 'unlink', '/file');
    expect(await outcome(call(cloud.createFs(), 'stat', '/file'))).to.equal('ENOENT');
  });

  it('does not take an empty answer for an empty listing', async () => {
    const cloud = await CLOUDS.S3();
    await cloud.put('file', 'theirs');
    cloud.gateway.intercept('list', () => ({ status: 200, headers: {}, body: Buffer.alloc(0) }));
    expect(await outcome(call(cloud.createFs(), 'stat', '/file'))).to.equal('EIO');
  });
});
