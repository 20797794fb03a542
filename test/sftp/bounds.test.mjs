// Impolite clients. Some are made by reaching into ssh2's client, which would not send such things by itself.
import { once } from 'node:events';
import net from 'node:net';
import { Readable, Writable } from 'node:stream';
import { expect } from 'chai';
import fc from 'fast-check';
import { diskAdapter, latch } from '../support/adapters.mjs';
import { afterTest } from '../support/clean-up.mjs';
import { startServerProcess } from '../support/processes.mjs';
import { scratchFolder, until } from '../support/servers.mjs';
import { call, connectSsh, RawSftp, REPLACE } from './support/client.mjs';
import { keyPair } from './support/keys.mjs';
import { attributes, encode, flags, packet, TYPES } from './support/packets.mjs';
import { bytes, check } from './support/properties.mjs';
import { openSftp, serveSftp, withSftp } from './support/servers.mjs';

const MIB = 1 << 20;
const refusal = (promise) =>
  promise.then(
    () => 'accepted',
    () => 'refused',
  );

function dial(port) {
  const socket = net.connect({ port, host: '127.0.0.1' }).on('error', () => {});
  afterTest(() => socket.destroy());
  return Object.assign(socket.resume(), { gone: new Promise((resolve) => socket.once('close', resolve)) });
}

/** Storage that takes no data until the test ends. */
function stuckStorage() {
  const released = latch();
  const createWriteStream = () => new Writable({ write: (_chunk, _encoding, done) => released.then(() => done()) });
  return { released, account: { root: scratchFolder(), fs: diskAdapter({ createWriteStream }) } };
}

/** Resolves once `measure` has stayed the same while another channel has had many answers. */
async function settled(client, measure) {
  let last;
  for (let same = 0; same < 50;) {
    await client.must('REALPATH', '.');
    const value = measure();
    same = value === last ? same + 1 : 0;
    last = value;
  }
  return last;
}

