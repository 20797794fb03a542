// What single SFTP clients do beyond the everyday scenarios.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { Writable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { expect } from 'chai';
import { createInbox } from '../../dist/adapters/inbox.js';
import { keyPair } from '../sftp/support/keys.mjs';
import { diskAdapter } from '../support/adapters.mjs';
import { scratchFolder } from '../support/servers.mjs';
import { sftpClients } from './sftp/index.mjs';
import { jsch, runJava } from './sftp/java.mjs';
import { lftp } from './sftp/lftp.mjs';
import { runOpenSsh, scp, sftp } from './sftp/openssh.mjs';
import { paramiko } from './sftp/python.mjs';
import { rclone } from './sftp/rclone.mjs';
import { openSftpSite } from './sftp/site.mjs';
import { expectFiles } from './support/files.mjs';
import { lines } from './support/programs.mjs';

const LARGE = randomBytes(24_000_001);
const TREE = { 'tree/a': 'a', 'tree/deep/b': 'b', 'tree/empty': null };
const TIME = new Date('2020-01-02T03:04:05Z');
const failureOf = (promise) =>
  promise.then(
    () => 'none',
    ({ message }) => message,
  );

describe('SFTP with OpenSSH', () => {
  it('keeps times with put -p, flushes with -f, and copies a tree both ways', async () => {
    const site = await openSftpSite({}, { local: TREE });
    fs.utimesSync(site.localPath('tree/a'), TIME, TIME);
    await sftp.script(site, 'put -p -f -r tree', 'get -r tree back');
    expectFiles(site.remoteRoot, TREE);
    expectFiles(site.localPath('back'), { a: 'a', 'deep/b': 'b', empty: null });
    expect(fs.statSync(path.join(site.remoteRoot, 'tree/a')).mtime).to.deep.equal(TIME);
  });

  it('copies a tree with scp -p into an upload-only account', async () => {
    const site = await openSftpSite({ permissions: 'upload-only' }, { local: TREE });
    await runOpenSsh(site, 'scp', ['-s', '-p', '-r', 'tree', `${site.host}:`]);
    expectFiles(site.remoteRoot, TREE);
  });

  it('copies a tree with scp -p over its earlier copy, though the modes of its folders are refused', async () => {
    const site = await openSftpSite({}, { local: TREE, remote: { ...TREE, 'tree/a': 'older' } });
    await runOpenSsh(site, 'scp', ['-s', '-p', '-r', 'tree', `${site.host}:`]);
    expectFiles(site.remoteRoot, TREE);
  });

  it('enters any folder of an inbox, and takes no new name for a folder', async () => {
    const account = { fs: createInbox(({ stream }) => text(stream)) };
    const site = await openSftpSite({ account }, { local: { a: 'a' } });
    await sftp.script(site, 'cd in/deep', 'ls', 'put a', 'put a b', 'put a /out/');
    await runOpenSsh(site, 'scp', ['-s', 'a', `${site.host}:c`]);
    expect(site.uploads.map(({ path }) => path)).to.deep.equal(['/in/deep/a', '/in/deep/b', '/out/a', '/c']);
  });

  it('lists 3,000 names', async () => {
    const remote = Object.fromEntries(
      Array.from({ length: 3000 }, (_, index) => [`many/${'n'.repeat(200)}${index}`, '']),
    );
    expect(await sftp.list(await openSftpSite({}, { remote }), 'many')).to.have.lengthOf(3000);
  });

  it('exchanges keys again and again during transfers', async () => {
    const site = { ...(await openSftpSite({}, { local: { a: LARGE } })), sshSettings: ['RekeyLimit=1M'] };
    await sftp.script(site, 'put a', 'get a b');
    expectFiles(site.localRoot, { a: LARGE, b: LARGE });
  });

  it('logs in with each method, and with an RSA host key', async () => {
    const site = await openSftpSite({ hostKeys: [keyPair('rsa').private] }, { remote: { a: '' } });
    fs.writeFileSync(site.knownHostsFile, `[${site.host}]:${site.port} ${keyPair('rsa').public}\n`);
    for (const method of ['password', 'keyboard-interactive']) {
      expect(await sftp.list({ ...site, sshSettings: [`PreferredAuthentications=${method}`] }, '.')).to.deep.equal([
        'a',
      ]);
    }
  });

  it('shows the same fingerprint as the hook is given', async () => {
    let fingerprint;
    const site = await openSftpSite({ keyType: 'ecdsa', authenticateKey: ({ key }) => void ({ fingerprint } = key) });
    expect(await failureOf(sftp.list(site, '.'))).to.include('Permission denied');
    expect(lines(await site.run('ssh-keygen', ['-l', '-f', `${site.keyFile}.pub`]))[0].split(' ')[1]).to.equal(
      fingerprint,
    );
  });

  it('gets no command', async () => {
    const site = await openSftpSite();
    expect(await failureOf(runOpenSsh(site, 'ssh', [site.host, 'true']))).to.include('exec request failed');
  });
});

