import fs from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { expect } from 'chai';
import { RefusalError } from 'ftpd';
import { createMemoryFileSystem } from 'ftpd/memory';
import { serve, serveLegacy, until } from '../support/servers.mjs';

const PERMISSIONS = ['list', 'read', 'write', 'overwrite', 'delete', 'rename', 'mkdir', 'chmod'];
const FILES = { old: 'old', other: 'other', dir: null };

/** Each action, with the sets of permissions that allow it. `<` receives data, `>` sends some, `;` separates lines. */
const ACTIONS = {
  ...each(['<LIST', '<NLST', '<MLSD', '<LIST old', '<NLST o*', 'MLST old', 'STAT old'], [['list']]),
  ...each(['SIZE old', 'MDTM old'], [['list'], ['read']]),
  ...each(
    ['<RETR', 'HASH', 'MD5', 'XMD5', 'XCRC', 'XSHA', 'XSHA1', 'XSHA256', 'XSHA512'].map((verb) => `${verb} old`),
    [['read']],
  ),
  ...each(['>STOR new', '>APPE new', '>STOU', '>STOU old'], [['write']]),
  ...each(['>STOR old', '>APPE old', 'REST 1;>STOR old'], [['write', 'overwrite']]),
  ...each(['DELE old', 'RMD dir', 'XRMD dir'], [['delete']]),
  ...each(['MKD new', 'XMKD new'], [['mkdir']]),
  '>STOR made/new': [['write', 'mkdir']],
  'MFMT 20200101000000 old': [['overwrite']],
  'RNFR old;RNTO new': [['rename']],
  'RNFR old;RNTO other': [['rename', 'overwrite']],
  'SITE CHMOD 600 old': [['chmod']],
  ...each(['CWD dir', 'XCWD dir', 'CDUP', 'XCUP', 'PWD', 'XPWD', 'STAT'], [[]]),
};
const TOUCH_NO_FILE =
  'ABOR ACCT ALLO CLNT EPRT EPSV FEAT HELP HOST MODE NOOP OPTS PASS PASV PORT QUIT REIN STRU SYST TYPE USER'.split(' ');

function each(actions, value) {
  return Object.fromEntries(actions.map((action) => [action, value]));
}

async function perform(client, action) {
  let reply;
  for (const step of action.split(';')) {
    if (step[0] === '<') reply = await client.download(step.slice(1));
    else if (step[0] === '>') reply = await client.upload(step.slice(1), 'sent');
    else reply = await client.send(step);
    if (reply.code >= 400) break;
  }
  return reply.code;
}

function snapshot(root) {
  return fs.readdirSync(root, { recursive: true }).map((name) => {
    const { size, mode, mtimeMs } = fs.statSync(path.join(root, name));
    return [name, size, mode, mtimeMs];
  });
}

describe('permissions', () => {
  it('are tried below against every verb that there is', async () => {
    const client = await (await serve({ permissions: PERMISSIONS })).login();
    const verbs = (await client.send('HELP')).lines.slice(1, -1).join('').trim().split(' ');
    const tried = Object.keys(ACTIONS).flatMap((action) => action.split(';').map((step) => /\w+/.exec(step)[0]));
    expect([...new Set([...tried, ...TOUCH_NO_FILE])]).to.have.members(verbs);
  });

  const grants = [
    [undefined, PERMISSIONS.slice(0, -1)],
    ['read-only', ['list', 'read']],
    ['upload-only', ['write', 'mkdir']],
    ...[[], ...PERMISSIONS.flatMap((one) => [[one], PERMISSIONS.filter((other) => other !== one)])].map((list) => [
      list,
      list,
    ]),
  ];
  for (const [permissions, granted] of grants) {
    it(`${JSON.stringify(permissions) ?? 'by default'} allow exactly what they should`, async () => {
      for (const [action, alternatives] of Object.entries(ACTIONS)) {
        const { login, root } = await serve({ files: FILES, account: { permissions }, createParentDirectories: true });
        const before = snapshot(root);
        const code = await perform(await login(), action);
        if (alternatives.some((needed) => needed.every((permission) => granted.includes(permission)))) {
          expect(code, action).to.be.below(300);
        } else {
          expect([code, snapshot(root)], action).to.deep.equal([550, before]);
        }
      }
    });
  }

  it('work with the login events', async () => {
    const client = await (
      await serveLegacy({ files: FILES, permissions: 'upload-only', deniedPaths: ['*.exe'] })
    ).login();
    const codes = [];
    for (const action of ['>STOR new', 'MFMT 20200101000000 new', '>STOR new', '>STOR a.exe', '<LIST'])
      codes.push(await perform(client, action));
    expect(codes).to.deep.equal([226, 213, 550, 550, 550]);
  });

  for (const atomicUploads of [false, true]) {
    it(`let only one of two uploads create a name, with atomicUploads ${atomicUploads}`, async () => {
      const { connect, read, root } = await serve({ permissions: 'upload-only', atomicUploads });
      const [first, second] = [await (await connect()).login('a'), await (await connect()).login('b')];
      const port = await first.passivePort();
      await first.must('STOR x', 150);
      expect((await second.upload('STOR x', 'second')).code).to.equal(450);
      fs.writeFileSync(path.join(root, 'x'), 'from another process');
      (await first.dialData(port)).end('first');
      expect([(await first.reply()).code, read('x')]).to.deep.equal([550, 'from another process']);
    });
  }
});