describe('the SSH connection', () => {
  it('offers nothing but SFTP', async () => {
    const { client, sftpPort } = await openSftp({ files: { a: 'a' } });
    const { ssh } = client;
    const attempts = [
      ['shell'],
      ['shell', false],
      ['exec', 'true'],
      ['exec', 'true', { x11: true }],
      ['subsys', 'netconf'],
      ['forwardOut', '127.0.0.1', 1, '127.0.0.1', sftpPort],
      ['forwardIn', '127.0.0.1', 0],
    ];
    for (const attempt of attempts) expect(await refusal(call(ssh, ...attempt)), attempt[0]).to.equal('refused');
    expect(await client.text('a')).to.equal('a');
  });

  it('neither compresses nor agrees to a key exchange that it cannot do', async () => {
    const { ssh } = await serveSftp();
    const kex = ['diffie-hellman-group-exchange-sha256', 'diffie-hellman-group14-sha256'];
    expect(await refusal(ssh({ algorithms: { kex, compress: ['zlib', 'none'] } }))).to.equal('accepted');
    expect(await refusal(ssh({ algorithms: { compress: ['zlib', 'zlib@openssh.com'] } }))).to.equal('refused');
  });

  it('has at most 10 channels, and closes those in which nothing was started', async () => {
    const ssh = await (await serveSftp()).ssh();
    for (let count = 0; count < 30; count++) await refusal(call(ssh, 'shell'));
    // The client sends its last close only after it has told of the refusal.
    await refusal(call(ssh, 'forwardIn', '127.0.0.1', 0));
    const clients = await Promise.all(Array.from({ length: 10 }, () => RawSftp.over(ssh)));
    expect(await refusal(RawSftp.over(ssh))).to.equal('refused');
    expect(Object.keys(ssh._chanMgr._channels)).to.have.lengthOf(10);
    const exit = once(clients[0].channel.end(), 'exit');
    await once(clients[0].channel, 'close');
    expect([(await exit)[0], await refusal(RawSftp.over(ssh))]).to.deep.equal([0, 'accepted']);
  });

  it('drops a client whose packet size is 0, on which ssh2 would hang', async () => {
    const { ssh: connect, logged } = await serveSftp();
    const ssh = await connect();
    const { session } = ssh._protocol;
    ssh._protocol.session = (id, window) => session.call(ssh._protocol, id, window, 0);
    RawSftp.over(ssh).catch(() => {});
    await ssh.closed;
    expect(logged(/smaller than 1024 bytes/)).to.have.lengthOf(1);
  });

  it('drops a client that is slow to log in, whether or not it has said anything', async () => {
    const { sftpPort, server } = await serveSftp({ loginTimeout: 50 });
    const [silent, greeting] = [dial(sftpPort), dial(sftpPort)];
    greeting.write('SSH-2.0-slow\r\n');
    await Promise.all([silent.gone, greeting.gone]);
    await until(() => server.stats().activeConnections === 0);
  });

  it('drops a client that sends much before its login', async () => {
    const { sftpPort, logged } = await serveSftp();
    const socket = dial(sftpPort);
    const ignored = encode(Buffer.concat([Buffer.of(6, 2), encode(Buffer.alloc(1024)), Buffer.alloc(6)]));
    socket.write(Buffer.concat([Buffer.from('SSH-2.0-loud\r\n'), ...Array(200).fill(ignored)]));
    await socket.gone;
    expect(logged(/bytes before the login/)).to.have.lengthOf(1);
  });

  it('drops a client that speaks another protocol, and says so', async () => {
    const { sftpPort, logged } = await serveSftp();
    const socket = dial(sftpPort);
    socket.write('USER camera\r\n');
    await socket.gone;
    expect(logged(/does not speak SSH/)).to.have.lengthOf(1);
  });

  it('survives any bytes in place of the key exchange', async () => {
    const { sftpPort, sftp, server, errors } = await serveSftp();
    const framed = fc.tuple(
      fc.constantFrom(1, 2, 5, 20, 21, 30, 50, 80, 90, 94),
      bytes({ minLength: 38, maxLength: 38 }),
    );
    const noise = fc.oneof(
      bytes(),
      framed.map(([type, body]) => encode(Buffer.concat([Buffer.of(4, type), body, Buffer.alloc(4)]))),
    );
    await check(
      fc.asyncProperty(fc.array(noise), async (parts) => {
        await dial(sftpPort).end(Buffer.concat([Buffer.from('SSH-2.0-noise\r\n'), ...parts])).gone;
      }),
      100,
    );
    await until(() => server.stats().activeConnections === 0);
    expect([await (await sftp()).names(), errors]).to.deep.equal([[], []]);
  });

  it('goes on through a key exchange in the middle of a download', async () => {
    const { client } = await openSftp({ files: { file: Buffer.alloc(8 * MIB, 7) } });
    const handle = await client.open('file');
    const reads = Array.from({ length: 64 }, (_, index) => client.read(handle, index * (MIB / 8), MIB / 8));
    await reads[0];
    client.ssh._protocol.rekey();
    await once(client.ssh, 'handshake');
    expect(Buffer.concat((await Promise.all(reads)).map(({ data }) => data)).equals(Buffer.alloc(8 * MIB, 7))).to.equal(
      true,
    );
  });
});

