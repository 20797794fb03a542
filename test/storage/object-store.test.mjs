import { randomBytes } from 'node:crypto';
import { expect } from 'chai';
import { errno } from '../support/adapters.mjs';
import { PART_SIZE } from '../support/object-store.mjs';
import { OK, serveUploads } from '../support/senders.mjs';
import { until } from '../support/servers.mjs';
import { STORAGES } from '../support/storages.mjs';

const LARGE = randomBytes(2 * PART_SIZE).toString('hex');

/** Each gives the `fs` to log in with. `spy` wraps a method of the adapter, and counts its calls. */
const FACES = {
  'as it is': (fs) => fs,
  wrapped: (fs, spy) => ({ ...fs, ftpFeatures: fs.ftpFeatures, createWriteStream: spy(fs.createWriteStream) }),
  'wrapped without its features': (fs, spy) => ({ ...fs, createWriteStream: spy(fs.createWriteStream) }),
  'inherited from': (fs, spy) => Object.assign(Object.create(fs), { createWriteStream: spy(fs.createWriteStream) }),
  patched: (fs, spy) => Object.assign(fs, { createWriteStream: spy(fs.createWriteStream) }),
};

for (const [face, make] of Object.entries(FACES)) {
  describe(`an object store's adapter, ${face},`, () => {
    const open = async (options) => {
      const store = STORAGES['an object store']({ f: 'old' });
      const written = [];
      const spy =
        (method) =>
        (path, ...rest) => (written.push(path), method(path, ...rest));
      const box = await serveUploads('FTP', store, { account: { fs: make(store.account.fs, spy) }, ...options });
      return { ...box, written, client: await box.sender() };
    };

    it('stores in parts, reads and renames, through whatever a program has put in between', async () => {
      const { client, bucket, written, stored } = await open();
      expect([await client.put('f', LARGE), await client.rename('f', 'g')]).to.deep.equal([OK, OK]);
      expect([stored(), String((await client.get('g', 5)).data)]).to.deep.equal([[`g=${LARGE}`], LARGE.slice(5)]);
      expect(bucket.requests.filter((name) => name === 'send')).to.have.length(4);
      expect(written).to.have.length(face === 'as it is' ? 0 : 1);
    });

    it('keeps the old object and no parts when an upload breaks', async () => {
      const { client, bucket, stored } = await open();
      const upload = await client.begin('f', LARGE);
      await until(() => bucket.requests.includes('send'));
      expect(await upload.reset()).to.equal(426);
      await until(() => bucket.unfinished.size === 0);
      expect(stored()).to.deep.equal(['f=old']);
    });

    it('serves a drop box', async () => {
      const { client, stored } = await open({ permissions: 'drop-box' });
      await client.put('f.part', 'new');
      expect([await client.rename('f.part', 'f'), stored()]).to.deep.equal([OK, ['f-*=new', 'f=old']]);
    });
  });
}

describe("an object store's adapter", () => {
  it('is passed by while it is unchanged, and used from the moment that a program patches it', async () => {
    const store = STORAGES['an object store']();
    const { fs } = store.account;
    // Only the way through the adapter's methods has to ask what they can do.
    let looks = 0;
    const { ftpFeatures } = fs;
    const { atomicWrites } = ftpFeatures;
    Object.defineProperty(ftpFeatures, 'atomicWrites', { get: () => (looks++, atomicWrites) });
    const client = await (await serveUploads('FTP', store)).sender();
    looks = 0;
    expect([await client.put('a', 'x'), looks]).to.deep.equal([OK, 0]);

    fs.unlink = (path, callback) => callback(errno('EACCES'));
    expect([await client.remove('a'), store.contents(), looks > 0]).to.deep.equal([550, { a: 'x' }, true]);
  });
});
