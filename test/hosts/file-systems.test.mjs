// Other people's file systems, as they come from npm, behind both kinds of login and in front of curl.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import * as zenfs from '@zenfs/core';
import { expect } from 'chai';
import memfs4 from 'memfs';
import memfs3 from 'memfs-3';
import unionfs from 'unionfs';
import webdavFs from 'webdav-fs';
import webdavServer from 'webdav-server';
import { FtpServer } from '../../dist/index.js';
import { afterTest } from '../support/clean-up.mjs';
import { PROJECT, start } from '../support/processes.mjs';
import { launch, scratchFolder, until } from '../support/servers.mjs';

const manual = fs.readFileSync(path.join(PROJECT, 'docs/file-systems.md'), 'utf8');

function fromManual(name) {
  const [, code] = [...manual.matchAll(/```js\n(.*?)```/gs)].find(([, text]) => text.includes(name));
  return new Function('require', `${code}; return ${name};`)(createRequire(import.meta.url));
}

const inMemory = (files) => ({ fs: files, root: '/', direct: files });

async function overWebdav() {
  const folder = scratchFolder();
  const { WebDAVServer, PhysicalFileSystem } = webdavServer.v2;
  const server = new WebDAVServer({ hostname: '127.0.0.1', rootFileSystem: new PhysicalFileSystem(folder) });
  const http = await new Promise((resolve) => server.start(0, resolve));
  afterTest(() => http.close().closeAllConnections());
  const adapter = webdavFs.createAdapter(`http://127.0.0.1:${http.address().port}/`);
  return { fs: adapter, root: '/', direct: fs, directRoot: folder };
}

function onZenfs() {
  const root = `/${randomBytes(4).toString('hex')}`;
  zenfs.fs.mkdirSync(root);
  return { fs: zenfs.fs, root, direct: zenfs.fs };
}

const onUnion = () => ({ fs: new unionfs.Union().use(fs), root: scratchFolder(), direct: fs });
const wrapped = (make, name) => async () => {
  const made = await make();
  return { ...made, fs: fromManual(name)(made.fs) };
};

/** How each is made, and what becomes of a resumed upload with streams and with whole files. */
const PACKAGES = {
  'memfs 3': [() => inMemory(memfs3.createFsFromVolume(new memfs3.Volume())), 'works', 'works'],
  'memfs 4': [() => inMemory(memfs4.memfs().fs), 'works', 'works'],
  unionfs: [onUnion, 'is noticed', 'works'],
  ZenFS: [onZenfs, 'is noticed', 'is noticed'],
  'webdav-fs': [overWebdav, 'is noticed', 'is noticed'],
  'unionfs as the manual wraps it': [wrapped(onUnion, 'withoutAppend'), 'is refused', 'is refused'],
  'ZenFS as the manual wraps it': [wrapped(onZenfs, 'withoutAppend'), 'is refused', 'is refused'],
  'webdav-fs as the manual wraps it': [wrapped(overWebdav, 'wrapWebdav'), 'is refused', 'is refused'],
};

const LOGINS = {
  'success()': ({ fs: files, root }, options) =>
    new FtpServer('127.0.0.1', { getRoot: () => root, getInitialCwd: () => '/', ...options }).on(
      'client:connected',
      (connection) => connection.on('command:pass', (password, success) => success('user', files)),
    ),
  authenticate: ({ fs: files, root }, options) =>
    new FtpServer({ authenticate: () => ({ fs: files, root }), ...options }),
};

async function open(make, login = 'authenticate', options = {}) {
  const storage = await make();
  const served = await launch(LOGINS[login](storage, options));
  const { direct, root, directRoot = root } = storage;
  const local = scratchFolder();
  const stored = (name) => {
    const file = path.join(directRoot, name);
    return direct.existsSync(file) ? Buffer.from(direct.readFileSync(file)) : undefined;
  };
  const curl = (name, ...args) =>
    start('curl', ['-sS', '-u', 'user:secret', `ftp://127.0.0.1:${served.port}/${name}`, ...args], { cwd: local })
      .exited;
  return { ...served, stored, curl, local };
}

