// What an SFTP client can count on, whichever storage is behind the server. The cloud tests run this too.
import { createHash, randomBytes } from 'node:crypto';
import { expect } from 'chai';
import { itOnPosix } from '../../support/platform.mjs';
import { until } from '../../support/servers.mjs';
import { REPLACE } from './client.mjs';
import { attributes } from './packets.mjs';
import { openSftp } from './servers.mjs';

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
];
const digest = (data) => createHash('sha256').update(data).digest('hex');

/** `open` gives a fresh `fs`, or nothing for the disk. `partSize` is where the storage begins to upload in parts. */
export function describeSftpConformance(name, { open, canAppend, partSize = 1 << 20 }) {
  describe(`conformance over SFTP: ${name}`, () => {
    let fs, served, client;
    const store = async (path, data) => expect(await client.upload(path, data), path).to.equal('OK');
    const mkdir = (path) => client.status('MKDIR', path, attributes());

    beforeEach(async () => {
      fs = await open();
      served = await openSftp({ account: { fs }, atomicUploads: true });
      ({ client } = served);
    });

    for (const size of [0, 1, partSize, 2 * partSize + 1]) {
      it(`stores and returns ${size} bytes`, async () => {
        const data = randomBytes(size);
        await store('file', data);
        expect(digest((await client.download('file')).data)).to.equal(digest(data));
        expect((await client.must('STAT', 'file')).size).to.equal(size);
      });
    }

    it('stores writes that come out of order', async () => {
      const data = randomBytes(2_000_000);
      const handle = await client.open('file', REPLACE);
      await Promise.all([
        ...client.writeAll(handle, data.subarray(70_000), 70_000),
        ...client.writeAll(handle, data.subarray(0, 70_000)),
      ]);
      await client.must('CLOSE', handle);
      expect(digest((await client.download('file')).data)).to.equal(digest(data));
    });

    it('replaces a file with a shorter one, with and without TRUNC', async () => {
      await store('file', 'the longest one');
      await store('file', 'shorter');
      expect(await client.text('file')).to.equal('shorter');
      expect(await client.play('file', 'WRITE CREAT', [[0, 'short'], { size: 5 }])).to.deep.equal(['OK', 'OK', 'OK']);
      expect(await client.text('file')).to.equal('short');
    });

    it('never shortens a file that is written without TRUNC or a size', async () => {
      await store('file', '0123456789');
      const status = await client.upload('file', 'ab', 'WRITE CREAT');
      expect(`${status} ${await client.text('file')}`).to.be.oneOf(['OK ab23456789', 'OP_UNSUPPORTED 0123456789']);
    });

    it('resumes a download, up to the very end and past it', async () => {
      await store('file', '0123456789');
      expect([
        await client.text('file', 4),
        await client.text('file', 10),
        await client.text('file', 11),
      ]).to.deep.equal(['456789', '', '']);
    });

    it(canAppend ? 'appends and resumes uploads' : 'refuses to append or resume, and keeps the file', async () => {
      await store('file', 'abc');
      expect(await client.upload('file', 'de', 'WRITE CREAT', 3)).to.equal(canAppend ? 'OK' : 'FAILURE');
      expect(await client.upload('file', 'f', 'WRITE APPEND')).to.equal(canAppend ? 'OK' : 'OP_UNSUPPORTED');
      expect(await client.text('file')).to.equal(canAppend ? 'abcdef' : 'abc');
    });

    it('keeps the old file, and makes no new one, when the client vanishes', async () => {
      await store('old', 'kept');
      const other = await served.sftp();
      for (const path of ['old', 'new'])
        await Promise.all(other.writeAll(await other.open(path, REPLACE), Buffer.alloc(2 * partSize)));
      other.socket.destroy();
      await until(() => served.server.stats().failedUploads === 2);
      expect([await client.names(), await client.text('old')]).to.deep.equal([['old'], 'kept']);
    });

    it('takes times and modes without failing the upload', async () => {
      const changes = attributes({ mode: 0o600, mtime: 1_600_000_000 });
      const handle = await client.open('file', REPLACE);
      await client.must('FSETSTAT', handle, changes);
      await client.must('CLOSE', handle);
      await client.must('SETSTAT', 'file', changes);
    });

    it('lists one level, with types, sizes and times', async () => {
      await mkdir('folder');
      await store('folder/inner', 'x');
      await store('file', '12345');
      const { entries } = await client.list();
      expect(entries.map(({ name, mode }) => [name, mode >> 12])).to.have.deep.members([
        ['file', 8],
        ['folder', 4],
      ]);
      const file = entries.find(({ name }) => name === 'file');
      expect(file).to.include({ size: 5, mtime: (await client.must('STAT', 'file')).mtime });
      expect(file.mtime).to.be.closeTo(Date.now() / 1000, 3600);
    });

    it('keeps an empty folder until it is removed, and removes no other', async () => {
      expect([await mkdir('a'), await mkdir('a'), await client.names('a'), await mkdir('a/b')]).to.deep.equal([
        'OK',
        'FAILURE',
        [],
        'OK',
      ]);
      const statuses = [];
      for (const path of ['a', 'a/b', 'a', 'a']) statuses.push(await client.status('RMDIR', path));
      expect(statuses).to.deep.equal(['FAILURE', 'OK', 'OK', 'NO_SUCH_FILE']);
    });

    it('answers NO_SUCH_FILE for what is missing', async () => {
      await store('nothing', 'a longer name is no match');
      const statuses = [
        ...['STAT', 'REMOVE', 'RMDIR', 'OPENDIR'].map((type) => client.status(type, 'no')),
        mkdir('no/a'),
        client.download('no').then(({ status }) => status),
        client.upload('no/file', 'x'),
        client.status('RENAME', 'no', 'other'),
        client.status('RENAME', 'nothing', 'no/file'),
      ];
      expect(await Promise.all(statuses)).to.deep.equal(statuses.map(() => 'NO_SUCH_FILE'));
    });

    it('never takes a file for a folder, or a folder for a file', async () => {
      await mkdir('folder');
      await store('file', 'kept');
      expect([
        await client.status('OPENDIR', 'file'),
        await client.status('RMDIR', 'file'),
        await mkdir('file'),
        await mkdir('file/a'),
        await client.status('REMOVE', 'folder'),
        await client.upload('folder', 'x'),
        await client.upload('file/a', 'x'),
        (await client.download('folder')).status,
        await client.replace('file', 'folder'),
        await client.replace('folder', 'file'),
      ]).not.to.include('OK');
      expect([await client.text('file'), await client.names('folder')]).to.deep.equal(['kept', []]);
    });

    it('renames a file, over another and onto itself', async () => {
      await store('a', 'first');
      await store('c', 'second');
      expect([await client.status('RENAME', 'a', 'b'), await client.status('RENAME', 'b', 'c')]).to.deep.equal([
        'OK',
        'FAILURE',
      ]);
      expect([await client.replace('b', 'c'), await client.replace('c', 'c')]).to.deep.equal(['OK', 'OK']);
      expect([await client.names(), await client.text('c')]).to.deep.equal([['c'], 'first']);
    });

    it('renames a folder with all that is in it, but not into itself', async () => {
      for (const path of ['a', 'a/empty', 'a/deep', 'a2']) await mkdir(path);
      await store('a/deep/file', 'moved');
      expect([await client.replace('a', 'a/inner'), await client.replace('a', 'b')]).to.deep.equal(['FAILURE', 'OK']);
      expect([await client.names(), await client.names('b'), await client.text('b/deep/file')]).to.deep.equal([
        ['a2', 'b'],
        ['deep', 'empty'],
        'moved',
      ]);
    });

    itOnPosix('keeps awkward names through storing, listing and renaming', async () => {
      await mkdir('from');
      for (const awkward of AWKWARD_NAMES) await store(`from/${awkward}`, awkward);
      await client.must('RENAME', 'from', 'to');
      expect(await client.names('to')).to.have.members(AWKWARD_NAMES);
      for (const awkward of AWKWARD_NAMES) expect(await client.text(`to/${awkward}`)).to.equal(awkward);
    });

    it('lets an upload-only account add a file but not replace it', async () => {
      const device = (await openSftp({ account: { fs, permissions: 'upload-only' } })).client;
      expect([await device.upload('file', 'first'), await device.upload('file', 'second')]).to.deep.equal([
        'OK',
        'PERMISSION_DENIED',
      ]);
    });

    it('removes a new file when afterUpload fails, so that the retry works', async () => {
      let calls = 0;
      const afterUpload = () => (calls++ === 0 ? Promise.reject(new Error('The broker is down')) : undefined);
      const device = (await openSftp({ account: { fs, permissions: 'upload-only' }, afterUpload })).client;
      expect([await device.upload('file', 'data'), await device.upload('file', 'data')]).to.deep.equal([
        'FAILURE',
        'OK',
      ]);
    });

    it('works in whole-file mode', async () => {
      ({ client } = await openSftp({ account: { fs }, useReadFile: true, useWriteFile: true }));
      await store('file', 'whole');
      expect([await client.text('file'), await client.text('file', 2)]).to.deep.equal(['whole', 'ole']);
    });
  });
}
