// The upload rules, for writes at any position. test/interop compares the replies and bytes with OpenSSH's server.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { text } from 'node:stream/consumers';
import { expect } from 'chai';
import fc from 'fast-check';
import { RefusalError } from 'ftpd';
import { createInbox } from 'ftpd/inbox';
import { Extents } from '../../build/support/extents.js';
import { until } from '../support/servers.mjs';
import { STORAGES } from '../support/storages.mjs';
import { REPLACE } from './support/client.mjs';
import { attributes } from './support/packets.mjs';
import { check } from './support/properties.mjs';
import { openSftp, record } from './support/servers.mjs';

const MIB = 1 << 20;
const OLD = '0123456789';

async function openOn(kind, { account, files = { f: OLD }, ...options } = {}) {
  const storage = STORAGES[kind](files);
  const served = await openSftp({ account: { ...storage.account, ...account }, ...options });
  const uploads = record(served.server, 'ftp:upload');
  const announced = () => uploads.map(({ path, offset, bytes, size }) => `${path} at ${offset}: ${bytes} of ${size}`);
  return { ...served, storage, announced };
}

/** Makes the changes, and hangs up without a CLOSE. */
async function breakOff({ client, server }, name, how, steps) {
  const handle = await client.open(name, how);
  for (const step of steps) {
    if (Array.isArray(step)) await client.must('WRITE', handle, BigInt(step[0]), step[1]);
    else await client.must('FSETSTAT', handle, attributes(step));
  }
  client.socket.destroy();
  await until(() => server.stats().failedUploads === 1);
}

