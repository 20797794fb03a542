import { expect } from 'chai';
import eachLimit from 'async/eachLimit.js';
import { errorReply, xmlReply } from './support/gateway.mjs';
import { openS3 } from './support/s3.mjs';
import { call, CLOUDS, logIn, outcome } from './support/stores.mjs';

const NAMES = Array.from({ length: 2500 }, (_, index) => `file-${String(index).padStart(4, '0')}`);
const EMPTY_FIRST_PAGE = {
  S3: '<ListBucketResult><IsTruncated>true</IsTruncated><NextContinuationToken>a</NextContinuationToken></ListBucketResult>',
  Azure: '<EnumerationResults><Blobs/><NextMarker>a</NextMarker></EnumerationResults>',
  GCS: '{ "kind": "storage#objects", "nextPageToken": "on" }',
};

for (const [name, open] of Object.entries(CLOUDS)) {
  describe(`listing: ${name}`, () => {
    it('lists 2,500 objects with one request for each page, and fails if a page does', async function () {
      this.timeout(180_000);
      const cloud = await open({ quickRetries: true });
      const { gateway } = cloud;
      await eachLimit(NAMES, 8, async (file) => cloud.put(`p/many/${file}`, file));
      const client = await logIn(cloud.createFs({ prefix: 'p' }));

      const lines = await client.list('MLSD many');
      expect(lines.map((line) => line.split(' ')[1])).to.deep.equal(NAMES);
      expect(lines.filter((line) => line.includes('size=9;'))).to.have.length(2500);
      // A page holds 5,000 on Azure, and 1,000 elsewhere.
      expect(gateway.kinds()).to.deep.equal(name === 'Azure' ? ['list'] : ['list', 'list', 'list']);

      if (name === 'Azure') {
        cloud.limitPagesTo(1000);
        gateway.requests.length = 0;
        expect(await client.list('NLST many')).to.deep.equal(NAMES.map((file) => `many/${file}`));
        expect(gateway.kinds()).to.deep.equal(['list', 'list', 'list']);
      }

      let pages = 0;
      gateway.intercept('list', (_request, pass) => (++pages >= 2 ? errorReply(503, 'ServerBusy') : pass()));
      expect((await client.download('LIST many')).code).to.equal(451);
    });

    it('finds a folder and a file behind many names that begin like theirs', async () => {
      const cloud = await open();
      const neighbours = NAMES.slice(0, 120).flatMap((file) => [`folder-${file}`, `file.${file}`, `none.${file}`]);
      await eachLimit([...neighbours, 'folder/inner', 'file'], 8, async (key) => cloud.put(key, 'x'));
      const fs = cloud.createFs();
      expect((await call(fs, 'stat', '/folder')).isDirectory()).to.equal(true);
      expect((await call(fs, 'stat', '/file')).size).to.equal(1);
      expect(await outcome(call(fs, 'stat', '/none'))).to.equal('ENOENT');
    });

    it('goes on past an empty page before it calls a folder empty', async () => {
      const cloud = await open();
      await cloud.put('folder/file', 'x');
      cloud.gateway.intercept('list', (request, pass) => {
        if (!['continuation-token', 'marker', 'pageToken'].some((token) => request.query.has(token))) {
          return xmlReply(200, EMPTY_FIRST_PAGE[name]);
        }
        return pass();
      });
      const fs = cloud.createFs();
      expect(await outcome(call(fs, 'rmdir', '/folder'))).to.equal('ENOTEMPTY');
      expect(await call(fs, 'readdir', '/folder')).to.deep.equal(['file']);
    });
  });
}

// Stores differ in how they encode and cut their pages, so the gateway gives these.
describe('listing: S3 pages', () => {
  async function readdirOf(xml) {
    const cloud = await openS3();
    cloud.gateway.intercept('list', () => xmlReply(200, `<ListBucketResult>${xml}</ListBucketResult>`));
    return call(cloud.createFs(), 'readdir', '/a b');
  }
  const contents = (...keys) => keys.map((key) => `<Contents><Key>${key}</Key></Contents>`).join('');
  const folders = (...keys) => keys.map((key) => `<CommonPrefixes><Prefix>${key}</Prefix></CommonPrefixes>`).join('');

  it('decodes keys when the store says that it has encoded them', async () => {
    const xml = `<EncodingType>url</EncodingType>${contents('a+b/c+d%2Be%25')}${folders('a+b/%F0%9F%93%B7/')}`;
    expect(await readdirOf(xml)).to.deep.equal(['c d+e%', '📷']);
  });

  it('leaves out keys that no path leads to', async () => {
    expect(await readdirOf(contents('a b/', 'a b/.', 'a b/ok') + folders('a b//', 'a b/../'))).to.deep.equal(['ok']);
  });

  it('fails on a truncated page that has no token', async () => {
    expect(await outcome(readdirOf(`<IsTruncated>true</IsTruncated>${contents('a b/c')}`))).to.equal('EIO');
  });
});
