// Where a program's own file system is treated differently than by ftp-srv, on purpose.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { PassThrough, Readable, Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { expect } from 'chai';
import { certificate } from '../../support/certificates.mjs';
import { dial } from '../../support/raw-client.mjs';
import { scratchFolder, until } from '../../support/servers.mjs';
import { loginTo, serve } from './serve.mjs';

const LARGE = Buffer.alloc(300_000, 'abc');

/** A slow stream that keeps what it is given in `chunks`. */
function slowStream(options) {
  const chunks = [];
  const write = (chunk, _encoding, done) => setImmediate(() => done(void chunks.push(chunk)));
  return Object.assign(new Writable({ write, ...options }), { chunks });
}

describe("the streams of an ftp-srv program's file system", () => {
  it('lets a PassThrough drain after the 226', async () => {
    const stream = new PassThrough();
    const { client } = await loginTo(() => ({ write: () => stream }));
    expect((await client.upload('STOR x', 'the tail')).code).to.equal(226);
    expect(String(await buffer(stream))).to.equal('the tail');
  });

  it("stores a large upload intact through Node's file stream, also where the program keeps the chunks", async () => {
    const [folder, data, kept] = [scratchFolder(), randomBytes(8 << 20), []];
    const write = (name) => {
      const stream = fs.createWriteStream(path.join(folder, name));
      const original = stream.write.bind(stream);
      if (name === 'watched') stream.write = (chunk, done) => kept.push(chunk) && original(chunk, done);
      return stream;
    };
    const { client } = await loginTo(() => ({ write }));
    for (const name of ['plain', 'watched']) {
      expect((await client.upload(`STOR ${name}`, data)).code).to.equal(226);
      expect(fs.readFileSync(path.join(folder, name)).equals(data), name).to.equal(true);
    }
    expect(Buffer.concat(kept).equals(data)).to.equal(true);
  });

  for (const protection of ['clear', 'TLS']) {
    it(`emits pipe with the data socket, where a listener can read along: ${protection}`, async () => {
      const [stream, seen] = [slowStream(), []];
      stream.on('pipe', (socket) => socket.on('data', (chunk) => seen.push(chunk)));
      const site = await serve({ grant: () => ({ fs: { write: () => stream } }), tls: await certificate() });
      const client = await site.connect();
      if (protection === 'TLS') await client.authTls();
      expect((await (await client.login()).upload('STOR x', LARGE)).code).to.equal(226);
      expect([stream.chunks, seen].map((chunks) => Buffer.concat(chunks).equals(LARGE))).to.deep.equal([true, true]);
    });
  }

  it('loses nothing that has arrived before a listener of pipe begins to read', async () => {
    const folder = scratchFolder();
    const write = (name) => fs.createWriteStream(path.join(folder, name)).on('pipe', (socket) => socket.resume());
    const { client } = await loginTo(() => ({ write }));
    const data = await dial(Number(/\|(\d+)\|/.exec((await client.send('EPSV')).text)[1]));
    await new Promise((resolve) => data.end('early', resolve));
    expect([await client.code('STOR x'), (await client.reply()).code]).to.deep.equal([150, 226]);
    expect(fs.readFileSync(path.join(folder, 'x'), 'utf8')).to.equal('early');
  });

  it('refuses an upload whose listener of pipe throws', async () => {
    const stream = slowStream().on('pipe', () => {
      throw new Error('Not now');
    });
    const { client } = await loginTo(() => ({ write: () => stream }));
    expect((await client.upload('STOR x', 'data')).text).to.equal('550 Not now');
  });

  it('flushes before the made-up close', async () => {
    const stream = slowStream({ highWaterMark: 1e6 });
    const sizes = [];
    stream.once('close', () => stream.end(void sizes.push(Buffer.concat(stream.chunks).length)));
    const { client } = await loginTo(() => ({ write: () => stream }));
    expect([(await client.upload('STOR x', LARGE)).code, sizes]).to.deep.equal([226, [LARGE.length]]);
  });

  for (const [name, consume] of Object.entries({
    pipeline: (stream, sink = slowStream()) => pipeline(stream, sink).then(() => Buffer.concat(sink.chunks)),
    'for await': buffer,
    'a library like pump': async (stream) => {
      let closed = false;
      stream.on('close', function () {
        closed = true;
      });
      return buffer(stream).finally(() => closed);
    },
  })) {
    for (const alsoListens of [false, true]) {
      it(`does not break ${name}${alsoListens ? ', beside a listener of close' : ''}`, async () => {
        const stream = new PassThrough();
        if (alsoListens) stream.once('close', () => stream.end());
        const consumed = consume(stream);
        const { client, logs } = await loginTo(() => ({ write: () => stream }));
        expect((await client.upload('STOR x', LARGE)).code).to.equal(226);
        expect([(await consumed).equals(LARGE), logs]).to.deep.equal([true, []]);
      });
    }
  }

  it('sends no 226 while a listener of close may still be storing, and logs why after a while', async () => {
    const stream = slowStream().once('close', () => {});
    const { client, logs, events } = await loginTo(() => ({ write: () => stream }));
    const upload = client.upload('STOR x', 'data');
    await until(() => logs.length > 0);
    expect(logs[0]).to.include('has not called end()');
    expect([stream.writableEnded, events]).to.deep.equal([false, []]);
    stream.emit('error', new Error('Not stored'));
    expect((await upload).text).to.equal('550 Not stored');
  });

  it('fails an upload at stallTimeout if its listener of close never ends the stream', async () => {
    const stream = slowStream().once('close', () => {});
    const { client } = await loginTo(() => ({ write: () => stream }), { stallTimeout: 1000 });
    expect([(await client.upload('STOR x', 'data')).code, stream.writableEnded]).to.deep.equal([426, false]);
    expect(await client.code('NOOP')).to.equal(200);
  });

  it('flushes before the made-up close where a replaced write never calls back', async () => {
    const stream = slowStream({ highWaterMark: 1e6 });
    const [original, sizes] = [stream.write.bind(stream), []];
    stream.write = (chunk) => original(chunk);
    stream.once('close', () => stream.end(void sizes.push(Buffer.concat(stream.chunks).length)));
    const { client } = await loginTo(() => ({ write: () => stream }));
    expect([(await client.upload('STOR x', LARGE)).code, sizes]).to.deep.equal([226, [LARGE.length]]);
  });

  for (const [how, error] of Object.entries({ failed: new Error('Gone'), 'been destroyed': undefined })) {
    it(`refuses a transfer whose stream has already ${how}`, async () => {
      const open = () =>
        new Promise((resolve) => {
          const stream = new PassThrough().on('error', () => {});
          stream.once('close', () => resolve(stream)).destroy(error);
        });
      const { client } = await loginTo(() => ({ read: open, write: open }));
      const replies = [await client.upload('STOR x', 'data'), await client.download('RETR x')];
      expect(replies.map(({ code, first }) => [code, first])).to.deep.equal([
        [550, undefined],
        [551, undefined],
      ]);
      if (error) expect(replies.map(({ text }) => text)).to.deep.equal(['550 Gone', '551 Gone']);
    });
  }

  it('makes one extra call of get after an APPE whose client has left', async () => {
    const calls = [];
    const get = (name) => calls.push(['get', name]) && { size: 4, isDirectory: () => false };
    const write = (name) => calls.push(['write', name]) && slowStream();
    const { client, server, events } = await loginTo(() => ({ get, write }));
    await client.upload('APPE confirmed', 'data');
    const socket = await client.begin('APPE x');
    socket.write('da');
    await Promise.all([once(server, 'disconnect'), client.socket.resetAndDestroy()]);
    socket.end('ta');
    await until(() => events.length === 2);
    expect(calls).to.deep.equal([
      ['write', 'confirmed'],
      ['write', 'x'],
      ['get', 'x'],
    ]);
  });

  it('fails an upload whose async listener of close rejects', async () => {
    const write = () => slowStream().once('close', () => Promise.reject(new Error('Not stored')));
    const { client } = await loginTo(() => ({ write }));
    expect((await client.upload('STOR x', 'data')).text).to.equal('550 Not stored');
  });

  it('fails an upload whose stream the program destroys without an error', async () => {
    const stream = new Writable({ write: () => stream.destroy() });
    const { client } = await loginTo(() => ({ write: () => stream }));
    expect((await client.upload('STOR x', LARGE)).code).to.equal(550);
  });

  it('destroys the stream of a broken upload, and never ends it', async () => {
    const stream = slowStream();
    const { client } = await loginTo(() => ({ write: () => stream }));
    (await client.begin('STOR x')).resetAndDestroy();
    expect([(await client.reply()).code, stream.destroyed, stream.writableEnded]).to.deep.equal([550, true, false]);
  });

  it('destroys the stream of a download that the client drops', async () => {
    const stream = new Readable({ read: () => stream.push(LARGE) });
    const { client, events } = await loginTo(() => ({ read: () => stream }));
    (await client.begin('RETR x')).resetAndDestroy();
    expect([(await client.reply()).code, stream.destroyed, events.length]).to.deep.equal([551, true, 1]);
  });

  for (const isSecure of [false, true]) {
    for (const [verb, method] of Object.entries({ STOR: 'write', RETR: 'read' })) {
      it(`calls ${method} between the data connection and the 150${isSecure ? ', where TLS starts later' : ''}`, async () => {
        const sockets = [];
        const open = (connection) => () => {
          sockets.push(connection.connector.dataSocket);
          throw new Error('Refused');
        };
        const grant = (_root, connection) => ({ fs: { [method]: open(connection) } });
        const client = await (await serve({ grant, tls: await certificate() })).connect();
        if (isSecure) await (await client.authTls()).codes('PBSZ 0', 'PROT P');
        await (await client.login()).listenForData();
        expect((await client.send(`${verb} x`)).text).to.match(/^55\d Refused/);
        const port = await client.passivePort();
        client.write(`${verb} x`);
        await dial(port);
        expect((await client.reply()).text).to.match(/^55\d Refused/);
        expect(sockets.map((socket) => socket instanceof net.Socket)).to.deep.equal([true, true]);
      });
    }
  }
});

