import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { RefusalError } from 'ftpd';
import { createInbox } from 'ftpd/inbox';
import { createMemoryFileSystem } from 'ftpd/memory';
import { deferred } from '../../build/support/waiting.js';
import { attributes, flags } from '../sftp/support/packets.mjs';
import { itOnPosix } from '../support/platform.mjs';
import { scratchFolder, serveLegacy, until } from '../support/servers.mjs';
import { never, serveQueue } from './support.mjs';

const ALL = ['list', 'read', 'write', 'overwrite', 'delete', 'rename', 'mkdir', 'chmod'];

describe('an upload with a queue', () => {
  for (const [kind, options] of Object.entries({
    'an ordinary login': {},
    "nodeftpd's login": { start: serveLegacy },
    'a drop box': { permissions: 'drop-box' },
    'upload-only': { permissions: 'upload-only' },
    'atomicUploads and fsyncUploads': { atomicUploads: true, fsyncUploads: true },
    useWriteFile: { useWriteFile: true },
  })) {
    it(`is recorded before its reply, which does not wait for the handler, with ${kind}`, async () => {
      const { login, sftp, contents, calls, root } = await serveQueue({ ...options, queue: { handler: never } });
      expect([(await (await login()).upload('STOR a.jpg', 'abc')).code, contents().tmp]).to.eql([226, undefined]);
      expect([await (await sftp()).upload('b.jpg', 'defg'), contents().tmp]).to.deep.equal(['OK', undefined]);
      await until(() => calls.length === 2);
      const common = { username: 'user', remoteAddress: '127.0.0.1', offset: 0, confirmed: true, attempt: 1 };
      expect(calls[0]).to.include({ ...common, path: '/a.jpg', protocol: 'ftp', size: 3, text: 'abc' });
      expect(calls[1]).to.include({ ...common, storagePath: path.join(root, 'b.jpg'), protocol: 'sftp', text: 'defg' });
    });
  }

  it('is queued if its client has left, and not if it breaks', async () => {
    const { login, calls, server, drained } = await serveQueue();
    const [first, second] = [await login(), await login()];
    const broken = await first.begin('STOR broken');
    broken.write('ab', () => broken.resetAndDestroy());
    await first.reply();
    const data = await second.begin('STOR left');
    second.socket.resetAndDestroy();
    await until(() => server.stats().activeConnections === 1);
    data.end('abc');
    await until(() => calls.length > 0).then(drained);
    expect(calls.map(({ path, confirmed, text }) => [path, confirmed, text])).to.deep.equal([['/left', false, 'abc']]);
  });

  it('is under tmp/ during afterUpload, which may move the file or keep it out of the queue', async () => {
    const drafts = [];
    const site = await serveQueue({
      afterUpload({ path: name, storagePath }) {
        drafts.push(site.contents().tmp.length);
        if (name === '/refused') throw new RefusalError('denied');
        if (name === '/fault') throw new Error('The hook is broken');
        fs.rmSync(storagePath);
      },
    });
    const client = await site.login();
    for (const name of ['refused', 'fault', 'moved']) await client.upload(`STOR ${name}`, name);
    await site.drained();
    expect([drafts, site.texts(), site.contents()]).to.deep.equal([[1, 1, 1], ['moved'], {}]);
  });

  it('is queued under its final name, since partialNames is on for a login that may rename', async () => {
    const { login, calls, drained } = await serveQueue();
    const client = await login();
    await client.upload('STOR a.jpg.part', 'abc');
    await client.codes('RNFR a.jpg.part', 'RNTO a.jpg', 'RNFR a.jpg', 'RNTO b.jpg');
    await drained();
    expect(calls.map(({ path, text, size }) => [path, text, size])).to.deep.equal([['/a.jpg', 'abc', 3]]);
    for (const options of [
      { permissions: ['write'] },
      { partialNames: false },
      { deniedCommands: ['RNFR'] },
      { allowedCommands: ['USER', 'PASS', 'EPSV', 'STOR'] },
    ]) {
      const other = await serveQueue(options);
      await (await other.login()).upload('STOR a.part', 'abc');
      await other.drained();
      expect(other.texts()).to.deep.equal(['abc']);
    }
  });

  it('is refused before its first byte while the folder cannot be written', async () => {
    const { login, sftp, folder, names, read, logged } = await serveQueue({ files: { old: 'old' } });
    const [client, overSftp] = [await login(), await sftp()];
    fs.rmdirSync(path.join(folder, 'tmp'));
    for (const line of ['STOR new', 'STOR old', 'APPE old', 'STOU', 'STOR new.part']) {
      expect(await client.upload(line, 'abc'), line)
        .to.include({ code: 452 })
        .and.not.have.property('first');
    }
    expect(await overSftp.status('OPEN', 'old', flags('WRITE CREAT TRUNC'), attributes())).to.equal('FAILURE');
    expect([names(), read('old'), logged(/queue/).length > 0]).to.deep.equal([['old'], 'old', true]);
    fs.mkdirSync(path.join(folder, 'tmp'));
    expect((await client.upload('STOR new', 'abc')).code).to.equal(226);
  });

  it('gets 451 if the folder fails later', async () => {
    const { login, folder, contents } = await serveQueue();
    const client = await login();
    const data = await client.begin('STOR a');
    fs.rmdirSync(path.join(folder, 'tmp'));
    data.end('abc');
    expect((await client.reply()).code).to.equal(451);
    fs.mkdirSync(path.join(folder, 'tmp'));
    expect(contents()).to.deep.equal({});
  });

  it('gives a notice without a file on other storage', async () => {
    const { login, calls, drained } = await serveQueue({ account: { fs: createMemoryFileSystem() } });
    await (await login()).upload('STOR a', 'abc');
    await drained();
    expect(calls[0]).to.include({ path: '/a', size: 3 }).and.not.have.property('file');
  });

  it('gives a notice of each append on a custom fs', async () => {
    const { login, calls, drained } = await serveQueue({
      account: { fs: { ...fs }, root: scratchFolder({ log: 'a' }) },
    });
    await (await login()).upload('APPE log', 'bc');
    await drained();
    expect(calls[0]).to.include({ path: '/log', bytes: 2 }).and.not.have.property('file');
  });

  it('is not queued from an inbox, which the log says once', async () => {
    const inbox = createInbox(({ stream }) => stream.toArray());
    const { login, contents, calls, logged } = await serveQueue({ account: { fs: inbox } });
    for (const name of 'ab') expect((await (await login()).upload(`STOR ${name}`, 'abc')).code).to.equal(226);
    expect([contents(), calls, logged(/inbox.*queue/).length]).to.deep.equal([{}, [], 1]);
  });

  it('is deleted by removeAfter although its client has set a time, unless it is being written again', async () => {
    const gate = deferred();
    const queue = { removeAfter: 0, handler: () => gate.promise };
    const { login, names, drained, read, contents } = await serveQueue({ queue });
    const client = await login();
    for (const name of 'ab') await client.upload(`STOR ${name}`, 'abc');
    await client.must('MFMT 21000101000000 a', 213);
    const data = await client.begin('APPE b');
    gate.resolve();
    await drained();
    await until(() => !names().includes('a'));
    expect(read('b')).to.equal('abc');
    data.end('d');
    expect((await client.reply()).code).to.equal(226);
    await until(() => names().length === 0 && !contents().done);
  });
});

