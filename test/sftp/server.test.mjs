// What SFTP shares with FTP: listeners, limits, timeouts, events and shutdown.
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { text } from 'node:stream/consumers';
import { expect } from 'chai';
import esbuild from 'esbuild';
import { FtpServer } from 'ftpd';
import { createInbox } from 'ftpd/inbox';
import { latch } from '../support/adapters.mjs';
import { PROJECT, startNode } from '../support/processes.mjs';
import { scratchFolder, serveLegacy, until } from '../support/servers.mjs';
import { REPLACE } from './support/client.mjs';
import { hostKeys } from './support/keys.mjs';
import { attributes } from './support/packets.mjs';
import { openSftp, record, serveSftp, withSftp } from './support/servers.mjs';

const failureOf = (promise) =>
  promise.then(
    () => 'none',
    ({ message }) => message,
  );

describe('a server with SFTP', () => {
  it('serves the same files as FTP, and counts both', async () => {
    const { client, login, server } = await openSftp();
    const ftp = await login();
    await ftp.upload('STOR a', 'by FTP');
    await client.upload('b', 'by SFTP');
    expect([await client.text('a'), String((await ftp.download('RETR b')).data)]).to.deep.equal(['by FTP', 'by SFTP']);
    expect(server.connections().map(({ protocol }) => protocol)).to.have.members(['ftp', 'sftp']);
    expect(server.stats()).to.include({ logins: 2, uploads: 2, downloads: 2, bytesUploaded: 13, bytesDownloaded: 13 });
  });

  it('raises the same events', async () => {
    const { sftp, server } = await serveSftp();
    const names = ['login', 'mkdir', 'upload', 'rename', 'download', 'delete', 'rmdir', 'disconnect'];
    const seen = [];
    for (const name of names) server.on(`ftp:${name}`, ({ connection }) => seen.push(`${connection.protocol} ${name}`));
    const client = await sftp();
    await client.must('MKDIR', 'd', attributes());
    await client.upload('a', 'data');
    await client.must('RENAME', 'a', 'b');
    await client.text('b');
    await client.must('REMOVE', 'b');
    await client.must('RMDIR', 'd');
    client.ssh.end();
    await once(server, 'ftp:disconnect');
    expect(seen).to.deep.equal(names.map((name) => `sftp ${name}`));
  });

  it('logs a refused upload with its user, path and cause, however it was opened', async () => {
    const { client, logged } = await openSftp({ files: { a: 'a' }, permissions: 'upload-only' });
    for (const how of [REPLACE, 'WRITE CREAT', 'WRITE APPEND']) await client.upload('a', 'b', how);
    expect(logged(/upload of \/a by user failed.*permissions/)).to.have.lengthOf(3);
  });

  it('delivers into an inbox, whose stream fails if the CLOSE never comes', async () => {
    const results = [];
    const inbox = createInbox(
      async ({ path, stream }) => void results.push([path, await text(stream).catch(() => 'broken')]),
    );
    const { client } = await openSftp({ account: { fs: inbox } });
    expect([await client.upload('in/a', 'whole'), (await client.must('STAT', 'in/a')).size]).to.deep.equal(['OK', 5]);
    await client.write(await client.open('b', 'WRITE CREAT'), 0, 'half');
    client.ssh.end();
    await until(() => results.length === 2);
    expect(results).to.deep.equal([
      ['/in/a', 'whole'],
      ['/b', 'broken'],
    ]);
  });

  it('shows a name in an inbox as a folder only where the client means one', async () => {
    const { client } = await openSftp({
      account: { fs: createInbox(({ stream }) => text(stream)) },
      deniedPaths: ['/no'],
    });
    const cd = async (name) => (await client.must('REALPATH', name), client.status('STAT', name));
    expect([await cd('in/deep'), await client.status('STAT', 'out/'), await client.names('other')]).to.deep.equal([
      'OK',
      'OK',
      [],
    ]);
    expect([await cd('a.csv'), await client.status('STAT', 'plain')]).to.deep.equal(['NO_SUCH_FILE', 'NO_SUCH_FILE']);
    expect([await cd('no'), (await client.list('no')).status]).not.to.include('OK');
    expect([await client.upload('other', 'data'), (await client.must('STAT', 'other')).size]).to.deep.equal(['OK', 4]);
  });

  it('flushes a file to the disk for the fsync extension', async () => {
    const { client } = await openSftp();
    const { fsync } = fs;
    let calls = 0;
    fs.fsync = (...args) => (calls++, fsync(...args));
    try {
      const handle = await client.open('a', REPLACE);
      await Promise.all([client.write(handle, 0, 'a'), client.must('EXTENDED', 'fsync@openssh.com', handle)]);
    } finally {
      fs.fsync = fsync;
    }
    expect(calls).to.equal(1);
  });

  it('holds both directions to maxBytesPerSecond', async () => {
    const { client } = await openSftp({ maxBytesPerSecond: 100_000 });
    for (const transfer of [() => client.upload('a', Buffer.alloc(40_000)), () => client.download('a')]) {
      const start = Date.now();
      await transfer();
      expect(Date.now() - start).to.be.at.least(250);
    }
  });

  it('shares maxConnections with FTP', async () => {
    const { connect, ssh, server } = await serveSftp({ maxConnections: 1 });
    await connect();
    expect([await failureOf(ssh()), server.stats().refusedConnections]).to.satisfy(
      ([failure, count]) => failure !== 'none' && count === 1,
    );
  });

  it("takes the client's address from a trusted proxy", async () => {
    const { sftp, server } = await serveSftp({ trustedProxies: ['127.0.0.1'] });
    const client = await sftp({ preamble: 'PROXY TCP4 203.0.113.7 192.0.2.1 40000 22\r\n' });
    expect([await client.names(), server.connections()[0].remoteAddress]).to.deep.equal([[], '203.0.113.7']);
  });

  it('lets a listener of client:connected hang up', async () => {
    const { ssh, server } = await serveSftp();
    server.on('client:connected', ({ socket }) => socket.end());
    expect(await failureOf(ssh())).not.to.equal('none');
    await until(() => server.stats().activeConnections === 0);
  });

  it('takes an FTP reply from a login listener as a refusal', async () => {
    const setUp = (connection) =>
      connection.removeAllListeners('command:pass').on('command:pass', () => connection.respond('530 No.'));
    const { ssh, server, errors } = await withSftp(await serveLegacy({ setUp }));
    expect(await failureOf(ssh())).to.include('authentication methods failed');
    expect([server.stats().failedLogins, errors]).to.deep.equal([1, []]);
  });

  it('closes an idle connection by idleTimeout, but not one with a file open', async () => {
    const { sftp, server } = await serveSftp({ idleTimeout: 1000 });
    const busy = await sftp();
    const handle = await busy.open('a', REPLACE);
    await (
      await sftp()
    ).closed;
    expect([await busy.status('CLOSE', handle), server.stats().uploads]).to.deep.equal(['OK', 1]);
  });

  it('breaks an upload by stallTimeout', async () => {
    const { client, server, logged } = await openSftp({ stallTimeout: 1000 });
    await client.open('a', REPLACE);
    await client.closed;
    await until(() => server.stats().failedUploads === 1);
    expect(logged(/stallTimeout/)).not.to.deep.equal([]);
  });

  it('in a shutdown, closes idle clients, lets an upload finish and be renamed, and opens nothing new', async () => {
    const { client, sftp, server, read } = await openSftp();
    const idle = await sftp();
    const handle = await client.open('a.part', REPLACE);
    const stopping = server.shutdown();
    await idle.closed;
    expect(await client.upload('b', 'late')).to.equal('FAILURE');
    await Promise.all([client.write(handle, 0, 'data'), client.must('CLOSE', handle)]);
    await client.must('RENAME', 'a.part', 'a');
    await Promise.all([stopping, client.closed]);
    expect(read('a')).to.equal('data');
  });

  it('ends a shutdown at its grace, though a hook never answers and a client never logs in', async () => {
    const entered = latch();
    const { client, server, ssh } = await openSftp({ afterUpload: () => (entered.open(), latch()) });
    const uploads = record(server, 'ftp:upload');
    ssh({ authHandler: () => {} }).catch(() => {});
    const uploading = client.upload('a', 'data');
    await entered;
    await server.shutdown({ graceMs: 20 });
    expect([await uploading, uploads, server.stats().activeTransfers]).to.deep.equal(['GONE', [], 0]);
  });
});