describe('an SFTP channel', () => {
  for (const [what, sent] of Object.entries({
    'a packet over 256 KiB': encode(256 * 1024 + 1),
    'an empty packet': encode(0),
    'a second INIT': packet('INIT', 3),
  })) {
    it(`ends the connection at ${what}`, async () => {
      const { client, server, errors } = await openSftp();
      expect((await client.sendBytes(3, sent)).status).to.equal('GONE');
      await until(() => server.stats().activeConnections === 0);
      expect(errors).to.deep.equal([]);
    });
  }

  it('answers every request, whatever its fields', async () => {
    const { client, errors } = await openSftp({ files: { 'd/a': 'abc', b: 'b' } });
    const handle = fc.nat(3).map((number) => encode(number));
    const name = fc.oneof(fc.constantFrom('', '.', '..', 'd', 'd/a', 'b', 'c', 'b/c', 'x'.repeat(300)), bytes());
    const attrs = fc.record({ size: fc.nat(5), mtime: fc.nat() }, { requiredKeys: [] }).map(attributes);
    const offset = fc.oneof(fc.bigInt(0n, 5n), fc.bigInt(0n, 2n ** 64n - 1n));
    const request = fc.oneof(
      fc.tuple(fc.constant('OPEN'), name, fc.nat(63), attrs),
      fc.tuple(fc.constantFrom('WRITE', 'READ'), handle, offset, bytes()),
      fc.tuple(fc.constantFrom('CLOSE', 'FSTAT', 'FSETSTAT', 'READDIR'), handle, attrs),
      fc.tuple(fc.constantFrom(...Object.keys(TYPES).slice(1), 0, 99), name, fc.oneof(name, attrs)),
    );
    await check(
      fc.asyncProperty(fc.array(request, { maxLength: 30, size: 'max' }), async (requests) => {
        const fresh = await RawSftp.over(client.ssh);
        expect(await Promise.all(requests.map((fields) => fresh.status(...fields)))).not.to.include('GONE');
        await once(fresh.channel.end(), 'close');
      }),
      200,
    );
    expect(errors.filter(({ message }) => !message.includes('before the file was closed'))).to.deep.equal([]);
  });

  it('shares 256 handles with the other channels of its connection', async () => {
    const { client } = await openSftp({ files: { a: '' } });
    const other = await RawSftp.over(client.ssh);
    const open = (one) => one.send('OPEN', 'a', flags('READ'), attributes());
    const replies = await Promise.all(Array.from({ length: 260 }, () => open(client)));
    expect([replies.filter(({ handle }) => handle).length, (await open(other)).status]).to.deep.equal([256, 'FAILURE']);
    await client.must('CLOSE', replies[0].handle);
    expect((await open(other)).status).to.equal('OK');
  });

  it('opens no further large folder while those that are open hold 200,000 names', async () => {
    const many = Array.from({ length: 100_000 }, (_, index) => String(index));
    const readdir = (name, done) => done(null, name.endsWith('large') ? [...many] : []);
    const account = { root: scratchFolder({ large: null, small: null }), fs: diskAdapter({ readdir }) };
    const { client } = await openSftp({ account, dontSortFilenames: true });
    const replies = await Promise.all([1, 2, 3].map(() => client.send('OPENDIR', 'large')));
    expect(replies.map(({ status }) => status).sort()).to.deep.equal(['FAILURE', 'OK', 'OK']);
    await client.must('OPENDIR', 'small');
    await client.must('CLOSE', replies.find(({ handle }) => handle).handle);
    await client.must('OPENDIR', 'large');
  });

  it('fails an upload whose writes are more than 16 MiB out of order, and frees the room', async () => {
    const { client } = await openSftp({ account: { root: scratchFolder(), fs: diskAdapter() } });
    for (const [size, status] of [
      [17 * MIB, 'FAILURE'],
      [15 * MIB, 'OK'],
    ]) {
      const handle = await client.open('file', REPLACE);
      await Promise.all([...client.writeAll(handle, Buffer.alloc(size), 1), client.write(handle, 0, 'x')]);
      expect(await client.status('CLOSE', handle)).to.equal(status);
    }
  });

  it('takes only a few MiB from a fast client while storage is stuck', async () => {
    const { account, released } = stuckStorage();
    const { client } = await openSftp({ account });
    const uploading = client.upload('file', Buffer.alloc(24 * MIB));
    await until(() => client.socket.bytesWritten > 2 * MIB);
    const other = await RawSftp.over(client.ssh);
    expect(await settled(other, () => client.channel.writableLength)).to.be.above(14 * MIB);
    released.open();
    expect(await uploading).to.equal('OK');
  });

  it('takes less from each of many channels while storage is stuck', async () => {
    const { account, released } = stuckStorage();
    const { client } = await openSftp({ account });
    const senders = await Promise.all(Array.from({ length: 9 }, () => RawSftp.over(client.ssh)));
    const uploads = senders.map((sender, index) => sender.upload(`file${index}`, Buffer.alloc(6 * MIB)));
    await until(() => client.socket.bytesWritten > 18 * MIB);
    const unsent = () => senders.reduce((sum, { channel }) => sum + channel.writableLength, 0);
    expect(9 * 6 * MIB - (await settled(client, unsent))).to.be.below(26 * MIB);
    released.open();
    expect(await Promise.all(uploads)).to.deep.equal(Array(9).fill('OK'));
  });

  it('drops a client that ignores its window', async () => {
    const { account, released } = stuckStorage();
    const { client, logged } = await openSftp({ account });
    client.channel.outgoing.window = 2 ** 31;
    expect(await client.upload('file', Buffer.alloc(24 * MIB))).to.equal('GONE');
    expect(logged(/more data than its window/)).to.have.lengthOf(1);
    released.open();
  });

  const DEAF_CLIENTS = {
    'grants no more window': ({ channel }) => channel.pause(),
    'grants a huge window and stops reading': ({ socket, channel, ssh }) => {
      ssh._protocol.channelWindowAdjust(channel.outgoing.id, 2 ** 31);
      socket.pause();
    },
    'begins a key exchange and never finishes it': ({ socket, channel, ssh }) => {
      ssh._protocol.channelWindowAdjust(channel.outgoing.id, 2 ** 31);
      socket.removeAllListeners('data');
      process.nextTick(() => ssh._protocol.rekey());
    },
  };
  for (const [habit, turnDeaf] of Object.entries(DEAF_CLIENTS)) {
    it(`reads little for a client that ${habit}`, async () => {
      let bytesRead = 0;
      const createReadStream = () =>
        new Readable({
          read() {
            bytesRead += 65536;
            this.push(Buffer.alloc(65536));
          },
        });
      const { client, sftp } = await openSftp({
        account: { root: scratchFolder({ file: '' }), fs: diskAdapter({ createReadStream }) },
      });
      const handle = await client.open('file');
      turnDeaf(client);
      for (let index = 0; index < 1000; index++) client.read(handle, index * 250_000, 250_000);
      await until(() => bytesRead > MIB);
      expect(await settled(await sftp(), () => bytesRead)).to.be.below(32 * MIB);
    });
  }
});

