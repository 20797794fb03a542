import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { createMemoryFileSystem } from 'ftpd/memory';
import { diskAdapter, errno, latch } from '../support/adapters.mjs';
import { itOnPosix } from '../support/platform.mjs';
import { scratchFolder, until } from '../support/servers.mjs';
import { REPLACE } from './support/client.mjs';
import { attributes, flags } from './support/packets.mjs';
import { openSftp, record } from './support/servers.mjs';

const TIME = 1_600_000_000;
const ALL = ['list', 'read', 'write', 'overwrite', 'delete', 'rename', 'mkdir', 'chmod'];
const onAdapter = (overrides, files) => ({ root: scratchFolder(files), fs: diskAdapter(overrides) });

describe('an SFTP upload', () => {
  const NO = 'OP_UNSUPPORTED';
  /** What the file was, the flags, the steps, and on storage that only streams the first failure and the file then. */
  const HABITS = {
    'replaces with TRUNC': ['0123456', REPLACE, [[0, 'ab']], undefined, 'ab'],
    'empties with TRUNC and no write': ['0123456', REPLACE, [], undefined, ''],
    "creates with Go's READ and WRITE": [undefined, `READ ${REPLACE}`, [[0, 'ab']], undefined, 'ab'],
    'replaces without TRUNC, as scp does': ['0123456', 'WRITE CREAT', [[0, 'ab'], { size: 2 }], undefined, 'ab'],
    'replaces with nothing, as scp does': ['0123456', 'WRITE CREAT', [{ size: 0 }], undefined, ''],
    'resumes at the end, as lftp does': ['012', 'WRITE CREAT', [[3, 'ab'], { size: 5 }], undefined, '012ab'],
    'resumes out of order': [
      '012',
      'WRITE',
      [
        [5, 'cd'],
        [3, 'ab'],
      ],
      undefined,
      '012abcd',
    ],
    'resumes from before the end': [
      '012',
      'READ WRITE',
      [
        [1, 'a'],
        [2, 'bc'],
      ],
      undefined,
      '0abc',
    ],
    'resumes and cuts the rest off': ['0123456', 'WRITE', [[1, 'a'], { size: 2 }], undefined, '0a'],
    'appends, whatever the offsets': [
      '012',
      'WRITE APPEND',
      [
        [0, 'a'],
        [0, 'b'],
      ],
      undefined,
      '012ab',
    ],
    'appends to a new file': [undefined, 'WRITE CREAT APPEND', [[0, 'a']], undefined, 'a'],
    'creates an empty file': [undefined, 'WRITE CREAT', [], undefined, ''],
    'leaves a file alone that is only opened': ['012', 'WRITE CREAT', [], undefined, '012'],
    'takes the final size ahead of the data': [undefined, REPLACE, [{ size: 2 }, [0, 'ab']], undefined, 'ab'],
    'takes writes backwards': [
      undefined,
      REPLACE,
      [
        [2, 'c'],
        [1, 'b'],
        [0, 'a'],
      ],
      undefined,
      'abc',
    ],
    'keeps a file whose middle is patched': ['0123456', 'WRITE', [[2, 'ab']], NO, '0123456'],
    'keeps a file whose start is patched': ['0123456', 'READ WRITE', [[0, 'ab']], NO, '0123456'],
    'keeps a file whose start is written without TRUNC or a size': [
      '0123456',
      'WRITE CREAT',
      [[0, 'ab']],
      NO,
      '0123456',
    ],
    'fails with a gap': [
      'old',
      REPLACE,
      [
        [0, 'a'],
        [2, 'c'],
      ],
      'FAILURE',
      'old',
    ],
    'fails with a gap behind the old end': ['012', 'WRITE', [[4, 'a']], 'FAILURE', '012'],
    'fails when a byte is written twice': [
      'old',
      REPLACE,
      [
        [0, 'ab'],
        [1, 'c'],
      ],
      NO,
      'old',
    ],
    'fails when the size is set below what was written': ['old', REPLACE, [[0, 'ab'], { size: 1 }], NO, 'old'],
    'fails when less comes than the size that was set': ['old', REPLACE, [{ size: 3 }, [0, 'ab']], 'FAILURE', 'old'],
    'needs the file without CREAT': [undefined, 'WRITE', [], 'NO_SUCH_FILE', undefined],
    'needs a free name with EXCL': ['old', `${REPLACE} EXCL`, [], 'FAILURE', 'old'],
  };
  for (const [title, [before, how, steps, failure, after]] of Object.entries(HABITS)) {
    it(`${title}, on storage that only streams`, async () => {
      const memory = createMemoryFileSystem(before === undefined ? {} : { file: before });
      const { client } = await openSftp({ account: { fs: Object.create(memory) }, atomicUploads: true });
      const statuses = await client.play('file', how, steps);
      expect(statuses.find((status) => status !== 'OK')).to.equal(failure);
      expect(statuses.at(-1)).to.equal(failure ?? 'OK');
      const files = memory.readdirSync('/').map((name) => [name, memory.readFileSync(`/${name}`, 'utf8')]);
      expect(files).to.deep.equal(after === undefined ? [] : [['file', after]]);
    });
  }

  it('is committed at CLOSE, whose reply waits for afterUpload', async () => {
    const [entered, released] = [latch(), latch()];
    const afterUpload = (upload) => (entered.open(upload), released);
    const { client, server, read } = await openSftp({ afterUpload, atomicUploads: true });
    const uploads = record(server, 'ftp:upload');
    let status;
    const uploading = client.upload('file', 'data').then((result) => (status = result));
    const upload = await entered;
    expect(upload).to.include({ path: '/file', bytes: 4, confirmed: true });
    expect([upload.connection.protocol, read('file')]).to.deep.equal(['sftp', 'data']);
    expect(await client.upload('no/such/folder', '')).to.equal('NO_SUCH_FILE');
    expect([status, uploads]).to.deep.equal([undefined, []]);
    released.open();
    expect([await uploading, uploads.length]).to.deep.equal(['OK', 1]);
  });

  it('fails at CLOSE when afterUpload rejects, and keeps its words from the client', async () => {
    const afterUpload = () => Promise.reject(new Error('trouble in /srv/private'));
    const { client } = await openSftp({ afterUpload });
    const { status, message } = await client.send('CLOSE', await client.open('file', REPLACE));
    expect([status, message.includes('private')]).to.deep.equal(['FAILURE', false]);
  });

  it('fails at the WRITE that storage refuses, since curl and paramiko ignore a failed CLOSE', async () => {
    const createWriteStream = (...args) =>
      Object.assign(fs.createWriteStream(...args), { _writev: null, _write: (_, __, done) => done(errno('ENOSPC')) });
    const { client, server } = await openSftp({ account: onAdapter({ createWriteStream }) });
    const handle = await client.open('file', REPLACE);
    expect(await Promise.all(client.writeAll(handle, Buffer.alloc(4 << 20)))).to.include('FAILURE');
    expect([await client.status('CLOSE', handle), server.stats().failedUploads]).to.deep.equal(['FAILURE', 1]);
  });

  it('does not replace a file that is being resumed, when storage fails to say that it is there', async () => {
    const account = onAdapter({ stat: (_path, done) => done(errno('EIO')) }, { file: '012' });
    const { client } = await openSftp({ account });
    expect(await client.upload('file', 'ab', 'WRITE CREAT', 3)).not.to.equal('OK');
    expect(fs.readFileSync(path.join(account.root, 'file'), 'utf8')).to.equal('012');
  });

  it('stops at maxUploadSize, and says so', async () => {
    const { client } = await openSftp({ maxUploadSize: 3 });
    expect(await client.upload('small', 'abc')).to.equal('OK');
    const { status, message } = await client.send('WRITE', await client.open('file', REPLACE), 0n, 'abcd');
    expect(`${status}: ${message}`).to.match(/^FAILURE: .*3 bytes/);
  });

  it('is described from memory while it is open', async () => {
    const { client } = await openSftp({ atomicUploads: true, permissions: 'upload-only' });
    const [{ handle }, early] = await Promise.all([
      client.send('OPEN', 'file', flags(REPLACE), attributes()),
      client.send('LSTAT', 'file'),
    ]);
    const [, byHandle, byName] = await Promise.all([
      client.write(handle, 0, 'abc'),
      client.send('FSTAT', handle),
      client.send('STAT', './file'),
    ]);
    expect([early.size, byHandle.size, byName.size]).to.deep.equal([0, 3, 3]);
  });

  itOnPosix('gets the time and mode that were set while it was open', async () => {
    const { client, root } = await openSftp({ permissions: ALL, atomicUploads: true });
    const handle = await client.open('file', REPLACE);
    await client.must('FSETSTAT', handle, attributes({ mode: 0o4640 }));
    await client.must('SETSTAT', 'file', attributes({ mtime: TIME, owner: 5 }));
    await client.write(handle, 0, 'abc');
    await client.must('EXTENDED', 'fsync@openssh.com', handle);
    await client.must('CLOSE', handle);
    const { mode, mtimeMs } = fs.statSync(path.join(root, 'file'));
    expect([mode, mtimeMs]).to.deep.equal([0o100640, TIME * 1000]);
  });

  for (const [where, options] of Object.entries({
    'without the permission': () => ({ permissions: 'upload-only' }),
    'on storage that has neither': () => ({ permissions: ALL, account: onAdapter() }),
    'after the hook has taken the file': () => ({ afterUpload: ({ storagePath }) => fs.promises.rm(storagePath) }),
  })) {
    it(`is not failed by a time or a mode ${where}`, async () => {
      const { client, errors } = await openSftp(options());
      expect(await client.play('file', REPLACE, [[0, 'a'], { mode: 0o600, mtime: TIME }])).to.deep.equal([
        'OK',
        'OK',
        'OK',
      ]);
      expect(await client.status('SETSTAT', 'file', attributes({ mode: 0o600, mtime: TIME }))).to.equal('OK');
      expect(errors).to.deep.equal([]);
    });
  }

  it('cannot be opened a second time by the same connection', async () => {
    const { client, read } = await openSftp();
    const handle = await client.open('file', REPLACE);
    expect(await client.upload('file', 'second')).to.equal('FAILURE');
    await client.write(handle, 0, 'first');
    await client.must('CLOSE', handle);
    expect(read('file')).to.equal('first');
  });

  it('is finished before a rename that was sent right behind its CLOSE', async () => {
    const { client, read } = await openSftp({ atomicUploads: true });
    const handle = await client.open('a', REPLACE);
    const statuses = await Promise.all([
      client.write(handle, 0, 'data'),
      client.status('CLOSE', handle),
      client.status('RENAME', 'a', 'b'),
    ]);
    expect([statuses, read('b')]).to.deep.equal([['OK', 'OK', 'OK'], 'data']);
  });

  it('is finished before an open or a rename that has overtaken its CLOSE, as happens on a mount', async () => {
    const { client, read } = await openSftp();
    for (const overtake of [() => client.upload('a', 'second'), () => client.status('RENAME', 'a', 'b')]) {
      const handle = await client.open('a', REPLACE);
      await client.write(handle, 0, 'first');
      const early = overtake();
      await client.must('REALPATH', 'elsewhere');
      expect([await client.status('CLOSE', handle), await early]).to.deep.equal(['OK', 'OK']);
    }
    expect(read('b')).to.equal('first');
  });

  it('is broken when its channel closes first', async () => {
    const { client, server, names } = await openSftp({ atomicUploads: true });
    await client.write(await client.open('file', REPLACE), 0, 'half');
    client.channel.end();
    await until(() => server.stats().failedUploads === 1 && names().length === 0);
    expect(server.stats().uploads).to.equal(0);
  });

  it('stops growing as soon as its client has gone, so that a resume finds the right size', async () => {
    const { client, server } = await openSftp({ maxBytesPerSecond: 1000 });
    client.writeAll(await client.open('file', REPLACE), Buffer.alloc(1_000_000));
    await until(() => client.channel.writableLength === 0);
    client.socket.end();
    await until(() => server.stats().failedUploads === 1);
    expect(server.stats().bytesUploaded).to.be.below(100_000);
  });

  it('is kept when the client hangs up right behind its CLOSE', async () => {
    const options = { atomicUploads: true, files: { file: 'old' }, maxBytesPerSecond: 5_000_000 };
    const { client, server, read } = await openSftp(options);
    const handle = await client.open('file', REPLACE);
    const data = 'x'.repeat(3_000_000);
    client.writeAll(handle, data);
    client.send('CLOSE', handle);
    await until(() => client.channel.writableLength === 0);
    client.socket.end();
    await until(() => server.stats().uploads + server.stats().failedUploads === 1);
    expect(read('file') === data).to.equal(true);
  });
});