describe("the refusals of an ftp-srv program's file system", () => {
  const refusing = (then) => (connection) => {
    const refuse = () => then(connection.reply(553, 'Mine'));
    return { write: refuse, read: refuse, get: refuse, list() {}, delete: refuse, currentDirectory: () => '/' };
  };
  for (const [what, then] of Object.entries({
    throws: () => Promise.reject(new Error('Second')),
    'gives the promise of its reply': (replying) => replying,
    'gives a stream anyway': () => new PassThrough(),
    'never answers': () => new Promise(() => {}),
  })) {
    it(`sends only the reply of a method that then ${what}`, async () => {
      const { client, events } = await loginTo(refusing(then));
      const replies = [await client.upload('STOR x', 'data'), await client.download('RETR x')];
      replies.push(await client.download('LIST'), await client.send('DELE x'), await client.send('PWD'));
      expect(replies.map(({ text }) => text)).to.deep.equal([...Array(4).fill('553 Mine'), '257 "/"']);
      expect(events.filter(([, error]) => !error)).to.deep.equal([]);
    });
  }

  const networkError = Object.assign(new Error('connect ECONNREFUSED 10.0.0.5:5432'), {
    errno: -4095,
    syscall: 'connect',
  });
  for (const [what, thrown, text] of [
    ['several lines', new Error('One\r\n230 Two'), 'One 230 Two'],
    ['a string', 'Words', 'Words'],
    ['nothing', undefined, 'Local error in processing.'],
    ['a mistake', new TypeError('secret is not a function'), 'Local error in processing.'],
    ['the root', new Error('Cannot use /srv/files/x in /srv/files'), 'Cannot use /x in /'],
    [
      'a wrapped system error',
      new Error("Sorry: EACCES: permission denied, open '/etc/x'"),
      "Sorry: EACCES: permission denied, open '/x'",
    ],
    ['a network error', networkError, "EOF: end of file, connect '/x'"],
  ]) {
    it(`words ${what} for the client`, async () => {
      const { client, logs } = await loginTo(() => ({ root: '/srv/files', delete: () => Promise.reject(thrown) }));
      expect([(await client.send('DELE x')).text, logs.length]).to.deep.equal([`550 ${text}`, 1]);
    });
  }

  it('refuses STOU where getUniqueName fails', async () => {
    const getUniqueName = () => Promise.reject(new Error('No name'));
    const { client } = await loginTo(() => ({ get: () => ({}), getUniqueName, write: () => new PassThrough() }));
    expect((await client.upload('STOU x', 'data')).text).to.equal('550 No name');
  });

  it('refuses a name with a control character in the code of its command', async () => {
    const { client } = await loginTo(() => ({ delete() {} }));
    expect(await client.codes('DELE a\x01b', 'DELE ab')).to.deep.equal([550, 250]);
  });

  it('lists entries that have no size or time, in rows that clients can read', async () => {
    const list = () => ['b', 'a\nc', 'b'].map((name) => ({ name, isDirectory: () => false }));
    const { client } = await loginTo(() => ({ get: () => ({ isDirectory: () => true }), list }));
    const rows = await client.list('LIST');
    expect(rows.map((row) => /^-rwxr-xr-x 1 1 1 +0 \w{3} \d\d \d\d:\d\d (.*)$/.exec(row)[1])).to.deep.equal([
      'b',
      'a?c',
      'b',
    ]);
    expect((await client.send('SIZE b')).text).to.match(/^213 \D+$/);
  });
});
