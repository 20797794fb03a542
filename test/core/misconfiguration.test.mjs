import fs from 'node:fs';
import promises, * as promisesNamespace from 'node:fs/promises';
import path from 'node:path';
import { expect } from 'chai';
import fsExtra from 'fs-extra';
import { FtpServer } from 'ftpd';
import { createMemoryFileSystem } from 'ftpd/memory';
import gracefulFs from 'graceful-fs';
import { errno } from '../support/adapters.mjs';
import { certificate } from '../support/certificates.mjs';
import { scratchFolder, serve, serveLegacy, until } from '../support/servers.mjs';

describe('a root that does not exist', () => {
  it('is named in an error at the login', async () => {
    const root = path.join(scratchFolder(), 'typo');
    const { login, logs } = await serve({ account: { root } });
    await (await login()).list('LIST');
    await until(() => logs.some(({ level }) => level === 0));
    expect(logs.filter(({ level }) => level === 0).map(({ message }) => message.includes(root))).to.deep.equal([true]);
  });

  it('is named when a custom fs is asked for it', async () => {
    const { login, logged } = await serve({ account: { fs: createMemoryFileSystem(), root: '/typo' } });
    await (await login()).list('LIST');
    expect(logged(/\/typo, does not exist/)).to.have.length(1);
  });
});

describe('a near miss of a restriction', () => {
  const NEAR_MISSES = {
    permission: 'read-only',
    Permissions: ['list'],
    permisions: 'drop-box',
    premissions: 'upload-only',
    perms: 'read-only',
    deniedPath: ['*.exe'],
    denyPaths: ['*.exe'],
    max_upload_size: 5,
    maxUploadsize: () => 5,
    allowCommands: ['STOR'],
    maxConnection: 1,
  };
  for (const [name, value] of Object.entries(NEAR_MISSES)) {
    it(`such as ${name} refuses the login, and logs why`, async () => {
      const { connect, logged } = await serve({ account: { [name]: value } });
      expect(await (await connect()).codes('USER a', 'PASS secret')).to.deep.equal([331, 530]);
      expect(logged(new RegExp(`'${name}' would be ignored. It should be '`))).to.have.length(1);
    });
  }

  it('is not seen in other fields, in other values, or beside the right field', async () => {
    const extras = [
      { id: 1, name: 'read-only', permission: 'admin', minUploadSize: 5, maxDownloadSize: 5, perms: [] },
      { permission: 'read-only', permissions: 'upload-only' },
    ];
    for (const account of extras) expect(await (await (await serve({ account })).login()).code('PWD')).to.equal(257);
  });

  it("among the server's options throws, except for a nodeftpd program", async () => {
    expect(() => new FtpServer({ authenticate() {}, permission: 'read-only' })).to.throw("It should be 'permissions'");
    const errors = [];
    const logger = { error: (line) => errors.push(line), warn() {}, info() {}, debug() {} };
    await serveLegacy({ permission: 'read-only', logger });
    expect(errors.join()).to.include("It should be 'permissions'");
  });
});

describe("Node's file system under another name", () => {
  const GUISES = { 'fs-extra': fsExtra, 'graceful-fs': gracefulFs, 'fs/promises': promises, '* as': promisesNamespace };
  for (const [name, guise] of Object.entries(GUISES)) {
    it(`(${name}) needs a root, and keeps links inside it`, async () => {
      const rootless = await serve({ account: { fs: guise } });
      expect(await (await rootless.connect()).codes('USER a', 'PASS secret')).to.deep.equal([331, 530]);

      const base = scratchFolder({ 'root/a': 'A', 'outside/secret': 'secret' });
      fs.symlinkSync(path.join(base, 'outside'), path.join(base, 'root/link'), 'junction');
      const client = await (await serve({ account: { fs: guise, root: path.join(base, 'root') } })).login();
      expect([(await client.download('RETR a')).code, (await client.download('RETR link/secret')).code]).to.deep.equal([
        226, 550,
      ]);
    });
  }

  it('stays a custom fs once a method is changed', async () => {
    for (const base of [fsExtra, gracefulFs]) {
      const root = scratchFolder({ a: '' });
      const wrapper = { ...base, unlink: (file, done) => done(errno('EACCES')) };
      expect(await (await (await serve({ account: { fs: wrapper, root } })).login()).code('DELE a')).to.equal(550);
    }
  });

  it('gets a warning if it then has no root', async () => {
    const { login, logged } = await serve({ account: { fs: { ...fs } } });
    await login();
    expect(logged(/whole disk/)).to.have.length(1);
  });

  it('is told from other promise APIs, which are refused', async () => {
    for (const given of [createMemoryFileSystem().promises, { ...promises }]) {
      for (const served of [await serve({ account: { fs: given } }), await serveLegacy({ fs: given })]) {
        expect(await (await served.connect()).codes('USER a', 'PASS secret')).to.deep.equal([331, 530]);
        expect(served.logged(/methods take callbacks/)).to.have.length(1);
      }
    }
  });
});

