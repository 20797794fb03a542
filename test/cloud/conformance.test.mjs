// What a client can count on, whichever storage is behind the server.
import { randomBytes } from 'node:crypto';
import { expect } from 'chai';
import { createMemoryFileSystem } from '../../dist/adapters/memory.js';
import { describeSftpConformance } from '../sftp/support/conformance.mjs';
import { serve, until } from '../support/servers.mjs';
import { openAzure } from './support/azure.mjs';
import { openGcs } from './support/gcs.mjs';
import { openS3 } from './support/s3.mjs';
import { digest, PART, rename } from './support/stores.mjs';

const STORAGES = {
  disk: { canAppend: true, open: () => undefined },
  memory: { canAppend: true, open: () => createMemoryFileSystem() },
  S3: { canAppend: false, open: async () => (await openS3()).createFs({ prefix: 'home/user' }) },
  Azure: { canAppend: false, open: async () => (await openAzure()).createFs({ prefix: 'home/user' }) },
  GCS: { canAppend: false, open: async () => (await openGcs()).createFs({ prefix: 'home/user' }) },
};
const AWKWARD_NAMES = [
  'a b',
  'a+b',
  'a%20b',
  '100%',
  'a#b',
  'a?b=c',
  'a&b;<c>',
  `'q' "q"`,
  '📷 é 日本',
  ' a ',
  '007',
  '.a',
  '{{projectId}}',
  ':a',
];

