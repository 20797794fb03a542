// The application moves a file away, and another client's upload takes its name.
import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { diskAdapter, errno, latch } from '../support/adapters.mjs';
import { itOnPosix } from '../support/platform.mjs';
import { scratchFolder } from '../support/servers.mjs';
import { REPLACE } from './support/client.mjs';
import { attributes } from './support/packets.mjs';
import { openSftp } from './support/servers.mjs';

const TIME = 1_600_000_000;
const WISHES = attributes({ mtime: TIME, mode: 0o600 });
const permissions = ['list', 'read', 'write', 'overwrite', 'rename', 'chmod'];

function wishesMet(root, name) {
  const { mtimeMs, mode } = fs.statSync(path.join(root, name));
  return [mtimeMs === TIME * 1000, (mode & 0o777) === 0o600];
}

describe('a name that another upload has taken', () => {
  it('does not get the time and mode of the upload before it', async () => {
    const [moved, released] = [latch(), latch()];
    const afterUpload = async ({ storagePath, bytes }) => {
      if (bytes !== 'first'.length) return;
      await fs.promises.rename(storagePath, `${storagePath}.done`);
      moved.open();
      await released;
    };
    // Slow enough for the second upload to get ahead, if nothing keeps it back.
    const authorize = async ({ operation }) => {
      if (operation === 'chmod') for (let count = 0; count < 50; count++) await other.must('REALPATH', '.');
      return true;
    };
    const { client, sftp, root, read } = await openSftp({ permissions, afterUpload, authorize });
    const other = await sftp();
    const first = await client.open('file', REPLACE);
    await client.write(first, 0, 'first');
    await client.must('FSETSTAT', first, WISHES);
    const closing = client.status('CLOSE', first);
    await moved;
    const second = other.upload('file', 'second');
    await other.must('REALPATH', '.');
    released.open();
    expect(await Promise.all([closing, second])).to.deep.equal(['OK', 'OK']);
    expect([read('file'), wishesMet(root, 'file')]).to.deep.equal(['second', [false, false]]);
  });

  itOnPosix('does not get those that are set after the CLOSE, as rclone does', async () => {
    const { client, sftp, root } = await openSftp({ permissions });
    await client.upload('file', 'first');
    await client.upload('kept.tmp', 'first');
    await client.must('RENAME', 'kept.tmp', 'kept');
    await (await sftp()).upload('file', 'second');
    for (const name of ['file', 'kept']) await client.must('SETSTAT', name, WISHES);
    expect([...wishesMet(root, 'file'), ...wishesMet(root, 'kept')]).to.deep.equal([false, false, true, true]);
  });

  it('cannot be examined by an account that sees only its own uploads', async () => {
    const { client, sftp, root } = await openSftp({ permissions: ['write'] });
    await client.upload('file', 'first');
    await client.must('STAT', 'file');
    fs.rmSync(path.join(root, 'file'));
    await (await sftp()).upload('file', 'second');
    expect(await client.status('STAT', 'file')).to.equal('PERMISSION_DENIED');
  });

  it('cannot be read in a drop box through a handle from before', async () => {
    const { client, sftp, root, server } = await openSftp({ permissions: 'drop-box' });
    await client.upload('file', 'my own data');
    const handle = await client.open('file');
    for (const offset of [3, 0]) expect((await client.read(handle, offset, 4)).status).to.equal('OK');
    fs.rmSync(path.join(root, 'file'));
    await (await sftp()).upload('file', 'their secret');
    const { status, data } = await client.read(handle, 0, 11);
    expect([status, data?.toString(), server.stats().activeTransfers]).to.deep.equal(['NO_SUCH_FILE', undefined, 0]);
  });
});

describe('a resume in a drop box whose storage fails to examine files', () => {
  for (const how of ['WRITE', 'WRITE CREAT', 'WRITE CREAT APPEND']) {
    it(`truncates nothing with ${how}`, async () => {
      let isFailing = false;
      const stat = (name, done) => (isFailing && name.endsWith('.csv') ? done(errno('EIO')) : fs.stat(name, done));
      const account = { root: scratchFolder({ 'theirs.csv': '012' }), fs: diskAdapter({ stat }) };
      const { client } = await openSftp({ account, permissions: 'drop-box' });
      expect(await client.upload('mine.csv', '012')).to.equal('OK');
      isFailing = true;
      for (const name of ['mine.csv', 'theirs.csv']) {
        expect(await client.upload(name, 'ab', how, 3), name).not.to.equal('OK');
        expect(fs.readFileSync(path.join(account.root, name), 'utf8')).to.equal('012');
      }
    });
  }
});
