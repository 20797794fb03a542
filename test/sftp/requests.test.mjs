import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { diskAdapter } from '../support/adapters.mjs';
import { itOnPosix } from '../support/platform.mjs';
import { scratchFolder, until } from '../support/servers.mjs';
import { RawSftp } from './support/client.mjs';
import { attributes } from './support/packets.mjs';
import { openSftp, record } from './support/servers.mjs';

const TIME = 1_600_000_000;

describe('an SFTP download', () => {
  const data = randomBytes(6_000_000);

  for (const [storage, account] of Object.entries({
    disk: (files) => ({ root: scratchFolder(files) }),
    'a custom fs': (files) => ({ root: scratchFolder(files), fs: diskAdapter() }),
  })) {
    it(`fills reads in any order, as one download, on ${storage}`, async () => {
      const { client, server } = await openSftp({ account: account({ file: data }) });
      const downloads = record(server, 'ftp:download');
      const handle = await client.open('file');
      const offsets = [5_000_000, 0, 2_000_000, 100_000, 0, 5_950_000, 6_000_000, 2 ** 40, 3];
      for (let offset = 5_900_000; offset > 0; offset -= 100_000) offsets.push(offset);
      const replies = await Promise.all(offsets.map((offset) => client.read(handle, offset, 100_000)));
      for (const [index, offset] of offsets.entries()) {
        const expected = data.subarray(offset, offset + 100_000);
        expect(
          expected.length ? replies[index].data.equals(expected) : replies[index].status === 'EOF',
          `at ${offset}`,
        ).to.equal(true);
      }
      await client.must('CLOSE', handle);
      expect([downloads.length, server.stats().downloads, server.stats().activeTransfers]).to.deep.equal([1, 1, 0]);
    });
  }

  it('gives at most what the limits extension says', async () => {
    const { client } = await openSftp({ files: { file: data } });
    const [, mostRead] = (await client.must('EXTENDED', 'limits@openssh.com')).numbers;
    expect((await client.read(await client.open('file'), 0, 2 ** 32 - 1)).data).to.have.lengthOf(mostRead);
  });

  it('is not announced when the client has only looked at its start', async () => {
    const { client, server } = await openSftp({ files: { file: data } });
    const downloads = record(server, 'ftp:download');
    const handle = await client.open('file');
    await client.read(handle, 0, 10);
    await client.read(handle, 7_000_000, 10);
    await client.must('CLOSE', handle);
    expect([downloads, server.stats().activeTransfers]).to.deep.equal([[], 0]);
  });

  for (const [parts, offsets, count] of [
    ['its start and then its end', [0, 5_999_990], 0],
    ['its end and then its start', [5_999_995, 0], 0],
    ['the rest of it, as a resume does', [5_999_980, 5_999_990], 1],
    ['nothing, as the resume of a whole file does', [6_000_000], 1],
  ]) {
    it(`is ${count ? '' : 'not '}announced when the client has read ${parts}`, async () => {
      const { client, server } = await openSftp({ files: { file: data } });
      const handle = await client.open('file');
      for (const offset of offsets) await client.read(handle, offset, 10);
      await client.must('CLOSE', handle);
      expect(server.stats()).to.include({ downloads: count, activeTransfers: 0 });
    });
  }

  // Each inner list of offsets is sent without waiting for replies.
  for (const [reads, rounds, count] of [
    ['on from a short last reply, as lftp does', [[0, 10, 20, 30], [25]], 1],
    ['past the end, but not on from the last reply', [[0, 10, 20, 30]], 0],
    ['at the end before the last reply could arrive', [[0, 10, 20, 25]], 0],
    ['at the end after a full last reply', [[5, 15], [25]], 0],
    ['on from the last reply, with a part left out', [[0, 20], [25]], 0],
    ['on from the last reply, and then the part left out', [[0, 20], [25], [10]], 0],
  ]) {
    it(`is ${count ? '' : 'not '}announced when a client leaves without CLOSE, having read ${reads}`, async () => {
      const { client, server } = await openSftp({ files: { file: data.subarray(0, 25) } });
      const downloads = record(server, 'ftp:download');
      const handle = await client.open('file');
      for (const offsets of rounds) {
        client.socket.cork();
        const replies = offsets.map((offset) => client.read(handle, offset, 10));
        client.socket.uncork();
        await Promise.all(replies);
      }
      client.socket.destroy();
      await until(() => server.stats().activeConnections + server.stats().activeTransfers === 0);
      expect(downloads.map(({ bytes }) => bytes)).to.deep.equal(Array(count).fill(25));
    });
  }

  it('can read a file that was opened for reading and writing', async () => {
    const { client, server } = await openSftp({ files: { file: 'abc' } });
    const handle = await client.open('file', 'READ WRITE');
    expect(String((await client.read(handle, 1, 10)).data)).to.equal('bc');
    await client.must('CLOSE', handle);
    expect(server.stats()).to.include({ downloads: 1, uploads: 0, failedUploads: 0 });
  });
});

