import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { afterTest } from '../support/clean-up.mjs';
import { scratchFolder } from '../support/servers.mjs';
import { attributes, flags } from './support/packets.mjs';
import { openSftp, serveSftp } from './support/servers.mjs';

const PERMISSIONS = ['list', 'read', 'write', 'overwrite', 'delete', 'rename', 'mkdir', 'chmod'];
const FILES = { old: 'old', other: 'other', dir: null };
const DENIED = 'PERMISSION_DENIED';

const statusOf = async (result) => (await result).status;

/** Opens `old`, and sends one request with the handle. */
function through(how, type, ...fields) {
  return async (client) => {
    const { status, handle } = await client.send('OPEN', 'old', flags(how), attributes());
    if (!handle) return status;
    const statuses = [await client.status(type, handle, ...fields), await client.status('CLOSE', handle)];
    return statuses.find((one) => one !== 'OK') ?? 'OK';
  };
}

/** Each action, with the sets of permissions that allow it. */
const ACTIONS = {
  list: [(client) => statusOf(client.list()), ['list']],
  STAT: [(client) => client.status('STAT', 'old'), ['list'], ['read']],
  LSTAT: [(client) => client.status('LSTAT', 'old'), ['list'], ['read']],
  'STAT of a folder, as CWD': [(client) => client.status('STAT', 'dir'), []],
  REALPATH: [(client) => client.status('REALPATH', 'old'), []],
  download: [(client) => statusOf(client.download('old')), ['read']],
  'READ on a handle for both': [through('READ WRITE', 'READ', 0n, 3), ['read', 'write', 'overwrite']],
  create: [(client) => client.upload('new', 'sent'), ['write']],
  'create without TRUNC': [(client) => client.upload('new', 'sent', 'WRITE CREAT'), ['write']],
  'create by APPEND': [(client) => client.upload('new', 'sent', 'WRITE CREAT APPEND'), ['write']],
  'create with parents': [(client) => client.upload('made/new', 'sent'), ['write', 'mkdir']],
  replace: [(client) => client.upload('old', 'sent'), ['write', 'overwrite']],
  'replace without TRUNC': [(client) => client.upload('old', 'sent', 'WRITE CREAT'), ['write', 'overwrite']],
  append: [(client) => client.upload('old', 'sent', 'WRITE APPEND'), ['write', 'overwrite']],
  resume: [(client) => client.upload('old', 'sent', 'WRITE', 3), ['write', 'overwrite']],
  'empty by FSETSTAT': [through('WRITE', 'FSETSTAT', attributes({ size: 0 })), ['write', 'overwrite']],
  REMOVE: [(client) => client.status('REMOVE', 'old'), ['delete']],
  RMDIR: [(client) => client.status('RMDIR', 'dir'), ['delete']],
  MKDIR: [(client) => client.status('MKDIR', 'new', attributes({ mode: 0o777 })), ['mkdir']],
  RENAME: [(client) => client.status('RENAME', 'old', 'new'), ['rename']],
  'posix-rename': [(client) => client.replace('old', 'other'), ['rename', 'overwrite']],
  'set a time': [(client) => client.status('SETSTAT', 'old', attributes({ mtime: 1e9 })), ['overwrite']],
  'set a time by handle': [through('READ', 'FSETSTAT', attributes({ mtime: 1e9 })), ['read', 'overwrite']],
  'set a mode': [(client) => client.status('SETSTAT', 'old', attributes({ mode: 0o600 })), ['chmod']],
};

function snapshot(root) {
  return fs.readdirSync(root, { recursive: true }).map((name) => {
    const { size, mode, mtimeMs } = fs.statSync(path.join(root, name));
    return [name, size, mode, mtimeMs];
  });
}

