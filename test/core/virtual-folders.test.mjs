import fs from 'node:fs';
import path from 'node:path';
import { text } from 'node:stream/consumers';
import { expect } from 'chai';
import { createInbox } from 'ftpd/inbox';
import { createMemoryFileSystem } from 'ftpd/memory';
import { serveQueue } from '../queue/support.mjs';
import { attributes } from '../sftp/support/packets.mjs';
import { record, serveSftp } from '../sftp/support/servers.mjs';
import { itOnPosix } from '../support/platform.mjs';
import { scratchFolder, serveLegacy } from '../support/servers.mjs';

/** `accountIn` gets a scratch folder that holds `files`. */
async function open(files, accountIn, options) {
  const disk = scratchFolder(files);
  const account = accountIn(disk);
  const served = await serveSftp({ authenticate: () => account, ...options });
  return {
    ...served,
    disk,
    client: await served.login(),
    read: (name) => fs.readFileSync(path.join(disk, name), 'utf8'),
    names: (folder) => fs.readdirSync(path.join(disk, folder)).sort(),
    link: (name, target) => fs.symlinkSync(target, path.join(disk, name)),
  };
}

async function store(client, ...names) {
  const codes = [];
  for (const name of names) codes.push((await client.upload(`STOR ${name}`, 'abc')).code);
  return codes;
}

const rename = async (client, from, to) => {
  const first = await client.send(`RNFR ${from}`);
  return first.code === 350 ? client.send(`RNTO ${to}`) : first;
};

describe('an account with virtual folders and no root', () => {
  const partner = (disk) => ({
    permissions: ['write', 'mkdir', 'delete', 'rename', 'overwrite', 'chmod'],
    virtualFolders: {
      '/in': { root: `${disk}/in` },
      '/x/y/out': { fs: createMemoryFileSystem({ 'acme/a': 'ours', b: '' }), root: '/acme', permissions: 'read-only' },
    },
  });

  it('lists them and the folders above them, in both protocols', async () => {
    const { client, sftp } = await open({ in: null }, partner);
    expect([await client.list('NLST'), await client.list('NLST x')]).to.deep.equal([['in', 'x'], ['x/y']]);
    expect((await client.list('LIST /x/y')).join()).to.match(/^d.* out$/);
    expect((await client.list('MLSD /')).filter((line) => /type=dir/.test(line))).to.have.length(2);
    expect(await client.codes('CWD x/y', 'CWD out', 'SIZE a', 'SIZE ../b', 'CWD /etc')).to.deep.equal([
      250, 250, 213, 550, 550,
    ]);
    const other = await sftp();
    expect([await other.names('/'), await other.names('x/y/out')]).to.deep.equal([['in', 'x'], ['a']]);
    expect([await other.text('/x/y/out/a'), await other.status('STAT', '/etc')]).to.deep.equal([
      'ours',
      'NO_SUCH_FILE',
    ]);
  });

  it('can change nothing outside them', async () => {
    const { client, names } = await open({ in: null }, partner, { createParentDirectories: true });
    expect(await store(client, 'a', 'x/a', 'new/a', 'in', 'in/d/a')).to.deep.equal([550, 550, 550, 550, 226]);
    expect(await client.codes('MKD d', 'RMD x', 'SITE CHMOD 777 x', 'SITE CHMOD 777 in')).to.deep.equal([
      550, 550, 550, 550,
    ]);
    expect(names('in/d')).to.deep.equal(['a']);
  });

  it('does not get what getRoot gives, after a login through the events', async () => {
    const account = partner(scratchFolder({ in: null }));
    const setUp = (connection) =>
      connection.prependListener('command:pass', (_, success) => success('a', null, account));
    const client = await (await serveLegacy({ files: { private: '' }, setUp })).login();
    expect(await client.list('NLST')).to.deep.equal(['in', 'x']);
  });

  it('gives a custom command no path on the disk outside them, and none of them to remove', async () => {
    const run = async ({ argument, resolvePath }) => {
      const { storagePath } = await resolvePath(...argument.split(' '));
      return { code: fs.existsSync(storagePath) ? 200 : 450, text: 'Looked' };
    };
    const { client } = await open({ 'in/a': '' }, partner, { commands: { X: { run } } });
    const top = fs.readdirSync('/').find((name) => /^\w+$/.test(name));
    const lines = ['X /in/a delete', 'X /in delete', 'X /in rename', `X /${top} enter`];
    expect(await client.codes(...lines)).to.deep.equal([200, 550, 550, 450]);
  });

  it('does not offer to remove or rename them in MLSD and MLST', async () => {
    const virtualFolders = {
      '/a': { fs: createMemoryFileSystem({ d: null }), permissions: ['list', 'delete', 'rename'] },
    };
    const { client } = await open({}, () => ({ virtualFolders }));
    const rows = [await client.list('MLSD /'), (await client.send('MLST a')).text, await client.list('MLSD a')];
    expect(rows.map((row) => /perm=(\w+)/.exec(row)[1])).to.deep.equal(['elp', 'elp', 'eldpf']);
  });

  it('is what anonymous can be, and then only reads', async () => {
    const anonymous = { virtualFolders: { '/pub': { root: scratchFolder({ a: '' }) } } };
    const client = await (await (await serveSftp({ anonymous })).connect()).login('ftp');
    expect([await client.list('NLST pub'), await store(client, 'pub/b')]).to.deep.equal([['pub/a'], [550]]);
  });
});

