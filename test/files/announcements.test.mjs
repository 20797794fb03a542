import { expect } from 'chai';
import { record } from '../sftp/support/servers.mjs';
import { diskAdapter } from '../support/adapters.mjs';
import { LIKE_A_DISK, OK, PROTOCOLS, serveUploads } from '../support/senders.mjs';
import { until } from '../support/servers.mjs';
import { STORAGES } from '../support/storages.mjs';

for (const protocol of PROTOCOLS) {
  describe(`a partial file, over ${protocol},`, () => {
    for (const storage of [...LIKE_A_DISK, 'a custom fs']) {
      const withFragment = async () => {
        const box = await serveUploads(protocol, storage, { partialNames: true });
        const upload = await (await box.sender()).begin('a.part', 'head');
        await until(() => box.read('a.part') === 'head');
        await upload.reset();
        return { ...box, client: await box.sender() };
      };

      it(`that is broken is renamed and not announced, in ${storage}`, async () => {
        const { client, ...box } = await withFragment();
        expect([await client.rename('a.part', 'a'), box.stored()]).to.deep.equal([OK, ['a=head']]);
        expect(box.logged(/^\/a is not announced.*broken/)).to.have.length(1);
        await client.rename('a', 'b.part');
        expect([await client.rename('b.part', 'b'), box.announced]).to.deep.equal([OK, []]);
      });

      for (const how of storage === 'a custom fs' ? [{ append: true }] : [{ append: true }, { start: 4 }]) {
        it(`is whole after ${JSON.stringify(how)}, in ${storage}`, async () => {
          const { client, announced } = await withFragment();
          expect([await client.put('a.part', 'tail', how), await client.rename('a.part', 'a')]).to.deep.equal([OK, OK]);
          expect(announced).to.deep.equal(['a=headtail']);
        });
      }
    }

    for (const storage of Object.keys(STORAGES)) {
      for (const permissions of [undefined, 'drop-box']) {
        it(`is announced once for each version, in ${storage} with permissions ${permissions}`, async () => {
          const box = await serveUploads(protocol, storage, { partialNames: true, permissions });
          const client = await box.sender();
          await client.put('a', 'one');
          const answers = [await client.rename('a', 'a.part'), await client.rename('a.part', 'a')];
          answers.push(await client.rename('a', 'a.part'), await client.put('a.part', 'two'));
          answers.push(await client.rename('a.part', 'a'));
          expect([answers, box.announced]).to.deep.equal([Array(5).fill(OK), ['a=one', 'a=two']]);
        });
      }
    }

    it('that its hook has taken runs no afterRename', async () => {
      const renamed = [];
      const afterUpload = ({ path }) => box.remove(path);
      const afterRename = ({ path }) => renamed.push(path);
      const box = await serveUploads(protocol, 'memory', { permissions: 'drop-box', afterUpload, afterRename });
      const client = await box.sender();
      await client.put('a.part', 'x');
      expect([await client.rename('a.part', 'a'), await client.rename('a', 'b'), renamed]).to.deep.equal([
        OK,
        OK,
        ['/a'],
      ]);
    });
  });

  describe(`offset and size, over ${protocol},`, () => {
    const spans = (events) => events.map(({ offset, bytes, size }) => [offset, bytes, size]);
    const watch = async (storage, options) => {
      const hooked = [];
      const box = await serveUploads(protocol, storage, { afterUpload: (event) => hooked.push(event), ...options });
      const [uploads, downloads] = [record(box.server, 'ftp:upload'), record(box.server, 'ftp:download')];
      const uploaded = () => (expect(spans(hooked)).to.deep.equal(spans(uploads)), spans(uploads));
      return { client: await box.sender(), uploaded, downloaded: () => spans(downloads) };
    };

    for (const permissions of [undefined, 'drop-box']) {
      it(`describe each kind of upload, with permissions ${permissions}`, async () => {
        const { client, uploaded } = await watch('the disk', { permissions, partialNames: true });
        await client.put('f', 'abcd');
        await client.append('f', 'ef');
        await client.put('f', 'FGH', { start: 5 });
        await client.put('g.part', 'ab');
        await client.append('g.part', 'c');
        await client.rename('g.part', 'g');
        expect(uploaded()).to.deep.equal([
          [0, 4, 4],
          [4, 2, 6],
          [5, 3, 8],
          [0, 3, 3],
        ]);
      });
    }

    for (const storage of Object.keys(STORAGES)) {
      it(`describe an append in a drop box in ${storage}`, async () => {
        const { client, uploaded } = await watch(storage, { permissions: 'drop-box', files: { f: 'old' } });
        await client.append('f', 'ab');
        await client.append('f', 'c');
        expect(uploaded()).to.deep.equal([
          [3, 2, 5],
          [5, 1, 6],
        ]);
      });

      it(`tell the download of a tail from that of a whole file, in ${storage}`, async () => {
        const { client, downloaded } = await watch(storage, { files: { f: '0123456789' } });
        await client.get('f');
        await client.get('f', 7);
        expect(downloaded()).to.deep.equal([
          [0, 10, 10],
          [7, 3, 10],
        ]);
      });
    }
  });
}

describe('offset and size', () => {
  it('cost a custom fs no call, and are undefined where they would', async () => {
    const calls = [];
    const account = { fs: diskAdapter({}, calls) };
    const events = [];
    const box = await serveUploads('FTP', 'a custom fs', { account, afterUpload: (event) => events.push(event) });
    const client = await box.sender();
    calls.length = 0;
    await client.put('f', 'abc');
    await client.append('f', 'd');
    expect(events.map(({ offset, size }) => [offset, size])).to.deep.equal([
      [0, 3],
      [undefined, undefined],
    ]);
    expect(calls.map(([name]) => name)).to.deep.equal(['createWriteStream', 'createWriteStream']);
  });
});