describe("the handler's file, even once it is moved away,", () => {
  const CHANGES = {
    STOR: ['new', (ftp) => ftp.upload('STOR a', 'new')],
    APPE: ['abcdefnew', (ftp) => ftp.upload('APPE a', 'new')],
    'REST and STOR': ['abnew', (ftp) => ftp.send('REST 2').then(() => ftp.upload('STOR a', 'new'))],
    'SITE CHMOD': ['abcdef', (ftp) => ftp.must('SITE CHMOD 600 a', 200)],
    'a rename and APPE': [undefined, (ftp) => ftp.codes('RNFR a', 'RNTO b').then(() => ftp.upload('APPE b', 'new'))],
    DELE: [undefined, (ftp) => ftp.must('DELE a', 250)],
    "SFTP's replacing": ['new', (ftp, sftp) => sftp.upload('a', 'new')],
    "SFTP's appending": ['abcdefnew', (ftp, sftp) => sftp.upload('a', 'new', 'WRITE APPEND', 6)],
    "SFTP's patch": ['newdef', (ftp, sftp) => sftp.upload('a', 'new', 'WRITE')],
    "SFTP's patch from the end backwards": [
      'xbcdefy',
      (ftp, sftp) =>
        sftp.play('a', 'WRITE', [
          [6, 'y'],
          [0, 'x'],
        ]),
    ],
    "SFTP's size": ['ab', (ftp, sftp) => sftp.must('SETSTAT', 'a', attributes({ size: 2 }))],
    "SFTP's size in an append": ['abcdef', (ftp, sftp) => sftp.play('a', 'WRITE APPEND', [{ size: 2 }])],
    "SFTP's chmod": ['abcdef', (ftp, sftp) => sftp.must('SETSTAT', 'a', attributes({ mode: 0o600 }))],
  };
  for (const [change, [expected, run]] of Object.entries(CHANGES)) {
    for (const atomicUploads of [false, true]) {
      it(`is not changed by ${change}${atomicUploads ? ', with atomicUploads' : ''}`, async () => {
        const taken = path.join(scratchFolder(), 'taken');
        const handler = ({ file }) => fs.existsSync(taken) || fs.renameSync(file, taken);
        const site = await serveQueue({ permissions: ALL, atomicUploads, queue: { handler } });
        const ftp = await site.login();
        await ftp.upload('STOR a', 'abcdef');
        await site.drained();
        const { mode } = fs.statSync(taken);
        await run(ftp, await site.sftp());
        expect([fs.readFileSync(taken, 'utf8'), fs.statSync(taken).mode]).to.deep.equal(['abcdef', mode]);
        if (expected) expect([site.read('a'), site.names()]).to.deep.equal([expected, ['a']]);
      });
    }
  }

  it('is not changed by an append that was opened earlier', async () => {
    const { login, calls } = await serveQueue({ files: { log: 'a' }, queue: { handler: never } });
    const [first, second] = [await login(), await login()];
    const data = await first.begin('APPE log');
    const later = second.upload('APPE log', 'c');
    data.end('b');
    expect([(await first.reply()).code, (await later).code]).to.deep.equal([226, 226]);
    await until(() => calls.length > 0);
    expect('abc'.slice(0, calls[0].size)).to.equal(fs.readFileSync(calls[0].file, 'utf8'));
  });

  it('is not changed by an append that was opened under an earlier name', async () => {
    const { login, calls } = await serveQueue({ files: { old: 'a' }, queue: { handler: never } });
    const [first, second] = [await login(), await login()];
    const data = await first.begin('APPE old');
    await second.codes('RNFR old', 'RNTO new');
    await second.upload('APPE new', 'b');
    await until(() => calls.length > 0);
    data.end('late');
    await first.reply();
    expect(fs.readFileSync(calls[0].file, 'utf8')).to.equal('ab');
  });
});