describe('an upload that is refused or fails', () => {
  const CASES = {
    permissions: [{ permissions: 'read-only' }],
    deniedPaths: [{ deniedPaths: ['a'] }],
    authorize: [{ authorize: () => false }],
    maxUploadSize: [{ maxUploadSize: 1 }],
    'Command not implemented': [{ deniedCommands: ['STOR'] }],
    'must use TLS': [{ requireDataTls: true }],
    ENOENT: [{ files: {} }],
    'queue is down': [{ afterUpload: () => Promise.reject(new Error('queue is down')) }],
    'Send PASV': [{}, (client) => client.send('STOR in/a')],
    'connection was lost': [
      {},
      async (client) => (await client.begin('STOR in/a')).resetAndDestroy() && client.reply(),
    ],
    aborted: [{}, async (client) => (await client.begin('STOR in/a')) && client.send('ABOR')],
  };
  for (const [cause, [options, act = (client) => client.upload('STOR in/a', 'abc')]] of Object.entries(CASES)) {
    it(`leaves one line with the user, the path and "${cause}"`, async () => {
      const { login, server } = await serve({ files: { in: null }, tlsOptions: await certificate(), ...options });
      const lines = [];
      server._logIf = (level, message, connection, fields) => level <= 1 && fields && lines.push({ message, fields });
      expect((await act(await login())).code).to.be.at.least(400);
      expect(lines).to.have.length(1);
      expect(lines[0].message).to.match(new RegExp(`in/a by user failed: .*${cause}`));
      expect(lines[0].fields).to.include({ event: 'upload-failed', user: 'user' });
    });
  }
});

describe('the log', () => {
  it('has deletes, renames and folders at info, and names as they are at debug', async () => {
    const { login, logs, logged } = await serve({ files: { a: '' } });
    await (await login()).codes('MKD żółć', 'RMD żółć', 'RNFR a', 'RNTO b', 'DELE b');
    expect(logs.filter(({ level }) => level === 2).map(({ message }) => message)).to.deep.equal([
      'Logged in as user',
      'Made the folder /żółć',
      'Removed the folder /żółć',
      'Renamed /a to /b',
      'Deleted /b',
    ]);
    expect(logged(/command: MKD/)).to.deep.equal(['FTP command: MKD żółć']);
  });

  it('masks a short password only where it stands alone', async () => {
    const authenticate = ({ password }) => Promise.reject(new Error(`The database rejected "${password}"`));
    const { connect, logged } = await serve({ authenticate });
    await (await connect()).codes('USER u', 'PASS e');
    expect(logged(/authenticate/)).to.deep.equal(['authenticate failed: The database rejected "***"']);
  });
});

describe('a throttled address', () => {
  const guess = async (connect, name) => (await connect()).write(`USER ${name}\r\nPASS wrong`);

  for (const [api, start] of Object.entries({ authenticate: serve, 'the login events': serveLegacy })) {
    it(`is logged, and spares a name that has logged in from there, through ${api}`, async () => {
      const { connect, login, server, logged } = await start({ loginFailureDelay: 600_000 });
      await login();
      for (let count = 0; count < 8; count++) await guess(connect, 'broken-camera');
      await until(() => server.stats().failedLogins === 5);
      await Promise.all(Array.from({ length: 20 }, () => login()));
      expect([server.stats().failedLogins, logged(/Slowing logins from 127.0.0.1/).length]).to.deep.equal([5, 1]);
    });
  }

  it('stops sparing a name at its first failure, and pays for each guess at it', async () => {
    const times = [];
    const root = scratchFolder();
    const authenticate = async ({ password }) => times.push(performance.now()) && password === 'secret' && { root };
    const { connect, login, server } = await serve({ authenticate, freeLoginFailures: 2, loginFailureDelay: 60 });
    await login();
    for (let count = 0; count < 2; count++) await guess(connect, 'other');
    await until(() => server.stats().failedLogins === 2);
    await Promise.all(Array.from({ length: 8 }, () => guess(connect, 'user')));
    await until(() => server.stats().failedLogins === 10);
    // A lower bound, which no slow machine can break.
    expect(times.at(-1) - times[2]).to.be.at.least(8 * 60 - 5);
  });
});
