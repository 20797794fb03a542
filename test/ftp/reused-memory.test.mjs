// Large transfers go through buffers that are used again. No byte may change while anybody can still see it.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { Writable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import zlib from 'node:zlib';
import { expect } from 'chai';
import { inflate } from '../../build/ftp/data/compression.js';
import { FastUploads, Intake } from '../../build/ftp/data/intake.js';
import { diskAdapter } from '../support/adapters.mjs';
import { certificate } from '../support/certificates.mjs';
import { afterTest } from '../support/clean-up.mjs';
import { dial, readAll } from '../support/raw-client.mjs';
import { serve, serveLegacy, until } from '../support/servers.mjs';

const MIB = 2 ** 20;
const BYTES = randomBytes(24 * MIB + 7);
const expectSame = (actual, expected = BYTES) => expect(actual.equals(expected), 'the same bytes').to.equal(true);

async function incoming(bytes = BYTES, send = (client) => client.end(bytes)) {
  const server = net.createServer().listen(0, '127.0.0.1');
  afterTest(() => server.close());
  await once(server, 'listening');
  const [[socket], client] = await Promise.all([once(server, 'connection'), dial(server.address().port)]);
  afterTest(() => socket.destroy());
  send(client);
  return socket;
}

function borrowed(socket, fastUploads = new FastUploads()) {
  return new Intake(socket, fastUploads, { borrowsBuffers: true });
}

/** Takes its time over each batch, as a disk does, and copies it only at the last moment. */
async function store(batches, onProgress = () => {}) {
  const copies = [];
  const memories = new Set();
  for await (const batch of batches) {
    for (let turn = 0; turn < 3; turn++) await nextTurn();
    copies.push(Buffer.concat(batch));
    for (const { buffer } of batch) memories.add(buffer);
    onProgress([...memories].filter(({ byteLength }) => byteLength === MIB).length);
  }
  return { bytes: Buffer.concat(copies), large: [...memories].filter(({ byteLength }) => byteLength === MIB).length };
}

describe('reading an upload for the disk', () => {
  it('goes round a few large buffers', async () => {
    const { bytes, large } = await store(borrowed(await incoming()));
    expectSame(bytes);
    expect(large).to.be.within(1, 8);
  });

  it("takes the public way where a socket lacks Node's internals", async () => {
    const socket = await incoming();
    socket._handle.useUserBuffer = undefined;
    const { bytes, large } = await store(borrowed(socket));
    expectSame(bytes);
    expect(large).to.equal(0);
  });

  it('takes the public way for a program that listens on the socket', async () => {
    const seen = [];
    const socket = (await incoming()).on('data', (chunk) => seen.push(chunk));
    expect((await store(borrowed(socket))).large).to.equal(0);
    expectSame(Buffer.concat(seen));
  });

  it('stops using memory again when a program begins to listen midway', async () => {
    const socket = await incoming();
    let seen;
    const { bytes } = await store(borrowed(socket), (large) => {
      if (large < 2 || seen) return;
      seen = [];
      socket.on('data', (chunk) => seen.push(chunk));
    });
    expectSame(bytes);
    const tail = Buffer.concat(seen);
    expect(tail.length).to.be.above(8 * MIB);
    expectSame(tail, BYTES.subarray(-tail.length));
  });

  it('passes a small buffer on to the next upload, unless anybody may still see it', async () => {
    const fastUploads = new FastUploads();
    const picture = BYTES.subarray(0, 100_000);
    const memoryOf = async (onStart = () => {}) => {
      const socket = await incoming(picture, (client) => client.once('data', () => client.end(picture)));
      const batches = borrowed(socket, fastUploads);
      socket.write('go');
      const { buffer } = (await batches.next()).value[0];
      await onStart(socket, batches);
      await store(batches);
      return buffer;
    };
    for (const spoil of [(socket) => socket.on('data', () => {}), (_, batches) => batches.return()]) {
      const first = await memoryOf();
      expect((await memoryOf(spoil)) === first, 'used again').to.equal(true);
      expect((await memoryOf()) === first, 'used after that').to.equal(false);
    }
    expect(fastUploads.lent).to.equal(0);
  });

  it('gives large buffers to eight uploads at a time', async () => {
    const fastUploads = new FastUploads();
    const becomesFast = async (batches) => {
      for (let next; !(next = await batches.next()).done; await nextTurn()) {
        if (next.value[0].buffer.byteLength === MIB) return true;
      }
      return false;
    };
    const start = async () => borrowed(await incoming(BYTES.subarray(0, 4 * MIB)), fastUploads);
    const running = await Promise.all(Array.from({ length: 8 }, start));
    for (const batches of running) expect(await becomesFast(batches)).to.equal(true);
    expect(await becomesFast(await start())).to.equal(false);
    await running[0].return();
    expect(await becomesFast(await start())).to.equal(true);
  });

  it('gives its place back when a compressed upload turns out broken', async () => {
    const fastUploads = new FastUploads();
    const broken = zlib.deflateSync(BYTES.subarray(0, 4 * MIB), { level: 0 });
    broken[broken.length - 1] ^= 1;
    let wasFast = false;
    const failure = await store(inflate(borrowed(await incoming(broken), fastUploads), Infinity), () => {
      wasFast ||= fastUploads.count === 1;
    }).catch((error) => error);
    expect([failure.code, wasFast]).to.deep.equal([451, true]);
    await until(() => fastUploads.count === 0);
  });
});