describe('two connections at once', () => {
  const pair = async (options) => {
    const served = await serve(options);
    return {
      ...served,
      first: await (await served.connect()).login('a'),
      second: await (await served.connect()).login('b'),
    };
  };

  it('cannot both rename onto one name without overwrite', async () => {
    const { first, second, names } = await pair({ permissions: ['rename'], files: { a: '', b: '' } });
    await Promise.all([first.must('RNFR a', 350), second.must('RNFR b', 350)]);
    const codes = await Promise.all([first.code('RNTO t'), second.code('RNTO t')]);
    expect([codes.filter((code) => code === 250).length, names().length]).to.deep.equal([1, 2]);
  });

  it('cannot have a retry hit by the overdue removal of a rejected file', async () => {
    const fs = createMemoryFileSystem();
    const { unlink } = fs;
    let removeAtLast;
    fs.unlink = (...args) => (removeAtLast = () => unlink(...args));
    let tries = 0;
    const afterUpload = () => tries++ > 0 || Promise.reject(new RefusalError('denied'));
    const ftp = await serve({ account: { fs }, afterUpload });
    const client = await ftp.login();
    expect((await client.upload('STOR file', 'first')).code).to.equal(550);
    const retry = client.upload('STOR file', 'second');
    await until(() => ftp.server.stats().activeTransfers === 1);
    // By the answer to this, a retry that was not held back has opened its file.
    await (await ftp.login()).must('SIZE file', 213);
    removeAtLast();
    expect((await retry).code).to.equal(226);
    expect(String(await promisify(fs.readFile)('/file'))).to.equal('second');
  }).timeout(40_000);

  it("cannot make a failed upload's clean-up remove another file", async () => {
    const { first, second, read } = await pair({
      permissions: ['write', 'rename'],
      files: { d: null, 'real/x': 'kept' },
    });
    await first.begin('STOR d/x');
    await until(async () => (await perform(second, 'RNFR d/x;RNTO moved')) === 250);
    expect([await perform(second, 'RNFR d;RNTO e'), await perform(second, 'RNFR real;RNTO d')]).to.deep.equal([
      250, 250,
    ]);
    expect([await first.code('ABOR'), read('d/x')]).to.deep.equal([426, 'kept']);
  });

  for (const options of [{ deniedPaths: ['pub/*.php'] }, { atomicUploads: true }]) {
    it(`cannot rename a folder under an upload, with ${Object.keys(options)}`, async () => {
      const { first, second } = await pair({ ...options, files: { t: null } });
      await first.passivePort();
      await first.must('STOR t/a.php', 150);
      expect(await perform(second, 'RNFR t;RNTO pub')).to.equal(450);
      await first.must('ABOR', 426);
      expect(await perform(second, 'RNFR t;RNTO pub')).to.equal(250);
    });
  }

  it('cannot append past maxUploadSize together', async () => {
    const { first, second } = await pair({ maxUploadSize: 5 });
    await first.begin('APPE a');
    expect(await perform(second, '>APPE a')).to.equal(450);
  });
});

describe('deniedPaths', () => {
  const files = {
    'Tool.EXE': '',
    'a.txt': '',
    'team/private/key': '',
    'team/notes': '',
    '.git/config': '',
    'free/x': '',
  };
  const deniedPaths = ['**/*.exe', '/team/private/**', '.git'];

  it('hides and protects what matches, in any case and at both ends of a rename', async () => {
    const client = await (await serve({ files, deniedPaths })).login();
    expect([await client.list('NLST'), await client.list('NLST team'), await client.list('NLST *.EXE')]).to.deep.equal([
      ['a.txt', 'free', 'team'],
      ['team/notes'],
      [],
    ]);
    const refused = [
      '<RETR Tool.EXE',
      'SIZE ./Tool.EXE/',
      'HASH Tool.EXE',
      '>STOR free/.b.eXe',
      '>STOU b.exe',
      'RNFR Tool.EXE',
      'RNFR a.txt;RNTO a.exe',
      'CWD TEAM/Private',
      '<RETR team/private/key',
      '<RETR .git/config',
      'MKD free/.git',
    ];
    for (const action of refused) expect(await perform(client, action), action).to.equal(550);
    expect(await perform(client, '>STOR a.exe.txt')).to.equal(226);
  });

  it('cannot be escaped by renaming a folder above', async () => {
    const client = await (await serve({ files, deniedPaths })).login();
    expect([await perform(client, 'RNFR team;RNTO mine'), await perform(client, 'RNFR free;RNTO open')]).to.deep.equal([
      550, 250,
    ]);
  });
});

describe('authorize', () => {
  it('is asked about each operation with the normalised path, and can refuse', async () => {
    const asked = [];
    const authorize = async ({ connection, operation, path }) =>
      asked.push(`${connection.username} ${operation} ${path}`) && path !== '/other';
    const client = await (await serve({ files: FILES, authorize })).login();
    const codes = [];
    for (const action of ['CWD dir', '>STOR ../dir/../old', 'RNFR /old;RNTO /other', 'XMD5 /other', '<NLST *'])
      codes.push(await perform(client, action));
    expect(codes).to.deep.equal([250, 226, 550, 550, 226]);
    expect(asked).to.deep.equal(
      ['enter /dir', 'write /old', 'overwrite /old', 'rename /old', 'rename /other', 'read /other', 'list /dir'].map(
        (line) => `user ${line}`,
      ),
    );
  });
});