describe('a logger during an outage', () => {
  for (const protocol of ['ftp', 'sftp']) {
    it(`has its log copied once and queued twice, over ${protocol}`, async () => {
      const gate = deferred();
      const site = await serveQueue({ queue: { handler: () => gate.promise } });
      const client = await (protocol === 'ftp' ? site.login() : site.sftp());
      const append = (text, at) =>
        protocol === 'ftp' ? client.upload('APPE log', text) : client.upload('log', text, 'WRITE CREAT APPEND', at);
      await append('a', 0);
      await until(() => site.calls.length === 1);
      const inodes = new Set();
      for (const [index, text] of [...'bcdef'].entries()) {
        await append(text, index + 1);
        inodes.add(fs.statSync(path.join(site.root, 'log')).ino);
      }
      expect([inodes.size, site.server.stats().queueWaiting]).to.deep.equal([1, 2]);
      gate.resolve();
      await site.drained();
      expect(site.calls.map(({ text, offset }) => `${text} ${offset}`)).to.deep.equal(['a 0', 'abcdef 1']);
    });
  }
});

describe("a queue's folder inside a root", () => {
  async function serveAround(account) {
    const root = scratchFolder({ var: null });
    const queue = { folder: path.join(root, 'var/queue'), handler: never };
    const site = await serveQueue({ account: { root, ...account }, permissions: ALL, queue });
    const client = await site.login();
    await client.upload('STOR a', 'abc');
    return { ...site, root, client };
  }

  async function expectClosed(client, way) {
    const lines = [`CWD ${way}`, `SIZE ${way}/version`, `DELE ${way}/version`, `MKD ${way}/new`, `RMD ${way}/done`];
    for (const line of lines) expect(await client.code(line), line).to.equal(550);
    expect((await client.download(`RETR ${way}/version`)).code).to.equal(550);
    expect(String((await client.download(`NLST ${way}`)).data)).to.equal('');
    expect((await client.upload(`STOR ${way}/waiting/x.json`, '{}')).code).to.be.within(550, 553);
    expect((await client.codes('RNFR a', `RNTO ${way}/a`))[1]).to.be.within(550, 553);
  }

  for (const [kind, account] of [
    ['the disk', {}],
    ["a copy of Node's fs", { fs: { ...fs } }],
  ]) {
    it(`can be neither seen, changed nor moved on ${kind}`, async () => {
      const { client, sftp } = await serveAround(account);
      await expectClosed(client, 'var/queue');
      expect([await client.list('NLST var'), await (await sftp()).names('var')]).to.deep.equal([[], []]);
      expect(await client.codes('RNFR var', 'RNTO moved')).to.not.include(250);
      expect(await client.code('SITE CHMOD 000 var')).to.equal(550);
    });
  }

  itOnPosix('cannot be reached through a link', async () => {
    const { client, root } = await serveAround();
    fs.symlinkSync('var', path.join(root, 'parent'));
    fs.symlinkSync('var/queue', path.join(root, 'direct'));
    fs.symlinkSync('.', path.join(root, 'top'));
    for (const way of ['parent/queue', 'direct']) await expectClosed(client, way);
    expect(await client.list('NLST parent')).to.deep.equal([]);
    for (const from of ['parent/queue', 'top/var']) {
      expect(await client.codes(`RNFR ${from}`, 'RNTO moved'), from).to.not.include(250);
    }
  });
});