describe("virtual folders beside a nodeftpd program's own fs", () => {
  const memory = createMemoryFileSystem({ 'ann/a': '', 'ann/docs/d': '', 'bob/b': '', 'shared/s': '' });
  function serveAnn(virtualFolders) {
    const account = { virtualFolders, maxConnections: 1 };
    const setUp = (connection) =>
      connection.prependListener('command:pass', (_, success) => success('ann', memory, account));
    return serveLegacy({ setUp, getRoot: () => '/ann' });
  }

  it('keep the root that getRoot gives', async () => {
    const served = await serveAnn({ '/all': { fs: memory, root: '/shared' }, '/docs': { permissions: 'read-only' } });
    const client = await served.login();
    expect(await client.list('NLST')).to.deep.equal(['a', 'all', 'docs']);
    expect(await client.codes('SIZE all/s', 'SIZE docs/d', 'DELE docs/d')).to.deep.equal([213, 213, 550]);
  });

  it('refuse the login if one overlaps that root, and do not count it', async () => {
    const virtualFolders = { '/again': { fs: memory, root: '/ann/docs' } };
    const served = await serveAnn(virtualFolders);
    expect(await (await served.connect()).codes('USER ann', 'PASS secret')).to.deep.equal([331, 421]);
    expect(served.errors[0].message).to.match(/'\/again'.* overlaps/);
    virtualFolders['/again'].root = '/shared';
    await served.login();
  });
});

