import fs from 'node:fs';
import { expect } from 'chai';
import { afterTest } from '../support/clean-up.mjs';
import { itOnPosix } from '../support/platform.mjs';
import { ATOMIC, LIKE_A_DISK, OK, PROTOCOLS, serveUploads } from '../support/senders.mjs';
import { until } from '../support/servers.mjs';
import { STORAGES } from '../support/storages.mjs';

const shapesOf = (box) => box.stored().map((file) => file.replace(/[0-9a-f]{16}/, '*'));

for (const protocol of PROTOCOLS) {
  describe(`a failed write over ${protocol}`, () => {
    for (const storage of LIKE_A_DISK) {
      it(`leaves the old file after a resume with atomicUploads, in ${storage}`, async () => {
        const box = await serveUploads(protocol, storage, { atomicUploads: true, files: { f: 'OLDOLDOLDOLD' } });
        // SFTP holds bytes back until they have passed the old end.
        await (await box.sender()).putBroken('f', protocol === 'FTP' ? 'x' : 'x'.repeat(10), { start: 3 });
        expect(box.stored()).to.deep.equal(['f=OLDOLDOLDOLD']);
        await (await box.sender()).put('f', 'x'.repeat(10), { start: 3 });
        expect(box.stored()).to.deep.equal(['f=OLDxxxxxxxxxx']);
      });
    }

    for (const storage of Object.keys(STORAGES)) {
      it(`leaves the old file with useWriteFile, in ${storage}`, async () => {
        const box = await serveUploads(protocol, storage, { useWriteFile: true, files: { f: 'old' } });
        await (await box.sender()).putBroken('f', 'new');
        expect(box.stored()).to.deep.equal(['f=old']);
      });
    }
  });

  describe(`useWriteFile over ${protocol}`, () => {
    for (const storage of [...LIKE_A_DISK, ...ATOMIC]) {
      it(`stores beside a name that is taken, even at the last moment, in a drop box in ${storage}`, async () => {
        const options = { useWriteFile: true, permissions: 'drop-box', files: { early: 'theirs' } };
        const box = await serveUploads(protocol, storage, options);
        const client = await box.sender();
        const upload = await client.begin('late', 'mi');
        box.write('late', 'theirs');
        expect([await upload.end('ne'), await client.put('early', 'mine')]).to.deep.equal([OK, OK]);
        expect([box.announced, box.read('early'), box.read('late')]).to.deep.equal([
          ['late-*=mine', 'early-*=mine'],
          'theirs',
          'theirs',
        ]);
      });
    }
  });

  describe(`what a killed process would leave of an upload over ${protocol}`, () => {
    for (const storage of LIKE_A_DISK) {
      it(`is a hidden fragment in a drop box in ${storage}, unless it is an append`, async () => {
        const box = await serveUploads(protocol, storage, { permissions: 'drop-box' });
        await (await box.sender()).begin('a.jpg', 'head');
        await (await box.sender()).begin('log', 'line', { append: true });
        await until(() => !Object.values(box.contents()).includes(''));
        expect(shapesOf(box)).to.deep.equal(['.ftpd-*.fragment=head', 'log=line']);
      });

      it(`shows the name of an old file that waits for the hook, in ${storage}`, async () => {
        let seen;
        const afterUpload = () => (seen = shapesOf(box));
        const box = await serveUploads(protocol, storage, {
          atomicUploads: true,
          afterUpload,
          files: { 'a.jpg': 'old' },
        });
        await (await box.sender()).put('a.jpg', 'new');
        expect([seen, box.stored()]).to.deep.equal([['.ftpd-*-a.jpg.replaced=old', 'a.jpg=new'], ['a.jpg=new']]);
      });
    }

    it('is under its own name in a drop box in a plain custom fs', async () => {
      const box = await serveUploads(protocol, 'a custom fs', { permissions: 'drop-box' });
      await (await box.sender()).begin('a.jpg', 'head');
      expect(Object.keys(box.contents())).to.deep.equal(['a.jpg']);
    });

    it('is hidden from clients after a restart, as what earlier releases left is', async () => {
      const endings = ['.part', '.fragment', '-a.jpg.replaced', '-a.jpg.set-aside'];
      const names = endings.map((ending) => `.ftpd-0123456789abcdef${ending}`);
      const box = await serveUploads(protocol, 'the disk', {
        files: Object.fromEntries(names.map((name) => [name, 'x'])),
      });
      const client = await box.sender();
      for (const name of names) expect(await client.remove(name), name).not.to.equal(OK);
      expect(await client.names()).to.deep.equal([]);
    });
  });
}

describe('a hidden name', () => {
  const NAMES = [`${'é'.repeat(125)}.jpeg`, 'a.fragment', 'a.replaced', 'a.set-aside', 'a.part'];
  for (const name of NAMES) {
    itOnPosix(`fits 255 bytes and has another extension than ${name.slice(-11)}`, async () => {
      const seen = new Set();
      const look = () => fs.readdirSync(box.account.root).forEach((each) => each === name || seen.add(each));
      const afterUpload = () => (look(), Promise.reject(new Error('The broker is down')));
      const box = await serveUploads('FTP', 'the disk', { atomicUploads: true, afterUpload, files: { [name]: 'old' } });
      const client = await box.sender();
      const upload = await client.begin(name, 'new');
      look();
      await upload.end();
      look();
      expect([seen.size, await client.names()]).to.deep.equal([3, [name]]);
      expect([...seen].filter((each) => each.includes(name.slice(0, 20)))).to.have.length.of.at.least(2);
      for (const each of seen) expect(each.split('.').at(-1), each).not.to.equal(name.split('.').at(-1));
    });
  }
});

describe("SFTP's fsync request", () => {
  for (const useWriteFile of [false, true]) {
    itOnPosix(`flushes the file before the CLOSE is answered, with useWriteFile ${useWriteFile}`, async () => {
      const box = await serveUploads('SFTP', 'the disk', { useWriteFile });
      const sender = await box.sender();
      const flushed = [];
      const { fsync } = fs;
      afterTest(() => (fs.fsync = fsync));
      fs.fsync = (fd, done) => (flushed.push(fs.fstatSync(fd)), fsync(fd, done));
      await sender.put('unflushed', 'x');
      expect(flushed).to.deep.equal([]);
      const upload = await sender.begin('f', 'head');
      await sender.client.must('EXTENDED', 'fsync@openssh.com', upload.handle);
      expect(await upload.end('tail')).to.equal(OK);
      expect(flushed.filter((stats) => stats.isFile()).at(-1)).to.include({ size: 8 });
    });
  }
});
