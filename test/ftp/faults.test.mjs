// Cuts a connection in every state of every kind of transfer, and looks at how each upload ends and what is left behind.
import { once } from 'node:events';
import fs from 'node:fs';
import { expect } from 'chai';
import { diskAdapter } from '../support/adapters.mjs';
import { certificate } from '../support/certificates.mjs';
import { openDescriptors } from '../support/platform.mjs';
import { closed, dial } from '../support/raw-client.mjs';
import { scratchFolder, serve, until } from '../support/servers.mjs';

const TRANSFERS = ['RETR big', 'STOR new', 'APPE log', 'STOU', 'LIST', 'MLSD'];
const STATES = ['offered', 'connected', 'commanded', 'announced', 'flowing', 'ending'];
const CUTS = {
  'control reset': ({ client }) => client.raw.resetAndDestroy(),
  'control close': ({ client }) => client.socket.destroy(),
  'control reset, then data reset': ({ client }) => client.raw.resetAndDestroy(),
  'data reset': ({ data }) =>
    data?.raw.writableEnded || data?.writableEnded ? data.destroy() : data?.raw.resetAndDestroy(),
  ABOR: ({ client }) => client.write('ABOR'),
};
const STORAGES = {
  'the disk': {},
  'atomic, compressed transfers': { atomicUploads: true },
  'a custom fs': { fs: diskAdapter() },
  'whole files': { useReadFile: true, useWriteFile: true },
};

function held() {
  const resources = process.getActiveResourcesInfo();
  const count = (pattern) => resources.filter((name) => pattern.test(name)).length;
  return { descriptors: openDescriptors(), sockets: count(/^TCP/), timers: count(/^Timeout/) };
}

/** The ends that an upload may come to. Where its data had ended already, the cut races with the server. */
function possibleEnds(state, cut) {
  if (state === 'ending') return ['confirmed', ...(cut.startsWith('control') ? ['unconfirmed'] : []), 'broken'];
  if (cut !== 'control reset' && cut !== 'control close') return ['broken'];
  if (state === 'flowing') return ['unconfirmed'];
  // No byte has been sent, which is an empty file only if the server had got as far as opening it.
  return state === 'announced' || state === 'commanded' ? ['unconfirmed', 'broken'] : ['broken'];
}

/** Walks one transfer up to `state`, and gives its sockets. */
async function reach(client, { line, state, isActive, isCompressed }) {
  if (isCompressed && !/STO|APPE/.test(line)) await client.must('MODE Z', 200);
  const offer = isActive ? await client.listenForData() : { port: await client.passivePort() };
  const scene = { client, listener: offer.listener };
  scene.dialled = offer.connection?.then((socket) => (scene.data = socket));
  const steps = {
    offered: () => {},
    connected: async () => isActive || (scene.data = client.protect(await dial(offer.port))),
    commanded: () => client.write(line),
    announced: async () => {
      expect((await client.reply()).code).to.equal(150);
      await offer.connection;
    },
    flowing: () =>
      /STO|APPE/.test(line)
        ? new Promise((done) => scene.data.write('x'.repeat(5000), done))
        : once(scene.data, 'readable'),
    ending: () => (/STO|APPE/.test(line) ? scene.data.end() : scene.data.resume()),
  };
  for (const name of STATES.slice(0, STATES.indexOf(state) + 1)) await steps[name]();
  return scene;
}

for (const isSecure of [false, true]) {
  describe(`a cut in ${isSecure ? 'FTPS' : 'FTP'}`, () => {
    for (const [storage, { fs: adapter, ...options }] of Object.entries(STORAGES)) {
      for (const isActive of [false, true]) {
        it(`leaves nothing behind, with ${storage}, ${isActive ? 'active' : 'passive'}`, async function () {
          this.timeout(120_000);
          const root = scratchFolder({ big: Buffer.alloc(6 << 20), log: '' });
          const served = await serve({
            tlsOptions: await certificate(),
            account: { root, fs: adapter },
            idleTimeout: 1e6,
            unconfirmedUploads: 'accept',
            ...options,
          });
          const { server } = served;
          const before = held();
          const failures = [];
          let end;
          server.on('ftp:upload', ({ confirmed }) => (end = confirmed ? 'confirmed' : 'unconfirmed'));

          for (const line of TRANSFERS) {
            for (const state of STATES) {
              for (const [name, cut] of Object.entries(CUTS)) {
                end = 'broken';
                const client = await (isSecure ? served.loginTls() : served.login());
                const scene = await reach(client, { line, state, isActive, isCompressed: options.atomicUploads });
                const hadData = scene.data !== undefined;
                cut(scene);
                if (name === 'data reset' && !hadData) client.write('ABOR');
                if (!name.startsWith('control')) {
                  client.write('QUIT');
                  scene.data?.resume();
                  if ((await client.remainingCodes()).at(-1) !== 221)
                    failures.push(`${line}, ${state}, ${name}: no 221`);
                }
                const isUpload = /STO|APPE/.test(line);
                if (name.startsWith('control') && isUpload) {
                  await until(() => server.stats().activeConnections === 0 || name === 'control close');
                  const finish = name.endsWith('data reset') ? CUTS['data reset'] : ({ data }) => data?.resume().end();
                  if (state === 'commanded' && isActive) scene.dialled.then(() => finish(scene));
                  finish(scene);
                }
                await until(() => server.stats().activeConnections + server.stats().activeTransfers === 0);
                if (isUpload && !possibleEnds(state, name).includes(end))
                  failures.push(`${line}, ${state}, ${name}: ${end}`);
                scene.listener?.close();
                if (scene.data) await closed(scene.data);
              }
            }
          }
          expect(failures).to.deep.equal([]);
          await until(() => Object.entries(held()).every(([name, count]) => count <= before[name]));
          expect(fs.readdirSync(root).filter((name) => name.startsWith('.ftpd-'))).to.deep.equal([]);
          expect(served.logs.filter(({ level }) => level === 0)).to.deep.equal([]);
        });
      }
    }
  });
}