describe('virtual folders beside a root', () => {
  const FILES = {
    'home/a': 'home',
    'home/in/hidden': '',
    'home/up/private/a': 'private',
    'home/d/b': '',
    'in/a': 'in',
  };
  const account = (disk) => ({
    root: `${disk}/home`,
    virtualFolders: {
      '/in': { root: `${disk}/in` },
      '/up/private': { permissions: [] },
      '/no/such': { fs: createMemoryFileSystem() },
    },
  });

  it('show once in their parent, in place of what has their name', async () => {
    const { client, sftp } = await open({ ...FILES, 'home/no': 'a file' }, account);
    expect([await client.list('NLST'), await client.list('NLST in')]).to.deep.equal([
      ['a', 'd', 'in', 'no', 'up'],
      ['in/a'],
    ]);
    expect([await client.list('NLST no'), await (await sftp()).names('up')]).to.deep.equal([['no/such'], ['private']]);
    expect(await client.list('NLST ??')).to.deep.equal(['in', 'no', 'up']);
  });

  it('win in whichever case the client writes them', async () => {
    const { client, server, names } = await open({ ...FILES, 'home/UP/PRIVATE/a': '' }, account);
    const uploads = record(server, 'ftp:upload');
    expect([await store(client, '/IN/B'), await client.code('SIZE /UP/PRIVATE/a')]).to.deep.equal([[226], 550]);
    expect([uploads[0].path, names('in')]).to.deep.equal(['/in/B', ['B', 'a']]);
    expect(await client.list('NLST')).to.deep.equal(['a', 'd', 'in', 'no', 'up']);
  });

  it('let a client date its upload, in whichever case it has written them', async () => {
    const { client } = await open(FILES, (disk) => ({ ...account(disk), permissions: 'upload-only' }));
    expect([await store(client, '/IN/b'), await client.code('MFMT 20200101000000 /in/b')]).to.deep.equal([[226], 213]);
  });

  it('cannot be renamed, replaced or removed, nor can a folder above them', async () => {
    const { client, sftp, names } = await open(FILES, account);
    for (const [from, to] of [
      ['in', 'x'],
      ['up', 'x'],
      ['UP', 'x'],
      ['no', 'x'],
      ['d', 'no'],
      ['d', 'in'],
    ])
      expect((await rename(client, from, to)).code, `${from} to ${to}`).to.equal(550);
    expect(await client.codes('RMD no/such', 'RMD no', 'DELE in', 'MKD in')).to.deep.equal([550, 550, 550, 550]);
    expect([await store(client, 'no'), await (await sftp()).replace('up', 'x')]).to.deep.equal([
      [550],
      'PERMISSION_DENIED',
    ]);
    expect(names('home')).to.deep.equal(['a', 'd', 'in', 'no', 'up']);
  });

  it('take uploads in a folder above them, which the root did not have', async () => {
    const { client, read } = await open(FILES, account);
    expect([await store(client, 'no/a'), read('home/no/a')]).to.deep.equal([[226], 'abc']);
  });

  itOnPosix('cannot be made through a link while they are missing', async () => {
    const { client, link, names } = await open({ 'home/up/a': '', in: null }, account);
    link('home/via', 'up');
    const renamed = await rename(client, 'up/a', 'via/private');
    expect([await store(client, 'via/private'), await client.code('MKD via/private'), renamed.code]).to.deep.equal([
      [550],
      550,
      550,
    ]);
    expect(names('home/up')).to.deep.equal(['a']);
  });

  it('refuse a rename from one to another, with a reason', async () => {
    const { client, sftp, read } = await open(FILES, account);
    expect((await rename(client, 'a', 'in/b')).text).to.match(/^550 .*from one virtual folder to another/);
    expect((await (await sftp()).send('RENAME', 'in/a', 'b')).message).to.include('from one virtual folder to another');
    expect([(await rename(client, 'in/a', 'in/b')).code, read('in/b')]).to.deep.equal([250, 'in']);
  });

  for (const followSymlinks of [false, true]) {
    itOnPosix(`let no link lead round their rules, with followSymlinks ${followSymlinks}`, async () => {
      const { client, link, names } = await open({ ...FILES, 'far/a': '' }, account, { followSymlinks });
      const links = { peek: 'up/private/a', ghost: 'up/private/new', door: 'up/private', top: '.', side: '../in' };
      for (const [name, target] of Object.entries({ ...links, fine: 'a', far: '../far' })) link(`home/${name}`, target);
      for (const line of ['RETR peek', 'RETR door/a', 'RETR top/up/private/a', 'NLST door', 'RETR side/a'])
        expect((await client.download(line)).data.length, line).to.equal(0);
      expect(await store(client, 'peek', 'ghost', 'door/new')).not.to.include(226);
      for (const from of ['top/up', 'top/up/private', 'door/a'])
        expect((await rename(client, from, 'x')).code, from).to.equal(550);
      expect(await client.codes('DELE door/a', 'SIZE peek', 'SIZE fine', 'SIZE far/a')).to.deep.equal([
        550,
        550,
        213,
        followSymlinks ? 213 : 550,
      ]);
      expect(names('home/up/private')).to.deep.equal(['a']);
    });
  }

  for (const target of ['home/sub', 'home/missing']) {
    itOnPosix(`refuse the login if a link to ${target} makes two roots overlap`, async () => {
      const disk = scratchFolder({ 'home/sub': null });
      fs.symlinkSync(target, `${disk}/in`);
      const served = await serveSftp({ authenticate: () => account(disk) });
      expect(await (await served.connect()).codes('USER a', 'PASS b')).to.deep.equal([331, 421]);
      expect(served.errors[0].message).to.match(/'\/in'.* overlaps/);
    });
  }
});