describe('start() for SFTP', () => {
  const options = { port: 0, host: '127.0.0.1', protocol: 'sftp' };

  it('rejects without usable hostKeys, and can be tried again', async () => {
    const server = new FtpServer({ authenticate: () => false });
    expect(await failureOf(server.start(options))).to.include('hostKeys');
    expect(await failureOf(server.start({ ...options, protocol: undefined, hostKeys: hostKeys() }))).to.include(
      "'sftp'",
    );
    expect((await server.start({ ...options, hostKeys: hostKeys() })).port).to.equal(server.server.address().port);
    await server.shutdown();
  });

  it('does not keep a program without ssh2 from being bundled', async () => {
    const folder = scratchFolder({ 'main.js': "require('./dist/index.js');" });
    fs.cpSync(path.join(PROJECT, 'dist'), path.join(folder, 'dist'), { recursive: true });
    const { dependencies } = JSON.parse(fs.readFileSync(path.join(PROJECT, 'package.json'), 'utf8'));
    const settings = { bundle: true, platform: 'node', external: Object.keys(dependencies), write: false };
    const { outputFiles } = await esbuild.build({
      entryPoints: [path.join(folder, 'main.js')],
      logLevel: 'silent',
      ...settings,
    });
    expect(outputFiles[0].text).to.include('require("ssh2")');
  });

  it('names ssh2 when that is missing', async () => {
    const program = `
      const Module = require('module');
      const resolve = Module._resolveFilename;
      Module._resolveFilename = (name, ...rest) => {
        if (name === 'ssh2') throw new Error("Cannot find module 'ssh2'");
        return resolve(name, ...rest);
      };
      new (require('ftpd').FtpServer)({ authenticate() {} }).start(${JSON.stringify(options)}).catch((error) => console.log(error.message));`;
    expect((await startNode(['-e', program]).exited).stdout).to.include('npm install ssh2');
  });
});
