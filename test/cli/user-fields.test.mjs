import { once } from 'node:events';
import fs from 'node:fs';
import { expect } from 'chai';
import ssh2 from 'ssh2';
import { connectSsh, RawSftp, REPLACE } from '../sftp/support/client.mjs';
import { keyPair } from '../sftp/support/keys.mjs';
import { RawClient } from '../support/raw-client.mjs';
import { ftpd } from './support.mjs';

const toFile = (users) =>
  JSON.stringify(Object.entries(users).map(([username, fields]) => ({ username, password: 'secret', ...fields })));

async function serveUsers(users, { files, args = [] } = {}) {
  const server = await ftpd(['served', '--users', 'users', '--config', 'config', ...args], {
    files: {
      users: typeof users === 'string' ? users : toFile(users),
      config: '{ "loginFailureDelay": 0 }',
      served: null,
      ...files,
    },
  });
  let reloads = 0;
  return Object.assign(server, {
    reload(changed) {
      server.write({ users: toFile(changed) });
      return server.prints(new RegExp(`(Reloaded: users[^]*){${++reloads}}`));
    },
    warningsOf: (name) => server.stdout.split('\n').filter((line) => line.includes(`("${name}")`)),
    sftp: async (options) => RawSftp.over(await connectSsh(server.portOf('sftp'), options)),
  });
}

describe('the fields of a user', () => {
  it("are those of an account, beside the hiding of the command's own files", async () => {
    const fields = { root: '.', cwd: '/served', deniedPaths: ['*.exe'], maxUploadSize: 3, maxConnections: 1 };
    const server = await serveUsers({
      ann: { ...fields, deniedCommands: ['MKD'], allowedAddresses: '127.0.0.0/8' },
      bob: { root: 'new/home', createRoot: true },
      far: { allowedAddresses: ['192.0.2.1'] },
    });
    const client = await server.attempt('ann');
    const codes = [];
    for (const [name, data] of Object.entries({ a: 'abc', b: 'abcd', 'c.exe': '' }))
      codes.push((await client.upload(`STOR ${name}`, data)).code);
    expect([codes, server.read('served/a'), await client.code('MKD d')]).to.deep.equal([[226, 552, 550], 'abc', 502]);
    expect(await client.list('NLST /')).to.deep.equal(['/served']);
    expect([await server.attempt('ann'), await server.attempt('far')]).to.deep.equal([false, false]);
    expect((await (await server.attempt('bob')).upload('STOR a', '')).code).to.equal(226);
  });

  /** The fields, whether the user gets in, and the warning. */
  const CASES = [
    [{ disabled: true }, false],
    [{ enabled: false }, false],
    [{ disabled: false, enabled: true }, true],
    [{ disabled: 0, enabled: 'true' }, true],
    [{ disabled: true, enabled: true, root: 'missing' }, false],
    [{ disabled: 1 }, false, '"disabled": 1 is taken as "disabled": true'],
    [{ disabled: 'false' }, false, '"disabled": "false" is taken as'],
    [{ enabled: 'false' }, false, '"enabled": "false" is taken as'],
    [{ enabled: 0 }, false, '"enabled": 0 is taken as'],
    [{ Disable: true }, false, '"Disable": true is taken as'],
    [{ is_enabled: false }, false, '"is_enabled": false is taken as'],
    [{ root: '' }, true, '"root" is "", so this user gets all of'],
    [{ root: null }, true, '"root" is null, so this user gets all of'],
    [{ idleTimeout: '5 minutes' }, true, '"idleTimeout" must be milliseconds'],
    [{ cwd: 1 }, true, '"cwd" must be a string, not 1, and is ignored'],
    [{ partialNames: '*.tmp' }, true, '"partialNames" must be'],
    [{ fs: 's3' }, true, 'ignoring "fs"'],
    [{ allowedAddresses: [] }, false],
    [{ allowAddresses: ['192.0.2.1'] }, false, '"allowAddresses" should be "allowedAddresses"'],
    [{ virtual_folders: { '/in': {} } }, false, '"virtual_folders" should be "virtualFolders"'],
    [{ virtual_folders: [] }, true, 'ignoring "virtual_folders"'],
    [{ virtualFolders: ['/in'] }, false, '"virtualFolders" must be an object'],
    [{ virtualFolders: {} }, false, "or an entry in 'virtualFolders'"],
    [{ virtualFolders: { in: { root: 'served' } } }, false, "'in' of this user needs a path that starts with a slash"],
    [{ virtualFolders: { '/in': { root: 'served', readOnly: true } } }, false, "unknown field 'readOnly'"],
    [{ virtualFolders: { '/in': { root: 7 } } }, false, "'root' of the virtual folder '/in' of this user takes"],
    [{ virtualFolders: { '/in': { root: 'C:\temp' } } }, false, `'/in', "root" holds a control character`],
    [{ virtualFolders: { '/in': { fs: 's3://a' } } }, false, 'give a storage URL as "root"'],
    [{ virtualFolders: { '/a': { root: 's3://b/c' }, '/b': { root: 's3://b/c/d' } } }, false, "overlaps that of '/a'"],
  ];
  it('never let more in for a near miss, and never keep a file from loading that did', async () => {
    const server = await serveUsers(Object.fromEntries(CASES.map(([fields], index) => [`u${index}`, fields])));
    for (const [index, [fields, getsIn, warning]] of CASES.entries()) {
      const warnings = server.warningsOf(`u${index}`);
      const found = [Boolean(await server.attempt(`u${index}`)), warnings.length];
      expect(found, JSON.stringify(fields)).to.deep.equal([getsIn, warning ? 1 : 0]);
      if (warning) expect(warnings[0]).to.include(warning);
    }
  });

  it('keep a user out if a key that decides is repeated', async () => {
    const server = await serveUsers(`[
      { "username": "a", "password": "secret", "cwd": "/", "cwd": "/" },
      { "username": "b", "password": "secret", "disabled": true, "disabled": false },
      { "username": "c", "password": "secret", "virtualFolders": { "/in": {}, "\\/in": { "root": "served" } } }
    ]`);
    const results = [await server.attempt('a'), await server.attempt('b'), await server.attempt('c')];
    expect(results.map(Boolean)).to.deep.equal([true, false, false]);
    expect(server.warningsOf('c').join()).to.include('"virtualFolders" is unclear, since a key is repeated');
  });
});

