// Cuts an SFTP connection in every state, and looks for what is left behind.
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { expect } from 'chai';
import { diskAdapter } from '../support/adapters.mjs';
import { openDescriptors } from '../support/platform.mjs';
import { scratchFolder, until } from '../support/servers.mjs';
import { connectSsh, RawSftp, REPLACE } from './support/client.mjs';
import { attributes, flags, packet } from './support/packets.mjs';
import { serveSftp } from './support/servers.mjs';

const DATA = Buffer.alloc(300_000, 1);

const upload = (path, how, start) => ({
  opening: (client) => void client.send('OPEN', path, flags(how), attributes()),
  open: async (client) => void (client.handle = await client.open(path, how)),
  'half a packet': (client) =>
    void client.channel.write(
      packet('WRITE', 1, client.handle, BigInt(start), DATA.subarray(0, 9000)).subarray(0, 5000),
    ),
  'with a gap': (client) => client.write(client.handle, start + 10, 'early'),
  flowing: (client) => void client.writeAll(client.handle, DATA, start),
  written: (client) => Promise.all(client.writeAll(client.handle, DATA, start)),
  closing: (client) => void (client.writeAll(client.handle, DATA, start), client.send('CLOSE', client.handle)),
});
/** The states of each job. All but `opening` follow `open`. */
const JOBS = {
  'a new file': upload('new', REPLACE, 0),
  'an append': upload('log', 'WRITE APPEND', 0),
  'an upload without TRUNC': upload('log', 'WRITE', 0),
  'a download': {
    opening: (client) => void client.send('OPEN', 'big', flags('READ'), attributes()),
    open: async (client) => void (client.handle = await client.open('big')),
    flowing: (client) =>
      Promise.race(Array.from({ length: 24 }, (_, index) => client.read(client.handle, index << 17, 1 << 17))),
    closing: (client) => void (client.read(client.handle, 0, 1000), client.send('CLOSE', client.handle)),
  },
  'a listing': {
    opening: (client) => void client.send('OPENDIR', '.'),
    open: async (client) => void (client.handle = (await client.must('OPENDIR', '.')).handle),
    flowing: (client) => void client.send('READDIR', client.handle),
  },
};
const CUTS = {
  reset: ({ socket }) => socket.resetAndDestroy(),
  close: ({ socket }) => socket.destroy(),
  'half-close': ({ socket }) => socket.end(),
  disconnect: ({ ssh }) => ssh.end(),
  'channel close': ({ channel, ssh }) => (channel.once('close', () => ssh.end()), channel.close()),
  'channel end': ({ channel, ssh }) => channel.once('close', () => ssh.end()).end(),
};
const STORAGES = {
  'the disk': {},
  'atomic uploads': { atomicUploads: true },
  'a custom fs': { fs: diskAdapter() },
  'whole files': { useReadFile: true, useWriteFile: true },
};

function held() {
  const resources = process.getActiveResourcesInfo();
  const count = (pattern) => resources.filter((name) => pattern.test(name)).length;
  return { descriptors: openDescriptors(), sockets: count(/^TCP/), timers: count(/^Timeout/) };
}

async function expectNothingLeft({ server, logs }, before) {
  await until(() => server.stats().activeConnections + server.stats().activeTransfers === 0);
  await until(() => Object.entries(held()).every(([name, count]) => count <= before[name]));
  expect(logs.filter(({ level }) => level === 0)).to.deep.equal([]);
}

describe('a cut in SFTP', () => {
  for (const [storage, { fs: adapter, ...options }] of Object.entries(STORAGES)) {
    it(`leaves nothing behind, and no upload counts without its CLOSE, with ${storage}`, async function () {
      this.timeout(120_000);
      const root = scratchFolder({ big: Buffer.alloc(4 << 20), log: 'old' });
      const served = await serveSftp({ account: { root, fs: adapter }, idleTimeout: 1e6, ...options });
      const { server } = served;
      const before = held();
      const successes = [];

      for (const [job, states] of Object.entries(JOBS)) {
        for (const [state, reach] of Object.entries(states)) {
          for (const [name, cut] of Object.entries(CUTS)) {
            const { uploads } = server.stats();
            const client = await served.sftp();
            if (!state.startsWith('open')) await states.open(client);
            await reach(client);
            cut(client);
            await client.closed;
            await until(() => server.stats().activeConnections + server.stats().activeTransfers === 0);
            if (state !== 'closing' && server.stats().uploads > uploads) successes.push(`${job}, ${state}, ${name}`);
          }
        }
      }
      expect(successes).to.deep.equal([]);
      await expectNothingLeft(served, before);
      await until(() => !fs.readdirSync(root).some((name) => name.startsWith('.ftpd-')));
    });
  }

  it('leaves nothing behind after any step of the handshake and the login', async () => {
    const served = await serveSftp({ idleTimeout: 1e6, loginFailureDelay: 0, account: { maxConnections: 1 } });
    let cutAfter, cut;
    // Passes on so many of the client's writes, and then cuts the server's side.
    const relay = net.createServer({ noDelay: true }, (inbound) => {
      const outbound = net.connect({ port: served.sftpPort, host: '127.0.0.1', noDelay: true });
      let count = 0;
      for (const [one, other] of [
        [inbound, outbound],
        [outbound, inbound],
      ])
        one.on('error', () => {}).on('close', () => other.destroy());
      outbound.pipe(inbound);
      inbound.on('data', (chunk) => outbound.write(chunk, () => ++count === cutAfter && cut({ socket: outbound })));
    });
    await once(relay.listen(0, '127.0.0.1'), 'listening');
    const before = held();
    for (cut of [CUTS.reset, CUTS.close, CUTS['half-close']]) {
      let client;
      for (cutAfter = 1; client?.greeting.version !== 3; cutAfter++) {
        client = await connectSsh(relay.address().port)
          .then(RawSftp.over)
          .catch(() => undefined);
        client?.socket.destroy();
        await until(() => served.server.stats().activeConnections === 0);
      }
      expect(cutAfter).to.be.above(5);
    }
    await expectNothingLeft(served, before);
    relay.close();
  });
});