describe('SFTP with other clients', () => {
  it('lets paramiko fall back to its password after a key that it has found by itself', async () => {
    const site = await openSftpSite({ authenticateKey: () => false }, { remote: { a: '' } });
    await site.run('ssh-keygen', ['-q', '-t', 'ecdsa', '-N', '', '-f', path.join(site.home, '.ssh/id_ecdsa')]);
    expect(await paramiko.list(site, '.')).to.deep.equal(['a']);
    expect(site.logged(/is not accepted/)).not.to.deep.equal([]);
  });

  it('lets lftp fetch in parallel pieces, and deliver under a temporary name into a drop box', async () => {
    const site = await openSftpSite({}, { remote: { a: LARGE } });
    await lftp.script(site, 'pget -n 3 a');
    expectFiles(site.localRoot, { a: LARGE });
    const box = await openSftpSite({ permissions: 'drop-box' }, { local: { a: 'data' } });
    await lftp.script(box, 'set xfer:use-temp-file yes', 'set xfer:temp-file-name *.part', 'put a');
    expect(box.uploads).to.deep.equal([{ path: '/a', bytes: 4 }]);
  });

  it('lets rclone find nothing to do in a second sync', async () => {
    const site = await openSftpSite({}, { local: TREE });
    for (let round = 0; round < 2; round++)
      await rclone.run(site, 'sync', '--create-empty-src-dirs', site.localRoot, ':sftp:');
    expectFiles(site.remoteRoot, TREE);
    expect(site.uploads).to.have.lengthOf(2);
  });
});

describe('SFTP into an inbox', () => {
  for (const client of sftpClients) {
    it(`keeps a name without an extension from ${client.name}`, async () => {
      const account = { fs: createInbox(({ stream }) => text(stream)) };
      const site = await openSftpSite({ account }, { local: { a: 'data' } });
      await client.upload(site, 'a');
      expect(site.uploads).to.deep.equal([{ path: '/a', bytes: 4 }]);
    });
  }
});

describe('SFTP on storage that only streams, and is slow to begin', () => {
  for (const client of sftpClients) {
    it(`takes more than the reorder buffer holds from ${client.name}`, async function () {
      this.timeout(120_000);
      const received = [];
      const write = (chunk, _encoding, done) => (received.push(chunk) === 1 ? setTimeout(done, 500) : done());
      const createWriteStream = (name) =>
        new Writable({ write, final: (done) => fs.writeFile(name, Buffer.concat(received), done) });
      const account = { root: scratchFolder(), fs: diskAdapter({ createWriteStream }) };
      const site = await openSftpSite({ account }, { local: { a: LARGE } });
      await client.upload(site, 'a');
      expectFiles(account.root, { a: LARGE });
      fs.rmSync(site.localPath('a'));
      await client.download(site, 'a');
      expectFiles(site.localRoot, { a: LARGE });
    });
  }
});

describe('SFTP with Java clients', () => {
  it('ends the command that Commons VFS runs to learn its permissions', async () => {
    const site = await openSftpSite({}, { remote: { a: 'a' } });
    expect(await failureOf(runJava(site, 'vfs', 'isWriteable', 'a'))).to.include('error code: 1');
  });

  const jschConfig = [
    'kex=diffie-hellman-group1-sha1,diffie-hellman-group14-sha1',
    'server_host_key=ssh-rsa,ssh-dss',
    ...['c2s', 's2c'].flatMap((way) => [`cipher.${way}=aes128-cbc,3des-cbc`, `mac.${way}=hmac-md5,hmac-sha1`]),
  ];

  it('serves a JSch that knows only old algorithms with legacyAlgorithms, and otherwise logs its offer', async () => {
    const files = { local: { a: LARGE.subarray(0, 100_000) } };
    const modern = await openSftpSite({ hostKeyTypes: ['rsa'] }, files);
    expect(await failureOf(jsch.upload({ ...modern, jschConfig }, 'a'))).to.include('Algorithm negotiation fail');
    expect(modern.logged(/offers diffie-hellman-group1-sha1,.*legacyAlgorithms/)).to.have.lengthOf(1);
    const legacy = await openSftpSite({ hostKeyTypes: ['ed25519', 'rsa'], legacyAlgorithms: true }, files);
    await jsch.upload({ ...legacy, jschConfig }, 'a');
    expectFiles(legacy.remoteRoot, files.local);
  });
});

describe('SFTP over an older file, on storage that only streams', () => {
  for (const [size, old] of [
    ['longer', LARGE.subarray(1, 3_000_000)],
    ['shorter', 'old'],
  ]) {
    it(`lets scp replace a ${size} one`, async () => {
      const local = { a: LARGE.subarray(0, 1_000_000) };
      const account = { root: scratchFolder({ a: old }), fs: diskAdapter() };
      await scp.upload(await openSftpSite({ account }, { local }), 'a');
      expectFiles(account.root, local);
    });
  }
});