for (const kind of ['the disk', 'memory']) {
  describe(`a write at any position on ${kind}`, () => {
    for (const atomicUploads of [false, true]) {
      it(`patches, leaves gaps, writes twice and reads back${atomicUploads ? ', with atomicUploads' : ''}`, async () => {
        const { client, storage, announced } = await openOn(kind, { atomicUploads });
        const handle = await client.open('f', 'READ WRITE CREAT');
        const replies = await Promise.all([
          client.read(handle, 0, 4),
          ...[client.write(handle, 2, 'xx'), client.write(handle, 12, 'z'), client.write(handle, 1, 'ab')],
          client.read(handle, 0, 20),
          client.status('FSETSTAT', handle, attributes({ size: 14 })),
        ]);
        expect([replies[0].data, replies[4].data].map(String)).to.deep.equal(['0123', '0abx456789\0\0z']);
        expect(announced()).to.deep.equal([]);
        await client.must('CLOSE', handle);
        expect([storage.contents(), announced()]).to.deep.equal([{ f: '0abx456789\0\0z\0' }, ['/f at 1: 5 of 14']]);
      });
    }

    it('needs no reorder buffer', async () => {
      const { client } = await openOn(kind);
      const data = randomBytes(18 * MIB);
      const handle = await client.open('f', REPLACE);
      await Promise.all([
        ...client.writeAll(handle, data.subarray(1), 1),
        client.write(handle, 0, data.subarray(0, 1)),
      ]);
      await client.must('CLOSE', handle);
      expect((await client.download('f')).data.equals(data)).to.equal(true);
    });

    it('keeps every byte of two appends that run side by side', async () => {
      const { client, sftp, storage } = await openOn(kind);
      const other = await sftp();
      const handles = [await client.open('f', 'WRITE APPEND'), await other.open('f', 'WRITE APPEND')];
      for (const [index, data] of [...'abcd'].entries())
        await [client, other][index % 2].write(handles[index % 2], 10, data);
      await Promise.all([client.must('CLOSE', handles[0]), other.must('CLOSE', handles[1])]);
      expect(storage.read('f')).to.equal(`${OLD}abcd`);
    });

    it('announces a size that is set by path at once, and only if it is new', async () => {
      const { client, storage, announced } = await openOn(kind);
      for (const size of [10, 4, 6]) await client.must('SETSTAT', 'f', attributes({ size }));
      expect([storage.read('f'), announced()]).to.deep.equal(['0123\0\0', ['/f at 4: 0 of 4', '/f at 4: 0 of 6']]);
    });

    it('needs overwrite to change a file, and read to read it back', async () => {
      const { client, storage } = await openOn(kind, { account: { permissions: ['list', 'write'] } });
      expect(await client.play('f', 'WRITE', [[0, 'ab']])).to.deep.equal(['PERMISSION_DENIED']);
      expect(await client.status('SETSTAT', 'f', attributes({ size: 1 }))).to.equal('PERMISSION_DENIED');
      const handle = await client.open('new', `READ ${REPLACE}`);
      const statuses = [await client.write(handle, 0, 'ab'), (await client.read(handle, 0, 2)).status];
      expect([...statuses, await client.status('CLOSE', handle)]).to.deep.equal(['OK', 'PERMISSION_DENIED', 'OK']);
      expect(storage.contents()).to.deep.equal({ f: OLD, new: 'ab' });
    });

    it('counts the highest offset against maxUploadSize', async () => {
      const { client, storage } = await openOn(kind, { maxUploadSize: 10 });
      expect(await client.play('f', 'WRITE', Array(3).fill([5, 'abcde']))).not.to.include('FAILURE');
      for (const step of [[10, 'x'], [50, 'x'], { size: 11 }]) {
        expect(await client.play('f', 'WRITE', [step])).to.deep.equal(['FAILURE', 'FAILURE']);
      }
      expect(storage.contents()).to.deep.equal({ f: '01234abcde' });
    });

    for (const [what, how, steps, left] of [
      [
        'writes out of order',
        REPLACE,
        [
          [2, 'cd'],
          [6, 'gh'],
          [0, 'ab'],
        ],
        'abcd',
      ],
      ['a size set ahead', REPLACE, [{ size: 8 }, [0, 'ab']], 'ab'],
      [
        'a resume out of order',
        'WRITE',
        [
          [14, 'ef'],
          [10, 'ab'],
        ],
        `${OLD}ab`,
      ],
      ['a patch', 'WRITE', [[2, 'ab']], '01ab456789'],
    ]) {
      it(`leaves no hole when it is broken off after ${what}`, async () => {
        const served = await openOn(kind);
        await breakOff(served, 'f', how, steps);
        expect([served.storage.contents(), served.announced()]).to.deep.equal([{ f: left }, []]);
      });
    }

    it('leaves the old file when a patch breaks with atomicUploads, or in a drop box', async () => {
      const atomic = await openOn(kind, { atomicUploads: true });
      const dropBox = await openOn(kind, { files: {}, account: { permissions: 'drop-box' } });
      await dropBox.client.upload('f', OLD);
      for (const served of [atomic, dropBox]) {
        await breakOff(served, 'f', 'WRITE', [[2, 'ab'], { size: 5 }]);
        expect(served.storage.contents()).to.deep.equal({ f: OLD });
      }
    });

    it('removes a refused file that scp has written anew, and keeps one that was only patched', async () => {
      const afterUpload = () => Promise.reject(new RefusalError('denied'));
      const { client, storage } = await openOn(kind, { afterUpload, files: { f: OLD, g: OLD } });
      await client.play('f', 'WRITE CREAT', [[0, 'ab'], { size: 2 }]);
      expect(await client.upload('g', 'ab', 'WRITE CREAT')).to.equal('PERMISSION_DENIED');
      expect(storage.contents()).to.deep.equal({ g: 'ab23456789' });
    });

    it('takes a whole file, but no patch, for one that has gone since the OPEN', async () => {
      const { client, storage, announced } = await openOn(kind);
      for (const [size, status] of [
        [undefined, 'NO_SUCH_FILE'],
        [2, 'OK'],
      ]) {
        storage.write('f', OLD);
        const handle = await client.open('f', 'WRITE CREAT');
        storage.remove('f');
        await Promise.all([client.write(handle, 0, 'ab'), client.status('FSETSTAT', handle, attributes({ size }))]);
        expect(await client.status('CLOSE', handle)).to.equal(status);
      }
      expect(announced()).to.deep.equal(['/f at 0: 2 of 2']);
    });

    it('leaves no tail of a longer upload that has come between the OPEN and the writes of scp', async () => {
      const { client, sftp, storage } = await openOn(kind);
      const handle = await client.open('f', 'WRITE CREAT');
      await (await sftp()).upload('f', OLD.repeat(3));
      await client.write(handle, 0, 'abcdefghijkl');
      await client.must('FSETSTAT', handle, attributes({ size: 12 }));
      await client.must('CLOSE', handle);
      expect(storage.read('f')).to.equal('abcdefghijkl');
    });

    it('refuses a patch of a drop-box file whose start the hook has taken', async () => {
      const { client, storage } = await openOn(kind, { files: {}, account: { permissions: 'drop-box' } });
      await client.upload('log', 'abc');
      storage.remove('log');
      await client.upload('log', 'de', 'WRITE', 3);
      expect(await client.upload('log', 'B', 'WRITE', 1)).to.equal('NO_SUCH_FILE');
      expect(storage.contents()).to.deep.equal({ log: 'de' });
    });

    it('lets no append shorten a file where STOR is denied', async () => {
      const { client, storage } = await openOn(kind, { deniedCommands: ['STOR'] });
      expect(await client.play('f', 'WRITE APPEND', [{ size: 2 }])).not.to.include('OK');
      expect(await client.play('f', 'WRITE APPEND TRUNC', [])).not.to.include('OK');
      expect(await client.upload('f', 'ab', 'WRITE APPEND')).to.equal('OK');
      expect(storage.read('f')).to.equal(`${OLD}ab`);
    });

    it('reads a file that has reached maxUploadSize through a handle for appending', async () => {
      const { client } = await openOn(kind, { maxUploadSize: 10 });
      const handle = await client.open('f', 'READ WRITE APPEND');
      expect(String((await client.read(handle, 0, 20)).data)).to.equal(OLD);
    });

    it("neither reads nor changes another's file in a drop box", async () => {
      const { client, storage } = await openOn(kind, { account: { permissions: 'drop-box' } });
      expect(await client.status('SETSTAT', 'f', attributes({ size: 1 }))).to.equal('NO_SUCH_FILE');
      for (const how of ['READ WRITE CREAT APPEND', 'READ WRITE CREAT']) {
        const handle = await client.open('f', how);
        expect((await client.read(handle, 0, 10)).data).to.equal(undefined);
        await client.status('FSETSTAT', handle, attributes({ size: 0 }));
        await client.status('CLOSE', handle);
      }
      expect(storage.read('f')).to.equal(OLD);
    });
  });
}