describe('the rules of a virtual folder', () => {
  it('come from the entry, the entries around it, the account and the server', async () => {
    const account = (disk) => ({
      maxUploadSize: 2,
      deniedPaths: ['*.bat', '/hidden'],
      createRoot: true,
      virtualFolders: {
        '/a': { root: `${disk}/new/a`, maxUploadSize: 3, deniedPaths: ['/a/b/*.sh'] },
        '/a/b': { permissions: 'upload-only' },
        '/c': { root: `${disk}/new/c` },
        '/hidden': { root: `${disk}/hidden` },
        '/shy': { root: `${disk}/shy`, deniedPaths: ['/shy'] },
      },
    });
    const { client } = await open({}, account, { deniedPaths: ['*.exe'] });
    expect(await store(client, 'a/b/x', 'a/b/x', 'a/x', 'a/x', 'c/x')).to.deep.equal([226, 550, 226, 226, 552]);
    expect(await store(client, 'a/b/x.sh', 'a/b/x.bat', 'a/b/x.exe', 'a/x.sh')).to.deep.equal([550, 550, 550, 226]);
    expect([await client.list('NLST'), await client.code('CWD hidden')]).to.deep.equal([['a', 'c'], 550]);
  });

  it('keep a folder rename from moving a file out of the deniedPaths', async () => {
    const account = (disk) => ({ virtualFolders: { '/a': { root: disk, deniedPaths: ['/a/d/key'] } } });
    const { client } = await open({ 'd/key': '', 'e/key': '' }, account);
    expect([(await rename(client, 'a/d', 'a/x')).code, (await rename(client, 'a/e', 'a/x')).code]).to.deep.equal([
      550, 250,
    ]);
  });

  it('say which root is missing', async () => {
    const { client, logged, disk } = await open({}, (disk) => ({ virtualFolders: { '/a': { root: `${disk}/none` } } }));
    expect([await client.list('NLST'), await store(client, 'a/x')]).to.deep.equal([['a'], [550]]);
    expect(logged(/createRoot/).join()).to.include(`${disk}/none`);
  });

  it('make drop boxes and inboxes of some folders, and leave the others ordinary', async () => {
    const received = [];
    const inbox = createInbox(async ({ path, stream }) => received.push([path, await text(stream)]));
    const account = (disk) => ({
      root: `${disk}/home`,
      virtualFolders: {
        '/drop': { root: `${disk}/drop`, permissions: 'drop-box' },
        '/sub': { permissions: 'drop-box' },
        '/inbox': { fs: inbox },
      },
    });
    const files = { 'home/a': '', 'home/sub/a': 'theirs', 'drop/a': 'theirs' };
    const { client, sftp, read, names } = await open(files, account);
    expect([await client.list('NLST drop'), await client.list('NLST sub')]).to.deep.equal([[], []]);
    expect(await store(client, 'drop/a', 'sub/a', 'a', 'inbox/d/a')).to.deep.equal([226, 226, 226, 226]);
    expect([
      await client.list('NLST drop'),
      await client.code('CWD /inbox/any'),
      await client.code('CWD /any'),
    ]).to.deep.equal([['drop/a'], 250, 550]);
    expect([read('drop/a'), read('home/sub/a'), read('home/a'), names('drop').length]).to.deep.equal([
      'theirs',
      'theirs',
      'abc',
      2,
    ]);
    const other = await sftp();
    expect([await other.upload('/inbox/b', 'def'), await other.names('drop')]).to.deep.equal(['OK', []]);
    expect(await other.status('SETSTAT', '/drop/a', attributes({ mtime: 1 }))).to.equal('NO_SUCH_FILE');
    expect(received).to.deep.equal([
      ['/d/a', 'abc'],
      ['/b', 'def'],
    ]);
  });

  it('reach hooks, events and custom commands with one path, storagePath and fs', async () => {
    const memory = createMemoryFileSystem({ acme: null });
    const seen = [];
    const note = (who) => (event) =>
      seen.push([who, event.path, event.storagePath.replaceAll('\\', '/'), event.fs === memory]);
    const account = () => ({
      virtualFolders: {
        '/out': { fs: memory, root: '/acme', partialNames: true, maxUploadSize: (event) => note('limit')(event) + 9 },
      },
    });
    const run = async ({ argument, resolvePath }) =>
      note('command')(await resolvePath(argument, 'read')) && { code: 200, text: 'OK' };
    const { client, server, sftp } = await open({}, account, {
      afterUpload: note('hook'),
      authorize: note('authorize'),
      commands: { XWHERE: { run } },
    });
    server.on('ftp:upload', note('event')).on('ftp:delete', note('delete'));
    await store(client, 'out/a');
    await client.must('XWHERE out/a', 200);
    await (await sftp()).must('REMOVE', 'out/a');
    expect([...new Set(seen.map(([who]) => who))]).to.have.members([
      'authorize',
      'limit',
      'hook',
      'event',
      'command',
      'delete',
    ]);
    for (const [who, ...rest] of seen) expect(rest, who).to.deep.equal(['/out/a', '/acme/a', true]);

    seen.length = 0;
    await store(client, 'out/b.tmp');
    await rename(client, 'out/b.tmp', 'out/b');
    expect(seen.filter(([who]) => who === 'hook')).to.deep.equal([['hook', '/out/b', '/acme/b', true]]);
  });
});

describe('the queue', () => {
  it("gets the client's full path, and the file from the folder's own root", async () => {
    const disk = scratchFolder();
    const virtualFolders = { '/x/in': { root: disk, permissions: 'drop-box' } };
    const { login, calls, drained } = await serveQueue({ authenticate: () => ({ virtualFolders }) });
    await store(await login(), '/X/IN/a');
    await drained();
    const found = calls.map(({ path, storagePath, text }) => [path, storagePath, text]);
    expect(found).to.deep.equal([['/x/in/a', path.join(disk, 'a'), 'abc']]);
  });
});
