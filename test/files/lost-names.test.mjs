import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { ATOMIC, failure, LIKE_A_DISK, OK, PROTOCOLS, serveUploads } from '../support/senders.mjs';
import { until } from '../support/servers.mjs';
import { STORAGES } from '../support/storages.mjs';

const IN_PLACE = [...LIKE_A_DISK, 'a custom fs'];

const INTERFERENCES = {
  'deletes its file': (other) => other.remove('d/f'),
  'renames its file': (other) => other.rename('d/f', 'd/g'),
  'renames its folder': (other) => other.rename('d', 'e'),
  'renames a file onto it': (other) => other.rename('other', 'd/f'),
};

for (const protocol of PROTOCOLS) {
  const BUSY = failure(protocol, 450);

  describe(`an upload over ${protocol}`, () => {
    for (const storage of IN_PLACE) {
      for (const [what, interfere] of Object.entries(INTERFERENCES)) {
        for (const append of [false, true]) {
          it(`${append ? 'that appends ' : ''}fails in ${storage} if another connection ${what}`, async () => {
            const box = await serveUploads(protocol, storage, { files: { 'd/f': 'old', other: 'other' } });
            const upload = await (await box.sender()).begin('d/f', 'head', { append });
            expect([await interfere(await box.sender('other')), await upload.end('tail')]).to.deep.equal([OK, BUSY]);
            expect(box.announced).to.deep.equal([]);
          });
        }
      }

      it(`that has lost its name removes nobody else's file from ${storage}`, async () => {
        const authorize = ({ operation, connection }) => connection.username === 'other' || operation !== 'overwrite';
        const box = await serveUploads(protocol, storage, { authorize });
        const upload = await (await box.sender()).begin('f', 'head');
        await (await box.sender('other')).remove('f');
        box.write('f', 'theirs');
        expect([await upload.end('tail'), box.stored()]).to.deep.equal([BUSY, ['f=theirs']]);
      });
    }

    for (const storage of LIKE_A_DISK) {
      it(`that has been renamed away writes nothing into a later upload to its new name, in ${storage}`, async () => {
        const box = await serveUploads(protocol, storage);
        const upload = await (await box.sender()).begin('f', 'head');
        const other = await box.sender('other');
        expect([await other.rename('f', 'g'), await other.put('g', 'another file')]).to.deep.equal([OK, OK]);
        expect([await upload.end('tail'), box.stored()]).to.deep.equal([BUSY, ['g=another file']]);
      });

      it(`that appends fails in ${storage} once an atomic upload has overtaken it`, async () => {
        const box = await serveUploads(protocol, storage, { files: { f: 'old' }, atomicUploads: true });
        const upload = await (await box.sender()).begin('f', 'head', { append: true });
        expect([await (await box.sender()).put('f', 'new'), await upload.end('tail')]).to.deep.equal([OK, BUSY]);
        expect([box.stored(), box.announced]).to.deep.equal([['f=new'], ['f=new']]);
      });

      it(`into a drop box in ${storage} fails if its folder is renamed, and leaves no fragment`, async () => {
        const store = STORAGES[storage]({ 'd/other': 'other' });
        const authenticate = ({ username }) => ({
          ...store.account,
          ...(username === 'user' && { permissions: 'drop-box' }),
        });
        const box = await serveUploads(protocol, store, { authenticate });
        const upload = await (await box.sender()).begin('d/f', 'head');
        expect(await (await box.sender('admin')).rename('d', 'e')).to.equal(OK);
        expect([await upload.end('tail'), box.announced, box.stored()]).to.deep.equal([BUSY, [], ['e/other=other']]);
      });
    }

    for (const storage of Object.keys(STORAGES)) {
      it(`succeeds in ${storage} if its hook deletes or renames the file over FTP`, async () => {
        const answers = [];
        const afterUpload = async ({ path }) => {
          const own = await box.sender('hook', undefined, 'FTP');
          answers.push(await (path === '/a' ? own.remove(path) : own.rename(path, 'done')));
        };
        const box = await serveUploads(protocol, storage, { afterUpload });
        const client = await box.sender();
        expect([await client.put('a', '1'), await client.put('b', '2'), answers]).to.deep.equal([OK, OK, [OK, OK]]);
        expect(box.stored()).to.deep.equal(['done=2']);
      });
    }
  });

  describe(`a file that another connection has replaced, over ${protocol},`, () => {
    for (const storage of Object.keys(STORAGES)) {
      for (const partialNames of [false, true]) {
        it(`is renamed by that one alone, in ${storage} with partialNames ${partialNames}`, async () => {
          const box = await serveUploads(protocol, storage, { partialNames });
          const [first, second] = [await box.sender(), await box.sender()];
          await first.put('upload.tmp', 'one');
          await second.put('upload.tmp', 'two');
          expect([await first.rename('upload.tmp', 'a'), await second.rename('upload.tmp', 'b')]).to.deep.equal([
            BUSY,
            OK,
          ]);
          await first.put('upload.tmp', 'one');
          expect([await first.rename('upload.tmp', 'a'), box.stored()]).to.deep.equal([OK, ['a=one', 'b=two']]);
        });
      }
    }

    it('is not renamed while that is still under way, with an fs object for each login', async () => {
      const store = STORAGES['a custom fs']();
      const authenticate = () => ({ ...store.account, fs: { ...store.account.fs } });
      const box = await serveUploads(protocol, store, { authenticate });
      const [first, second] = [await box.sender(), await box.sender()];
      await first.put('upload.tmp', 'one');
      const upload = await second.begin('upload.tmp', 'second');
      await until(() => box.read('upload.tmp') === 'second');
      expect([await first.rename('upload.tmp', 'a'), await upload.end('')]).to.deep.equal([BUSY, OK]);
      expect([await first.rename('upload.tmp', 'a'), box.stored()]).to.deep.equal([BUSY, ['upload.tmp=second']]);
    });

    it('does not get the time that the first one sets', async () => {
      const box = await serveUploads(protocol, 'the disk');
      const year = () => fs.statSync(path.join(box.account.root, 'f')).mtime.getUTCFullYear();
      const [first, second] = [await box.sender(), await box.sender()];
      await first.put('f', 'one');
      await second.put('f', 'two');
      expect([await first.backdate('f'), year() === 2001]).to.deep.equal([OK, false]);
      expect([await second.backdate('f'), year()]).to.deep.equal([OK, 2001]);
    });
  });

  describe(`a folder under the name of an upload over ${protocol}`, () => {
    const kindsOf = ({ bucket }, name) => [...bucket.objects.keys()].filter((key) => key.split('/')[0] === name);

    for (const storage of [...LIKE_A_DISK, ...ATOMIC]) {
      it(`cannot be made in ${storage}`, async () => {
        const box = await serveUploads(protocol, storage, { atomicUploads: true });
        const upload = await (await box.sender()).begin('n', 'head');
        expect(await (await box.sender()).mkdir('n')).not.to.equal(OK);
        expect([await upload.end('tail'), box.stored()]).to.deep.equal([OK, ['n=headtail']]);
      });
    }

    it('is not left beside the file in an object store by a rename', async () => {
      const box = await serveUploads(protocol, 'an object store', { files: { 'd/f': 'x' } });
      const upload = await (await box.sender()).begin('n', 'head');
      expect([await (await box.sender()).rename('d', 'n'), await upload.end('tail')]).to.deep.equal([OK, BUSY]);
      expect(kindsOf(box, 'n')).to.deep.equal(['n/f']);
    });

    for (const permissions of [undefined, 'upload-only', 'drop-box']) {
      it(`is not left beside the file in an object store, at any moment, with permissions ${permissions}`, async () => {
        const store = STORAGES['an object store']();
        const authenticate = () => ({ fs: store.bucket.fileSystem(), permissions });
        const box = await serveUploads(protocol, store, { authenticate });
        const [first, second] = [await box.sender(), await box.sender()];
        for (let turns = 0; turns < 20; turns++) {
          const putting = first.put(`n${turns}`, 'x');
          for (let turn = 0; turn < turns; turn++) await new Promise(setImmediate);
          await Promise.all([putting, second.mkdir(`n${turns}`)]);
          expect(kindsOf(box, `n${turns}`)).to.have.length(1);
        }
      });
    }
  });

  describe(`an upload over ${protocol} whose link is dead`, () => {
    for (const [verb, how] of [
      ['resume', { start: 4 }],
      ['append', { append: true }],
    ]) {
      it(`gives way to the same user's ${verb} from another address`, async () => {
        // SFTP has no data connection that could outlive its client, so only FTP has the short wait with a hook.
        const box = await serveUploads(protocol, 'the disk', protocol === 'FTP' ? { afterUpload: () => {} } : {});
        const dead = await box.sender();
        await dead.begin('f', 'head');
        if (protocol === 'FTP') await dead.leave();
        expect(await (await box.sender('user', '127.0.0.2')).put('f', 'tail', how)).to.equal(OK);
        expect(box.announced).to.deep.equal(['f=headtail']);
      });
    }
  });
}