describe('a gap or a growth of over 16 MiB', () => {
  it('is refused in memory, and costs a disk nothing', async () => {
    const { client, storage } = await openOn('memory');
    for (const step of [[17 * MIB, 'x'], { size: 17 * MIB }]) {
      expect(await client.play('f', 'WRITE', [step])).to.deep.equal(['FAILURE', 'FAILURE']);
    }
    expect(storage.contents()).to.deep.equal({ f: OLD });
    const disk = await openSftp();
    expect(await disk.client.play('f', REPLACE, [[17 * MIB, 'x']])).to.deep.equal(['OK', 'OK']);
    expect(fs.statSync(path.join(disk.root, 'f')).size).to.equal(17 * MIB + 1);
  });
});

for (const [kind, options] of [['a custom fs'], ['an object store'], ['the disk', { useWriteFile: true }]]) {
  describe(`a write at 0 without TRUNC on ${kind}${options ? ', in whole-file mode' : ''}`, () => {
    it('replaces the file once it reaches the old end or has a size', async () => {
      const old = 'o'.repeat(MIB);
      const { client, storage } = await openOn(kind, { ...options, files: { longer: old, shorter: old } });
      const data = randomBytes(MIB).toString('hex');
      expect(await client.upload('longer', data, 'WRITE CREAT')).to.equal('OK');
      expect(await client.play('shorter', 'WRITE CREAT', [[0, 'ab'], { size: 2 }])).not.to.include('FAILURE');
      expect([storage.read('longer') === data, storage.read('shorter')]).to.deep.equal([true, 'ab']);
    });

    it('otherwise fails at the CLOSE, says why, and keeps the old file', async () => {
      const { client, storage, logged, announced } = await openOn(kind, options);
      expect(await client.play('f', 'WRITE CREAT', [[0, 'ab']])).to.deep.equal(['OK', 'OP_UNSUPPORTED']);
      expect([storage.contents(), announced()]).to.deep.equal([{ f: OLD }, []]);
      expect(logged(/upload of \/f .* end before the old file does/)).to.have.lengthOf(1);
    });

    it('gives no old bytes back once the size has been changed', async () => {
      const { client } = await openOn(kind, { ...options, files: { 2: OLD, 12: OLD } });
      for (const size of [2, 12]) {
        const handle = await client.open(`${size}`, 'READ WRITE');
        await client.must('FSETSTAT', handle, attributes({ size }));
        expect((await client.read(handle, 0, 20)).status).to.equal('OP_UNSUPPORTED');
      }
    });

    it('keeps the old file when it is broken off, or passes maxUploadSize', async () => {
      const served = await openOn(kind, { ...options, maxUploadSize: 3 });
      await breakOff(served, 'f', 'WRITE CREAT', [[0, 'ab']]);
      expect(await (await served.sftp()).play('f', 'WRITE CREAT', [[0, 'abcd']])).to.deep.equal(['FAILURE', 'FAILURE']);
      expect(served.storage.contents()).to.deep.equal({ f: OLD });
    });
  });
}