for (const [name, { open, canAppend }] of Object.entries(STORAGES)) {
  describe(`conformance: ${name}`, () => {
    let fs, ftp, client;
    const store = async (path, data) => expect((await client.upload(`STOR ${path}`, data)).code, path).to.equal(226);
    const fetch = async (path) => {
      const { code, data } = await client.download(`RETR ${path}`);
      expect(code, path).to.equal(226);
      return data;
    };
    const text = async (path) => String(await fetch(path));

    beforeEach(async () => {
      fs = await open();
      ftp = await serve({ account: { fs }, atomicUploads: true });
      client = await ftp.login();
      await client.must('TYPE I', 200);
    });

    for (const size of [0, 1, PART, 2 * PART + 1]) {
      it(`stores and returns ${size} bytes`, async () => {
        const data = randomBytes(size);
        await store('file', data);
        expect(digest(await fetch('file'))).to.equal(digest(data));
        expect((await client.send('SIZE file')).text).to.equal(`213 ${size}`);
      });
    }

    it('replaces a file with a shorter one', async () => {
      await store('file', 'the longer one');
      await store('file', 'short');
      expect(await text('file')).to.equal('short');
    });

    it('resumes a download, up to the very end', async () => {
      await store('file', '0123456789');
      for (const [offset, rest] of Object.entries({ 4: '456789', 10: '' })) {
        await client.must(`REST ${offset}`, 350);
        expect(await text('file')).to.equal(rest);
      }
      await client.must('REST 11', 350);
      expect((await client.download('RETR file')).code).to.equal(554);
    });

    it(canAppend ? 'appends and resumes uploads' : 'refuses to append or resume, and keeps the file', async () => {
      await store('file', 'abc');
      expect((await client.upload('APPE file', 'def')).code).to.equal(canAppend ? 226 : 502);
      await client.must('REST 2', 350);
      expect((await client.upload('STOR file', 'XYZW')).code).to.equal(canAppend ? 226 : 554);
      expect(await text('file')).to.equal(canAppend ? 'abXYZW' : 'abc');
    });

    it('keeps the old file, and makes no new one, when an upload breaks', async () => {
      await store('old', 'kept');
      for (const path of ['old', 'new']) {
        const socket = await client.begin(`STOR ${path}`);
        await new Promise((resolve) => socket.write(Buffer.alloc(3 * PART), resolve));
        client.write('ABOR');
        expect([(await client.reply()).code, (await client.reply()).code]).to.deep.equal([426, 226]);
      }
      expect(await client.list('NLST')).to.deep.equal(['old']);
      expect(await text('old')).to.equal('kept');
    });

    it('stores nothing when both connections are reset', async () => {
      const other = await ftp.login();
      const socket = await other.begin('STOR file');
      socket.write('half');
      socket.resetAndDestroy();
      other.socket.resetAndDestroy();
      await until(() => ftp.server.stats().failedUploads === 1);
      expect(await client.list('NLST')).to.deep.equal([]);
    });

    it('lists one level, with types, sizes and times', async () => {
      await client.must('MKD folder', 257);
      await store('folder/inner', 'x');
      await store('file', '12345');
      const [file, folder, ...others] = await client.list('MLSD');
      const modified = (await client.must('MDTM file', 213)).text.slice(4, 18);
      expect(file).to.include('type=file;').and.include('size=5;').and.include(`modify=${modified}`);
      expect(Number(modified.slice(0, 4))).to.be.closeTo(new Date().getUTCFullYear(), 1);
      expect(folder).to.match(/type=dir;.* folder$/);
      expect(others).to.deep.equal([]);
      expect(await client.list('NLST file')).to.deep.equal(['file']);
    });

    it('keeps an empty folder until it is removed', async () => {
      expect(await client.codes('MKD a', 'MKD a', 'CWD a')).to.deep.equal([257, 550, 250]);
      expect(await client.list('LIST')).to.deep.equal([]);
      await store('file', 'x');
      expect(await client.codes('CDUP', 'RMD a', 'DELE a/file', 'CWD a')).to.deep.equal([250, 550, 250, 250]);
      expect(await client.codes('CDUP', 'RMD a', 'CWD a')).to.deep.equal([250, 250, 550]);
    });

    it('refuses to remove a folder that holds only a folder', async () => {
      expect(await client.codes('MKD a', 'MKD a/b', 'RMD a', 'CWD a/b')).to.deep.equal([257, 257, 550, 250]);
    });

    it('answers 550 for what is missing', async () => {
      await store('nothing', 'a longer name is no match');
      for (const line of ['CWD no', 'DELE no', 'RMD no', 'SIZE no', 'MKD no/a']) {
        expect(await client.code(line), line).to.equal(550);
      }
      expect((await client.download('RETR no')).code).to.equal(550);
      expect((await client.download('MLSD no')).code).to.equal(550);
      expect((await client.upload('STOR no/file', 'x')).code).to.equal(550);
      expect(await rename(client, 'no', 'other')).to.equal(550);
      expect(await rename(client, 'nothing', 'no/file')).to.equal(550);
    });

    it('never takes a file for a folder, or a folder for a file', async () => {
      await client.must('MKD folder', 257);
      await store('file', 'kept');
      for (const line of ['CWD file', 'RMD file', 'MKD file', 'MKD file/a', 'DELE folder']) {
        expect(await client.code(line), line).to.equal(550);
      }
      expect((await client.upload('STOR folder', 'x')).code).to.equal(550);
      expect((await client.upload('STOR file/a', 'x')).code).to.equal(550);
      expect((await client.download('RETR folder')).code).to.equal(550);
      expect(await rename(client, 'file', 'folder')).to.equal(550);
      expect(await rename(client, 'folder', 'file')).to.equal(550);
      expect(await text('file')).to.equal('kept');
      await client.must('CWD folder', 250);
    });

    it('renames a file, over another and onto itself', async () => {
      await store('a', 'first');
      await store('c', 'second');
      for (const [from, to] of ['ab', 'bc', 'cc']) expect(await rename(client, from, to)).to.equal(250);
      expect(await client.list('NLST')).to.deep.equal(['c']);
      expect(await text('c')).to.equal('first');
    });

    it('renames a folder with all that is in it, and nothing beside it', async () => {
      await client.codes('MKD a', 'MKD a/empty', 'MKD a/deep', 'MKD a2');
      await store('a/deep/file', 'moved');
      await store('a2/file', 'stays');
      expect(await rename(client, 'a', 'b')).to.equal(250);
      expect(await client.list('NLST')).to.deep.equal(['a2', 'b']);
      expect(await client.list('NLST b')).to.deep.equal(['b/deep', 'b/empty']);
      expect([await text('b/deep/file'), await text('a2/file')]).to.deep.equal(['moved', 'stays']);
    });

    it('refuses to move a folder into itself or onto a full one', async () => {
      await client.codes('MKD a', 'MKD b');
      await store('a/file', 'in a');
      await store('b/file', 'in b');
      expect([await rename(client, 'a', 'a/inner'), await rename(client, 'a', 'b')]).to.deep.equal([550, 550]);
      expect([await text('a/file'), await text('b/file')]).to.deep.equal(['in a', 'in b']);
    });

    it('keeps awkward names through storing, listing and renaming', async () => {
      await client.must('MKD from', 257);
      for (const awkward of AWKWARD_NAMES) {
        await client.must(`MKD from/${awkward}`, 257);
        await store(`from/${awkward}/${awkward}`, awkward);
      }
      expect(await rename(client, 'from', 'to')).to.equal(250);
      expect(await client.list('NLST to')).to.have.members(AWKWARD_NAMES.map((awkward) => `to/${awkward}`));
      for (const awkward of AWKWARD_NAMES) {
        await client.must(`CWD /to/${awkward}`, 250);
        expect(await client.list('NLST')).to.deep.equal([awkward]);
        expect(await text(`./${awkward}`)).to.equal(awkward);
      }
    });

    it('lets an upload-only account add a file but not replace it', async () => {
      const device = await (await serve({ account: { fs, permissions: 'upload-only' } })).login();
      expect((await device.upload('STOR file', 'first')).code).to.equal(226);
      expect((await device.upload('STOR file', 'second')).code).to.equal(550);
    });

    it('removes a new file when afterUpload fails, so that the retry works', async () => {
      let calls = 0;
      const afterUpload = () => (calls++ === 0 ? Promise.reject(new Error('The broker is down')) : undefined);
      const device = await (await serve({ account: { fs, permissions: 'upload-only' }, afterUpload })).login();
      expect((await device.upload('STOR file', 'data')).code).to.equal(451);
      expect((await device.upload('STOR file', 'data')).code).to.equal(226);
    });

    it('works in whole-file mode', async () => {
      client = await (await serve({ account: { fs }, useReadFile: true, useWriteFile: true })).login();
      await store('file', 'whole');
      expect(await text('file')).to.equal('whole');
    });
  });
}

for (const name of ['S3', 'Azure', 'GCS']) describeSftpConformance(name, { ...STORAGES[name], partSize: PART });