describe('permissions over SFTP', () => {
  const lists = [[], ...PERMISSIONS.flatMap((one) => [[one], PERMISSIONS.filter((other) => other !== one)])];
  const grants = [
    [undefined, PERMISSIONS.slice(0, -1)],
    ['read-only', ['list', 'read']],
    ['upload-only', ['write', 'mkdir']],
    ...lists.map((list) => [list, list]),
  ];
  for (const [permissions, granted] of grants) {
    it(`${JSON.stringify(permissions) ?? 'by default'} allow exactly what they should`, async () => {
      let root;
      const { sftp } = await serveSftp({ authenticate: () => ({ root, permissions }), createParentDirectories: true });
      for (const [title, [perform, ...alternatives]] of Object.entries(ACTIONS)) {
        root = scratchFolder(FILES);
        const before = snapshot(root);
        const status = await perform(await sftp());
        if (alternatives.some((needed) => needed.every((permission) => granted.includes(permission)))) {
          expect(status, title).to.equal('OK');
        } else {
          expect([status, snapshot(root)], title).to.deep.equal([DENIED, before]);
        }
      }
    });
  }

  it('do not let an upload set its mode without chmod', async () => {
    const { client, root } = await openSftp();
    const handle = await client.open('new', 'WRITE CREAT', { mode: 0o777 });
    await client.must('FSETSTAT', handle, attributes({ mode: 0o777 }));
    await client.must('CLOSE', handle);
    await client.must('SETSTAT', 'new', attributes({ mode: 0o777 }));
    expect(fs.statSync(path.join(root, 'new')).mode & 0o111).to.equal(0);
  });

  it('hide and protect deniedPaths, at both ends of a rename', async () => {
    const { client } = await openSftp({ files: { 'Tool.EXE': 'x', 'a.txt': '' }, deniedPaths: ['**/*.exe'] });
    expect(await client.names()).to.deep.equal(['a.txt']);
    expect([
      await client.status('STAT', './Tool.EXE/'),
      await statusOf(client.download('Tool.EXE')),
      await client.upload('b.exe', 'x'),
      await client.upload('Tool.EXE', 'x', 'WRITE'),
      await client.status('REMOVE', 'Tool.EXE'),
      await client.status('RENAME', 'Tool.EXE', 'b'),
      await client.replace('a.txt', 'a.exe'),
    ]).to.deep.equal(Array(7).fill(DENIED));
  });

  it('ask authorize about the normalised path', async () => {
    const asked = [];
    const authorize = ({ connection, operation, path }) =>
      asked.push(`${connection.protocol} ${operation} ${path}`) && path !== '/other';
    const { client } = await openSftp({ files: FILES, authorize });
    expect([await client.upload('dir/../old', 'x'), await statusOf(client.download('other'))]).to.deep.equal([
      'OK',
      DENIED,
    ]);
    expect(asked).to.deep.equal(['sftp write /old', 'sftp overwrite /old', 'sftp read /other']);
  });

  it("refuse what a program's own FTP handler might guard, on the connection or on its class", async () => {
    const { sftp, ssh, login, server, logged } = await serveSftp({ files: FILES });
    await login();
    const ftpClass = Object.getPrototypeOf(server.connections()[0]);
    const { _command_RETR } = ftpClass;
    afterTest(() => Object.assign(ftpClass, { _command_RETR }));
    ftpClass._command_RETR = () => {};
    server.on('client:connected', (connection) => (connection._command_STOR = () => {}));
    const client = await sftp();
    const statuses = [
      await statusOf(client.download('old')),
      await client.upload('a', 'x'),
      await client.upload('a', 'x', 'WRITE CREAT APPEND'),
    ];
    expect([statuses, await client.status('REMOVE', 'old')]).to.deep.equal([[DENIED, DENIED, DENIED], 'OK']);
    server.on('client:connected', (connection) => (connection._command_PASS = () => {}));
    expect(await ssh().catch(() => 'refused')).to.equal('refused');
    expect(logged(/own handler/)).to.have.lengthOf(4);
  });

  it('take deniedCommands for the requests that do the same, so that SFTP is no way around them', async () => {
    const { client } = await openSftp({ files: FILES, deniedCommands: ['DELE', 'RETR', 'RNFR'] });
    const statuses = [
      await client.status('REMOVE', 'old'),
      await statusOf(client.download('old')),
      await client.replace('old', 'new'),
    ];
    expect([statuses, await client.upload('new', 'x')]).to.deep.equal([[DENIED, DENIED, DENIED], 'OK']);
  });
});

describe('a drop box over SFTP', () => {
  it("neither shows nor touches another's file, however it is opened", async () => {
    for (const how of ['WRITE CREAT TRUNC', 'WRITE CREAT', 'READ WRITE CREAT', 'WRITE CREAT EXCL']) {
      const { client, read, names } = await openSftp({ files: { 'a.jpg': 'theirs' }, permissions: 'drop-box' });
      expect([await client.names(), await client.status('STAT', 'a.jpg')]).to.deep.equal([[], 'NO_SUCH_FILE']);
      expect([await statusOf(client.download('a.jpg')), await client.status('REMOVE', 'a.jpg')]).not.to.include('OK');
      expect(await client.upload('a.jpg', 'mine', how), how).to.equal('OK');
      expect([(await client.must('STAT', 'a.jpg')).size, await client.names()]).to.deep.equal([4, ['a.jpg']]);
      expect([read('a.jpg'), names().map(read).sort()]).to.deep.equal(['theirs', ['mine', 'theirs']]);
    }
  });

  it('announces a file once, under its final name, for a client that works as WinSCP does', async () => {
    const announced = [];
    const afterUpload = ({ path, storagePath }) => announced.push(path) && fs.promises.rm(storagePath);
    const { client } = await openSftp({ permissions: 'drop-box', afterUpload });
    expect(await client.upload('in/a.csv.filepart', 'data')).to.equal('OK');
    await client.must('RENAME', 'in/a.csv.filepart', 'in/a.csv');
    await client.must('SETSTAT', 'in/a.csv', attributes({ mtime: 1e9 }));
    expect([announced, (await client.must('STAT', 'in/a.csv')).size]).to.deep.equal([['/in/a.csv'], 4]);
  });
});