describe('an append by offset in a drop box', () => {
  const options = { files: {}, account: { permissions: 'drop-box' } };

  for (const kind of Object.keys(STORAGES)) {
    it(`adds to the file of an earlier connection on ${kind}`, async () => {
      const { client, sftp, storage } = await openOn(kind, { ...options, files: { other: '' } });
      await client.upload('log', 'abc');
      expect(await (await sftp()).upload('log', 'de', 'WRITE CREAT', 3)).to.equal('OK');
      expect(storage.contents()).to.deep.equal({ log: 'abcde', other: '' });
    });
  }

  it('begins a new file when the hook has taken the old one', async () => {
    const { client, storage } = await openOn('the disk', options);
    await client.upload('log', 'abc');
    storage.remove('log');
    expect(await client.upload('log', 'de', 'WRITE', 3)).to.equal('OK');
    expect([storage.contents(), (await client.must('STAT', 'log')).size]).to.deep.equal([{ log: 'de' }, 5]);
  });

  it('is none once the client has emptied the file', async () => {
    const { client, storage } = await openOn('the disk', { ...options, files: { log: 'abc' } });
    await client.play('log', 'WRITE CREAT', [{ size: 0 }, [2, 'z']]);
    const { log, ...beside } = storage.contents();
    expect([log, ...Object.values(beside)]).to.deep.equal(['abc', '\0\0z']);
  });

  it('is cut back when it breaks, and refused after a broken upload', async () => {
    const served = await openOn('the disk', { ...options, files: { log: 'abc' } });
    await breakOff(served, 'log', 'WRITE CREAT', [[3, 'de']]);
    expect(served.storage.contents()).to.deep.equal({ log: 'abc' });
    const other = await openOn('the disk', options);
    await breakOff(other, 'f', REPLACE, [[0, 'head']]);
    expect(await (await other.sftp()).upload('f', 'tail', 'WRITE CREAT', 4)).to.equal('NO_SUCH_FILE');
    expect(other.storage.contents()).to.deep.equal({});
  });

  it('reaches an inbox as an append', async () => {
    const received = [];
    const inbox = createInbox(async ({ stream, append }) => received.push([await text(stream), append]));
    const { client } = await openSftp({ account: { fs: inbox } });
    expect(await client.upload('log', 'de', 'WRITE CREAT', 3)).to.equal('OK');
    expect(received).to.deep.equal([['de', true]]);
  });
});

describe('the extents of a file', () => {
  it('know the first hole, and whether an old byte is left', () => {
    const step = fc.oneof(fc.nat(30), fc.tuple(fc.nat(30), fc.integer({ min: 1, max: 6 })));
    check(
      fc.property(fc.nat(10), fc.array(step), (oldSize, steps) => {
        const extents = new Extents(oldSize);
        const bytes = Array(oldSize).fill('old');
        for (const each of steps) {
          const [start, end] = Array.isArray(each) ? [each[0], each[0] + each[1]] : [];
          bytes.length = end === undefined ? each : Math.max(bytes.length, end);
          if (end === undefined) extents.resize(each);
          else extents.add(start, end);
          if (end !== undefined) bytes.fill('new', start, end);
        }
        const hole = bytes.findIndex((byte) => !byte);
        const expected = [bytes.length, hole < 0 ? undefined : hole, bytes.includes('old')];
        expect([extents.size, extents.firstHole, extents.hasOldBytes]).to.deep.equal(expected);
      }),
    );
  });
});