describe("a server's memory budget", () => {
  it('makes stuck clients wait, on whichever listener, and serves the others meanwhile', async () => {
    const { account, released } = stuckStorage();
    const root = scratchFolder({ old: Buffer.alloc(6 * MIB, 1) });
    const authenticate = ({ username }) => (username === 'stuck' ? account : { root });
    const first = await serveSftp({ authenticate });
    const second = await withSftp(first);
    const stuck = await Promise.all(
      Array.from({ length: 20 }, (_, index) => (index % 2 ? first : second).sftp({ username: 'stuck' })),
    );
    const sockets = first.server.connections().map(({ socket }) => socket);
    const taken = () => sockets.reduce((sum, { bytesRead }) => sum + bytesRead, 0);
    const uploads = stuck.map((client, index) => client.upload(`file${index}`, Buffer.alloc(4 * MIB)));
    await until(() => taken() > 32 * MIB);
    const other = await first.sftp();
    expect(await settled(other, taken)).to.be.below(45 * MIB);

    // Its reads need window, which it grants behind its writes.
    const [handle, target] = [await other.open('old'), await other.open('new', REPLACE)];
    const reads = Array.from({ length: 48 }, (_, index) => other.read(handle, index * (MIB / 8), MIB / 8));
    expect(new Set(await Promise.all(other.writeAll(target, Buffer.alloc(6 * MIB))))).to.have.all.keys('OK');
    expect((await Promise.all(reads)).map(({ data }) => data.length)).to.deep.equal(Array(48).fill(MIB / 8));
    released.open();
    expect(await Promise.all(uploads)).to.deep.equal(Array(20).fill('OK'));
  });

  it('fails a wide gap when others hold the room, takes an ordinary one, and frees the room of those that leave', async () => {
    const { sftp, server } = await serveSftp({ account: { root: scratchFolder(), fs: diskAdapter() } });
    const leaveGap = async (name, size) => {
      const client = await sftp();
      const handle = await client.open(name, REPLACE);
      const statuses = await Promise.all(client.writeAll(handle, Buffer.alloc(size), 1));
      return { client, status: statuses.at(-1) };
    };
    const holders = [await leaveGap('a', 15 * MIB), await leaveGap('b', 15 * MIB), await leaveGap('c', 10 * MIB)];
    expect(holders.map(({ status }) => status)).to.deep.equal(['OK', 'OK', 'OK']);
    expect([(await leaveGap('d', 5 * MIB)).status, (await leaveGap('e', 3 * MIB)).status]).to.deep.equal([
      'FAILURE',
      'OK',
    ]);
    holders[0].client.socket.destroy();
    await until(() => server.stats().failedUploads === 2);
    expect((await leaveGap('f', 5 * MIB)).status).to.equal('OK');
  });

  it('gives a connection only 64 handles while it is spent', async () => {
    const open = (_path, _flags, done) => done(null, 1);
    const fs = diskAdapter({ open, close: (_fd, done) => done(), createReadStream: () => Readable.from([]) });
    const { sftp, server } = await serveSftp({ account: { root: scratchFolder({ a: '' }), fs } });
    const openAll = async (client) => {
      const replies = Array.from({ length: 256 }, () => client.status('OPEN', 'a', flags('READ'), attributes()));
      return (await Promise.all(replies)).filter((status) => status === 'OK').length;
    };
    const clients = await Promise.all(Array.from({ length: 10 }, () => sftp()));
    const counts = [];
    for (const client of clients.slice(1)) counts.push(await openAll(client));
    expect([counts[0], counts[6], counts[8]]).to.deep.equal([256, 256, 64]);
    for (const { socket } of clients.slice(1)) socket.destroy();
    await until(() => server.stats().activeTransfers === 0);
    expect(await openAll(clients[0])).to.equal(256);
  });
});

describe('a server that runs out of descriptors', () => {
  it('fails those requests and goes on', async function () {
    if (process.platform === 'win32') this.skip();
    const listener = JSON.stringify({ port: 0, host: '127.0.0.1', protocol: 'sftp', hostKeys: [keyPair().private] });
    const after = `server.start(${listener}).then(({ port }) => console.log('sftp ' + port));`;
    const running = await startServerProcess(scratchFolder({ a: 'a' }), '{}', { wrapper: 'ulimit -n 100', after });
    const client = await RawSftp.over(await connectSsh(Number((await running.prints(/sftp (\d+)\n/))[1])));
    const open = (_, index) =>
      client.send('OPEN', ...(index % 2 ? ['a', flags('READ')] : [`b${index}`, flags(REPLACE)]), attributes());
    const replies = await Promise.all(Array.from({ length: 200 }, open));
    expect([...new Set(replies.map(({ status }) => status))]).to.have.members(['OK', 'FAILURE']);
    for (const { handle } of replies) if (handle) await client.must('CLOSE', handle);
    expect([await client.upload('c', 'c'), await client.text('c')]).to.deep.equal(['OK', 'c']);
  });
});