describe('large transfers', () => {
  for (const way of ['login', 'loginTls']) {
    it(`arrive whole side by side, after ${way}`, async () => {
      const site = await serve({ tlsOptions: await certificate() });
      const carry = async (_, index) => {
        const client = await site[way]();
        const bytes = BYTES.subarray(index * MIB + index, (index + 6) * MIB);
        expect((await client.upload(`STOR ${index}`, bytes)).code).to.equal(226);
        expectSame(fs.readFileSync(path.join(site.root, `${index}`)), bytes);
        expectSame((await client.download(`RETR ${index}`)).data, bytes);
      };
      await Promise.all(Array.from({ length: 12 }, carry));
    });
  }

  it('and short ones keep their own bytes in buffers that they share', async () => {
    const site = await serve({ tlsOptions: await certificate() });
    const carry = async (_, index) => {
      const client = await (index % 2 ? site.login() : site.loginTls());
      for (const size of [200_000, 1, 256 * 1024, 700_000]) {
        const bytes = BYTES.subarray(index + size, index + 2 * size);
        expect((await client.upload(`STOR ${index}`, bytes)).code).to.equal(226);
        expectSame(fs.readFileSync(path.join(site.root, `${index}`)), bytes);
      }
    };
    await Promise.all(Array.from({ length: 8 }, carry));
  });

  it('leave the bytes of a stalled download alone', async () => {
    const other = Buffer.alloc(8 * MIB, 'other');
    const site = await serve({ files: { mine: BYTES, other } });
    const stalled = await (await site.login()).begin('RETR mine');
    const client = await site.login();
    for (let round = 0; round < 3; round++) expectSame((await client.download('RETR other')).data, other);
    expectSame(await readAll(stalled));
  });

  it('let a custom fs keep its chunks', async () => {
    const kept = [];
    const write = (chunk, _, done) => setImmediate(done, void kept.push(chunk));
    const site = await serveLegacy({ fs: diskAdapter({ createWriteStream: () => new Writable({ write }) }) });
    expect((await (await site.login()).upload('STOR file', BYTES)).code).to.equal(226);
    expectSame(Buffer.concat(kept));
  });

  it('let useWriteFile keep its chunks', async () => {
    const site = await serveLegacy({ useWriteFile: true });
    expect((await (await site.login()).upload('STOR file', BYTES)).code).to.equal(226);
    expectSame(fs.readFileSync(path.join(site.root, 'file')));
  });
});

describe("an upload into a custom fs that gives one of Node's write streams", () => {
  const uploadThrough = async (createWriteStream) => {
    const server = await serveLegacy({ fs: { ...fs, createWriteStream } });
    const { code } = await (await server.login()).upload('STOR f', BYTES);
    return { code, stored: () => fs.readFileSync(path.join(server.root, 'f')) };
  };

  it('goes round a few buffers, and stores the right bytes', async () => {
    const memories = new Set();
    const { code, stored } = await uploadThrough((name, options) => {
      const stream = fs.createWriteStream(name, options);
      stream.uncork = () => {
        for (const { chunk } of stream.writableBuffer) memories.add(chunk.buffer);
        Writable.prototype.uncork.call(stream);
      };
      return stream;
    });
    expect(code).to.equal(226);
    expectSame(stored());
    expect(memories.size).to.be.within(1, 32);
  });

  it('gets fresh memory if the program has replaced its write', async () => {
    const kept = [];
    await uploadThrough((name, options) => {
      const stream = fs.createWriteStream(name, options);
      stream.write = (chunk) => kept.push(chunk) && Writable.prototype.write.call(stream, chunk);
      return stream;
    });
    expectSame(Buffer.concat(kept));
  });

  it('gets fresh memory if the stream has an fs of its own', async () => {
    const kept = [];
    const write = (_fd, chunk, _offset, length, _position, done) =>
      kept.push(chunk) && setImmediate(done, null, length);
    await uploadThrough((name, options) =>
      fs.createWriteStream(name, { ...options, fs: { open: fs.open, close: fs.close, write } }),
    );
    expectSame(Buffer.concat(kept));
  });

  (fs.existsSync('/dev/full') && process.platform === 'linux' ? it : it.skip)('fails when a write does', async () => {
    expect((await uploadThrough(() => fs.createWriteStream('/dev/full'))).code).to.equal(452);
  });
});