for (const [name, [make, ...resumes]] of Object.entries(PACKAGES)) {
  describe(name, function () {
    this.timeout(60_000);
    for (const login of Object.keys(LOGINS)) {
      for (const isWhole of [false, true]) {
        it(`serves curl through ${login}, with ${isWhole ? 'whole files' : 'streams'}`, async () => {
          const options = { useReadFile: isWhole, useWriteFile: isWhole };
          const { curl, stored, local, logged } = await open(make, login, options);
          const succeeds = async (...args) => {
            const { code, stdout, stderr } = await curl(...args);
            expect(code, `${args.join(' ')}: ${stderr} ${logged(/failed/).join('\n')}`).to.equal(0);
            return stdout;
          };
          const data = randomBytes(300_000);
          const holds = (file, bytes) => until(() => stored(file)?.equals(bytes));
          fs.writeFileSync(path.join(local, 'whole'), data);
          for (const file of ['start', 'resumed']) fs.writeFileSync(path.join(local, file), data.subarray(0, 100_000));

          await succeeds('', '-Q', 'MKD folder');
          await succeeds('folder/a', '-T', 'whole');
          await holds('folder/a', data);
          expect(await succeeds('folder/')).to.match(/^-.* 300000 .* a\n$/);
          expect((await curl('folder/missing', '-o', 'nothing')).code).to.equal(78);

          // The manual says that its `readFile` gives text.
          if (!(name === 'webdav-fs' && isWhole)) {
            await succeeds('folder/a', '-o', 'fetched');
            await succeeds('folder/a', '-C', '-', '-o', 'resumed');
            for (const file of ['fetched', 'resumed'])
              expect(fs.readFileSync(path.join(local, file)).equals(data), file).to.equal(true);
          }

          await succeeds('b', '-T', 'start');
          await holds('b', data.subarray(0, 100_000));
          const { code } = await curl('b', '-C', '-', '-T', 'whole');
          const outcome = resumes[Number(isWhole)];
          expect([code === 0, logged(/append: false/).length]).to.deep.equal([
            outcome === 'works',
            outcome === 'is noticed' ? 1 : 0,
          ]);
          if (outcome !== 'is noticed')
            expect(stored('b').equals(outcome === 'works' ? data : data.subarray(0, 100_000))).to.equal(true);
          if (outcome !== 'works') expect((await curl('folder/a', '--append', '-T', 'start')).stderr).to.include('502');

          await succeeds('', '-Q', 'RNFR folder/a', '-Q', 'RNTO c', '-Q', 'DELE b', '-Q', 'RMD folder');
          expect([await succeeds('', '--list-only'), stored('c').equals(data)]).to.deep.equal(['c\n', true]);
        });
      }
    }
  });
}

describe('webdav-fs as the manual wraps it', () => {
  it('removes no folder that holds a file, and fails an upload that the WebDAV server refuses', async () => {
    const { login, stored } = await open(wrapped(overWebdav, 'wrapWebdav'));
    const client = await login();
    await client.must('MKD folder', 257);
    await client.upload('STOR folder/a', 'x');
    expect([await client.codes('RMD folder', 'DELE folder'), `${stored('folder/a')}`]).to.deep.equal([[550, 550], 'x']);
    expect((await client.upload('STOR no/such/folder', 'x')).code).to.be.above(400);
  });
});

describe('unionfs over the disk', () => {
  it('is left with no descriptor open, though its read streams ignore the one that they are given', async () => {
    const { login } = await open(onUnion);
    const client = await login();
    await client.upload('STOR leaky', 'x');
    for (let count = 0; count < 5; count++) expect(`${(await client.download('RETR leaky')).data}`).to.equal('x');
    const leadsToFile = (fd) =>
      fs.existsSync(`/proc/self/fd/${fd}`) && fs.readlinkSync(`/proc/self/fd/${fd}`).endsWith('/leaky');
    await until(() => !fs.readdirSync('/proc/self/fd').some(leadsToFile));
  });
});