describe('SFTP requests', () => {
  it('get version 3 and the extensions, whatever version they ask for', async () => {
    const { client } = await openSftp();
    const { greeting } = await RawSftp.over(client.ssh, 6);
    expect(greeting.version).to.equal(3);
    expect(greeting.extensions).to.deep.equal({
      'posix-rename@openssh.com': '1',
      'fsync@openssh.com': '1',
      'limits@openssh.com': '1',
      'statvfs@openssh.com': '2',
      'fstatvfs@openssh.com': '2',
    });
  });

  it('learn the size of the disk, by path and by handle', async () => {
    const { client, root } = await openSftp({ files: { a: '' } });
    const { bsize, blocks } = fs.statfsSync(root);
    for (const [name, subject] of Object.entries({ statvfs: '.', fstatvfs: await client.open('a') })) {
      const { numbers } = await client.must('EXTENDED', `${name}@openssh.com`, subject);
      expect([numbers.length, numbers[1], numbers[2]]).to.deep.equal([11, bsize, blocks]);
    }
    expect(await client.status('EXTENDED', 'statvfs@openssh.com', 'missing')).to.equal('NO_SUCH_FILE');
  });

  it('are not offered statvfs by other storage, or without the permission to list', async () => {
    for (const [account, status] of [
      [{ root: scratchFolder(), fs: diskAdapter() }, 'OP_UNSUPPORTED'],
      [{ permissions: 'upload-only' }, 'PERMISSION_DENIED'],
    ]) {
      const { client } = await openSftp({ account });
      expect(client.greeting.extensions).not.to.have.property('statvfs@openssh.com');
      expect(await client.status('EXTENDED', 'statvfs@openssh.com', '.')).to.equal(status);
    }
  });

  it('resolve paths from the first folder, and never above the root', async () => {
    const { client } = await openSftp({ files: { 'home/a': 'a' }, account: { cwd: '/home' } });
    const resolved = [];
    for (const name of ['.', '', 'missing/x', '../../..', '/a/../b/'])
      resolved.push((await client.must('REALPATH', name)).names[0].name);
    expect(resolved).to.deep.equal(['/home', '/home', '/home/missing/x', '/', '/b']);
    expect([await client.text('a'), await client.status('STAT', '../../../../etc/passwd')]).to.deep.equal([
      'a',
      'NO_SUCH_FILE',
    ]);
  });

  itOnPosix('neither make links nor follow one out of the root', async () => {
    const { client, root, names } = await openSftp({ files: { a: '' } });
    fs.symlinkSync(scratchFolder({ secret: 'secret' }), path.join(root, 'out'));
    expect(await client.status('SYMLINK', 'a', 'b')).to.equal('OP_UNSUPPORTED');
    expect(await client.status('EXTENDED', 'hardlink@openssh.com', 'a', 'b')).to.equal('OP_UNSUPPORTED');
    expect([await client.status('READLINK', 'out'), (await client.download('out/secret')).status]).not.to.include('OK');
    expect(names()).to.deep.equal(['a', 'out']);
  });

  it('list a large folder in several replies, with lines as ls prints them', async () => {
    const files = Object.fromEntries(Array.from({ length: 250 }, (_, index) => [`f${index}`, 'abc']));
    const { client } = await openSftp({ files: { ...files, dir: null } });
    expect((await client.must('READDIR', (await client.must('OPENDIR', '/')).handle)).names).to.have.lengthOf.within(
      1,
      100,
    );
    const { entries } = await client.list();
    expect(entries.map(({ name }) => name)).to.have.members([...Object.keys(files), 'dir']);
    expect(entries.find(({ name }) => name === 'f7').longName).to.match(
      /^-rw[-rwx]{7} 1 \S+ \S+ +3 \w{3} [ \d]\d \d\d:\d\d f7$/,
    );
  });

  it('replace a file with posix-rename, and not with RENAME', async () => {
    const { client, read } = await openSftp({ files: { a: 'a', b: 'b' } });
    expect([await client.status('RENAME', 'a', 'b'), read('b')]).to.deep.equal(['FAILURE', 'b']);
    expect([await client.replace('a', 'b'), read('b')]).to.deep.equal(['OK', 'a']);
  });

  itOnPosix('set the time and mode of a file that is there', async () => {
    const { client } = await openSftp({ files: { a: 'abc' }, permissions: ['list', 'overwrite', 'chmod'] });
    await client.must('SETSTAT', 'a', attributes({ mode: 0o604, mtime: TIME, size: 3 }));
    expect(await client.must('STAT', 'a')).to.include({ mode: 0o100604, mtime: TIME });
    expect(await client.status('SETSTAT', 'a', attributes({ size: 1 }))).to.equal('PERMISSION_DENIED');
    expect(await client.status('SETSTAT', 'missing', attributes({ mtime: TIME }))).to.equal('NO_SUCH_FILE');
  });

  it('store a name that is not UTF-8 as Windows-1252, and give it back as it came', async () => {
    const { client, names } = await openSftp();
    const name = Buffer.from('Büro.pdf', 'latin1');
    expect([await client.upload(name, 'x'), names(), await client.text(name)]).to.deep.equal(['OK', ['Büro.pdf'], 'x']);
    expect((await client.list()).entries[0].raw).to.deep.equal(name);
  });

  it('refuse a name with a NUL or a line break, which would corrupt an FTP listing or a log', async () => {
    const { client, names } = await openSftp();
    for (const name of ['a\0b', 'a\r\nb', 'a\nb']) expect(await client.upload(name, 'x')).to.equal('FAILURE');
    expect(names()).to.deep.equal([]);
  });

  it('fail one by one on a handle that is unknown, closed or of another kind', async () => {
    const { client } = await openSftp({ files: { a: 'a' } });
    const [file, closed, folder] = [
      await client.open('a'),
      await client.open('a'),
      (await client.must('OPENDIR', '.')).handle,
    ];
    await client.must('CLOSE', closed);
    const statuses = await Promise.all([
      ...['', 'none', closed].map((handle) => client.status('CLOSE', handle)),
      client.write(file, 0, 'x'),
      client.status('READDIR', file),
      client.status('READ', folder, 0n, 1),
    ]);
    expect([statuses.includes('OK'), await client.text('a')]).to.deep.equal([false, 'a']);
  });
});