describe('an upload whose link has died without a word, on a server with a hook', () => {
  it("gives way to the same user's resume or append, and not yet to a fresh upload from another address", async () => {
    const tryBoth = async (protocol) => {
      const box = await serveUploads(protocol, 'the disk', { afterUpload: () => {} });
      const uploads = {};
      for (const name of ['fresh', 'resumed', 'appended'])
        uploads[name] = await (await box.sender()).begin(name, 'head');
      const put = async (...args) => (await box.sender('user', '127.0.0.2')).put(...args);
      const fresh = put('fresh', 'new');
      const answers = await Promise.all([
        put('resumed', 'tail', { start: 4 }),
        put('appended', 'tail', { append: true }),
      ]);
      expect([answers, box.announced.toSorted()]).to.deep.equal([
        [OK, OK],
        ['appended=headtail', 'resumed=headtail'],
      ]);
      expect([await uploads.fresh.end('tail'), await fresh]).to.deep.equal([OK, OK]);
    };
    await Promise.all(PROTOCOLS.map(tryBoth));
  }).timeout(40_000);
});

describe('an upload whose client has gone', () => {
  it("does not give way early to a fresh upload from another address, or to another user's resume", async () => {
    const box = await serveUploads('FTP', 'the disk', { afterUpload: () => {} });
    const uploads = {};
    for (const name of ['fresh', 'foreign', 'own']) {
      const dead = await box.sender();
      uploads[name] = await dead.begin(name, 'head');
      await dead.leave();
    }
    const fresh = (await box.sender('user', '127.0.0.2')).put('fresh', 'new');
    const foreign = (await box.sender('other')).put('foreign', 'tail', { start: 4 });
    // This one began last, so the short wait is over for all three.
    await (await box.sender()).put('own', 'new');
    expect([box.announced, box.server.stats().failedUploads]).to.deep.equal([['own=new'], 1]);
    for (const name of ['fresh', 'foreign']) void uploads[name].reset();
    expect([await fresh, await foreign]).to.deep.equal([OK, OK]);
  });
});