describe('an empty "virtualFolders" in the users file', () => {
  it('leaves a root as it is, and never gives the served folder silently', async () => {
    const server = await serveUsers({
      rooted: { root: 'served', virtualFolders: [] },
      bare: { virtualFolders: [] },
      absent: { virtualFolders: null },
    });
    expect([await server.attempt('rooted'), await server.attempt('bare')].map(Boolean)).to.deep.equal([true, false]);
    expect(server.warningsOf('absent').join()).to.include('"virtualFolders" is null, so this user gets all of');
  });
});

describe('"idleTimeout" in the users file', () => {
  it('gives a warning if it looks like seconds', async () => {
    const server = await serveUsers({ seconds: { idleTimeout: 300 }, right: { idleTimeout: 300_000 } });
    expect(server.warningsOf('seconds').join()).to.include('is in milliseconds');
    expect(server.warningsOf('right')).to.deep.equal([]);
  });
});

describe('a reload of the users file', () => {
  it('cuts off who has lost the login, lets a changed user finish, and leaves the others alone', async () => {
    const server = await serveUsers({ removed: {}, disabled: {}, rekeyed: {}, changed: {}, same: { cwd: '/' } });
    const transfers = {};
    for (const name of ['removed', 'disabled', 'rekeyed', 'changed', 'same']) {
      const client = await server.attempt(name);
      transfers[name] = { client, data: await client.begin(`STOR ${name}`) };
    }
    const idle = await server.attempt('changed');
    await server.reload({
      same: { note: 'moved up', cwd: '/' },
      disabled: { disabled: true },
      rekeyed: { password: 'other' },
      changed: { permissions: 'read-only' },
    });
    const { changed, same, ...cutOff } = transfers;
    for (const { client } of Object.values(cutOff)) expect(await client.remainingCodes()).to.deep.equal([426, 421]);
    expect(await idle.remainingCodes()).to.deep.equal([421]);
    for (const { data } of [changed, same]) data.end('abc');
    expect([await changed.client.remainingCodes(), server.read('served/changed')]).to.deep.equal([[226, 421], 'abc']);
    expect([(await same.client.reply()).code, await same.client.code('NOOP')]).to.deep.equal([226, 200]);
    expect(await (await server.attempt('changed')).code('DELE same')).to.equal(550);
  });

  it('cuts off an upload whose control connection has closed', async () => {
    const server = await serveUsers({ removed: {}, same: {} });
    const uploads = [];
    for (const name of ['removed', 'same']) {
      const client = await server.attempt(name);
      uploads.push(await client.begin(`STOR ${name}`));
      client.socket.resetAndDestroy();
    }
    await Promise.all([server.reload({ same: {} }), once(uploads[0].resume(), 'close')]);
    uploads[1].end('abc');
    await server.prints(/same uploaded/);
    expect(server.stdout).to.include('Your login is no longer valid');
  });

  it('does the same over SFTP, where a key can be withdrawn', async () => {
    const [key, other] = [keyPair(), keyPair('ed25519', 'other')];
    const keyed = (...publicKeys) => ({ publicKeys });
    const users = { withdrawn: keyed(key.public), added: keyed(key.public), same: keyed(`${key.public} old`) };
    const server = await serveUsers(users, { args: ['--sftp-port', '0'] });
    const opened = {};
    for (const username of Object.keys(users)) {
      const client = await server.sftp({ username, privateKey: key.private });
      opened[username] = [client, await client.open(username, REPLACE)];
    }
    await server.reload({
      withdrawn: keyed(other.public),
      added: keyed(other.public, key.public),
      same: keyed(`${key.public} new`),
    });
    const statuses = [];
    for (const [client, handle] of Object.values(opened)) statuses.push(await client.status('CLOSE', handle));
    expect(statuses).to.deep.equal(['GONE', 'OK', 'OK']);
    await opened.added[0].closed;
    expect(await opened.same[0].upload('more', 'abc')).to.equal('OK');
  });

  it('stops a login that is under way', async () => {
    const key = ssh2.utils.parseKey(keyPair().private);
    const server = await serveUsers({ ann: { publicKeys: keyPair().public } }, { args: ['--sftp-port', '0'] });
    const named = await RawClient.connect(server.port);
    await named.must('USER ann', 331);
    // The server has approved the key by the time that the client asks its agent to sign.
    let hasSigned = false;
    const agent = Object.assign(new ssh2.BaseAgent(), {
      getIdentities: (callback) => callback(null, [key]),
      async sign(_key, data, _options, callback) {
        await server.reload({});
        hasSigned = true;
        callback(null, key.sign(data));
      },
    });
    const outcome = await server.sftp({ username: 'ann', password: undefined, agent }).catch(() => 'refused');
    expect([outcome, hasSigned, await named.code('PASS secret')]).to.deep.equal(['refused', true, 530]);
  });

  it('keeps only the user out whose root is missing, until it is there', async () => {
    const server = await serveUsers({ removed: {}, ann: {} });
    await server.reload({ ann: {}, bob: { root: 'home' } });
    expect(server.warningsOf('bob').join()).to.match(/"root": Cannot serve the folder home.*cannot log in/);
    const results = [await server.attempt('removed'), await server.attempt('ann'), await server.attempt('bob')];
    expect(results.map(Boolean)).to.deep.equal([false, true, false]);
    fs.mkdirSync(`${server.folder}/home`);
    expect(await server.attempt('bob')).not.to.equal(false);
  });
});
