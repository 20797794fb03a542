import { Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { expect } from 'chai';
import { LogLevel, RefusalError } from 'ftpd';
import { latch } from '../support/adapters.mjs';
import { failure, LIKE_A_DISK, OK, PROTOCOLS, serveUploads } from '../support/senders.mjs';
import { until } from '../support/servers.mjs';
import { STORAGES } from '../support/storages.mjs';

const fail = () => Promise.reject(new Error('The broker is down'));
const errorsOf = ({ logs }) => logs.filter(({ level }) => level === LogLevel.ERROR).map(({ message }) => message);

/** A hook that runs until `release` is opened, with an error or without. */
function slowHook() {
  const [called, release, ended] = [latch(), latch(), latch()];
  let calls = 0;
  const afterUpload = async () => {
    if (calls++ > 0) return;
    called.open();
    const error = await release;
    setImmediate(ended.open);
    if (error) throw error;
  };
  return { afterUpload, called, release, ended };
}

for (const protocol of PROTOCOLS) {
  describe(`a file whose hook has failed, over ${protocol},`, () => {
    for (const storage of LIKE_A_DISK) {
      it(`is set aside where the log says, out of every client's reach, in ${storage}`, async () => {
        const options = { afterUpload: fail, atomicUploads: true, files: { 'a.jpg': 'old' } };
        const box = await serveUploads(protocol, storage, options);
        const client = await box.sender();
        expect(await client.put('a.jpg', 'new')).to.equal(failure(protocol, 451));
        const [name] = /\.ftpd-\S+/.exec(errorsOf(box).find((line) => /set aside/.test(line)));
        expect([box.read(name), await client.names()]).to.deep.equal(['new', ['a.jpg']]);
        const answers = [
          await client.remove(name),
          await client.rename(name, 'b'),
          await client.rename('a.jpg', name),
          await client.put(name, 'x'),
          await client.size(name),
          String((await client.get(name)).data),
        ];
        expect(answers.filter((answer) => [OK, '3', 'new'].includes(answer))).to.deep.equal([]);
        expect([box.stored(), box.setAside()]).to.deep.equal([['a.jpg=old'], ['new']]);
      });

      it(`leaves an old file that its connection can still rename, in ${storage}`, async () => {
        const box = await serveUploads(protocol, storage, {
          afterUpload: fail,
          atomicUploads: true,
          files: { a: 'old' },
        });
        const client = await box.sender();
        await client.put('a', 'new');
        expect([await client.rename('a', 'b'), box.stored()]).to.deep.equal([OK, ['b=old']]);
      });

      it(`leaves the same connection's earlier file in a drop box in ${storage}`, async () => {
        const afterUpload = ({ bytes }) => (bytes === 3 ? undefined : fail());
        const box = await serveUploads(protocol, storage, { afterUpload, permissions: 'drop-box' });
        const client = await box.sender();
        expect([await client.put('a', 'one'), await client.put('a', 'second')]).to.deep.equal([
          OK,
          failure(protocol, 451),
        ]);
        expect([box.stored(), box.setAside(), await client.size('a')]).to.deep.equal([['a=one'], ['second'], '3']);
        expect([await client.put('a', 'two'), box.stored()]).to.deep.equal([OK, ['a=two']]);
      });
    }

    for (const storage of ['a custom fs', 'an object store']) {
      it(`is removed from ${storage}, and the log says why`, async () => {
        const box = await serveUploads(protocol, storage, { afterUpload: fail, permissions: 'drop-box' });
        await (await box.sender()).put('a', 'x');
        expect([box.stored(), box.setAside()]).to.deep.equal([[], []]);
        expect(errorsOf(box).join()).to.match(/\/a\b.*removed.*no temporary names/);
      });
    }
  });

  describe(`a slow hook, over ${protocol},`, () => {
    const ACCOUNTS = {
      'a drop box': { permissions: 'drop-box' },
      'upload-only': { permissions: 'upload-only' },
      atomicUploads: { atomicUploads: true, files: { f: 'old' } },
    };
    for (const [kind, options] of Object.entries(ACCOUNTS)) {
      for (const storage of ['the disk', 'an object store']) {
        it(`keeps its file at stallTimeout, and the name is free, with ${kind} in ${storage}`, async () => {
          const { afterUpload, release, ended } = slowHook();
          const box = await serveUploads(protocol, storage, { afterUpload, stallTimeout: 300, ...options });
          expect(await (await box.sender()).put('f', 'new')).not.to.equal(OK);
          await until(() => box.server.stats().activeTransfers === 0);
          expect(box.read('f')).to.equal('new');

          expect(await (await box.sender()).put('f', 'again')).to.equal(OK);
          const before = box.stored();
          release.open(new RefusalError('denied'));
          await ended;
          expect([box.stored(), box.announced.length]).to.deep.equal([before, 1]);
        });
      }

      it(`keeps its file at the end of a shutdown's grace, with ${kind}`, async () => {
        const { afterUpload, called, release, ended } = slowHook();
        const box = await serveUploads(protocol, 'memory', { afterUpload, ...options });
        const answer = (await box.sender()).put('f', 'new');
        await called;
        await box.server.shutdown({ graceMs: 50 });
        expect([(await answer) === OK, box.read('f')]).to.deep.equal([false, 'new']);
        release.open();
        await ended;
        await until(() => box.stored().length === 1);
        expect(box.stored()).to.deep.equal(['f=new']);
      });
    }

    it('keeps the file that a rename has given it, at stallTimeout', async () => {
      const { afterUpload, release, ended } = slowHook();
      const box = await serveUploads(protocol, 'memory', { afterUpload, stallTimeout: 300, partialNames: true });
      const client = await box.sender();
      await client.put('f.part', 'new');
      expect(await client.rename('f.part', 'f')).not.to.equal(OK);
      expect([box.stored(), await (await box.sender()).put('f', 'again')]).to.deep.equal([['f=new'], OK]);
      release.open(new Error('Too late'));
      await ended;
      expect(box.stored()).to.deep.equal(['f=again']);
    });
  });

  describe(`during a shutdown's grace, over ${protocol},`, () => {
    for (const moment of ['before', 'after']) {
      it(`a client may rename the partial file that it has finished just ${moment} the start`, async () => {
        const box = await serveUploads(protocol, 'the disk', { permissions: 'drop-box' });
        const client = await box.sender();
        const upload = await client.begin('f.part', 'head');
        if (moment === 'before') await upload.end('tail');
        const stopping = box.server.shutdown({ graceMs: 15_000 });
        if (moment === 'after') await upload.end('tail');
        expect([await client.rename('f.part', 'f'), box.announced]).to.deep.equal([OK, ['f=headtail']]);
        await stopping;
      });
    }

    it('a client that does not rename is not waited for until the end', async () => {
      const box = await serveUploads(protocol, 'the disk', { permissions: 'drop-box' });
      await (await box.sender()).put('f.part', 'x');
      await box.server.shutdown({ graceMs: 600_000 });
      expect([box.stored(), box.announced]).to.deep.equal([['f.part=x'], []]);
    });
  });
}

describe('the room for files that are set aside', () => {
  it('ends at 1,000 files', async function () {
    this.timeout(60_000);
    const box = await serveUploads('SFTP', 'memory', { afterUpload: fail, permissions: 'upload-only' });
    const { client } = await box.sender();
    for (let count = 0; count < 1010; count += 101)
      await Promise.all(Array.from({ length: 101 }, (_, at) => client.upload(`${count + at}`, 'x')));
    expect([box.stored(), box.setAside().length, box.logged(/removed.*limit/).length]).to.deep.equal([[], 1000, 10]);
  });

  it('ends at 1 GiB', async function () {
    this.timeout(60_000);
    // It keeps the names and drops the bytes.
    const store = STORAGES.memory();
    const createWriteStream = (file) => (store.write(file, ''), new Writable({ write: (_, __, done) => done() }));
    const account = { fs: { ...store.account.fs, createWriteStream, ftpFeatures: { temporaryNames: true } } };
    const box = await serveUploads('FTP', store, { afterUpload: fail, permissions: 'upload-only', account });
    const { client } = await box.sender();
    const mebibyte = Buffer.alloc(1 << 20);
    await pipeline(Array(1024).fill(mebibyte), (await client.begin('STOR large')).resume());
    expect([(await client.reply()).code, (await client.upload('STOR small', 'x')).code]).to.deep.equal([451, 451]);
    expect([box.stored(), box.setAside().length, box.logged(/small.*removed.*limit/).length]).to.deep.equal([[], 1, 1]);
  });
});
