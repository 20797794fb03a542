import { createHash, randomBytes } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { certificate } from '../support/certificates.mjs';
import { RawClient, readAll } from '../support/raw-client.mjs';
import { freeRange, scratchFolder } from '../support/servers.mjs';
import { startWindowsNode, windowsPath } from './wine.mjs';

async function serveOnWindows({ files, inMemory, reservedPorts, ...options } = {}) {
  const root = scratchFolder(files);
  const settings = JSON.stringify({ root: windowsPath(root), inMemory, reservedPorts, options });
  const running = startWindowsNode([windowsPath('test/windows/server.cjs'), settings]);
  const port = Number((await running.prints(/port (\d+)\n/))[1]);
  const login = async () => (await RawClient.connect(port)).login();
  return {
    port,
    login,
    client: await login(),
    read: (name) => fs.readFileSync(path.join(root, name), 'utf8'),
    names: (folder = '') => fs.readdirSync(path.join(root, folder)).sort(),
  };
}

describe('the library on Windows', () => {
  it('uploads, resumes, lists and downloads, in clear and over TLS', async () => {
    const server = await serveOnWindows({ tlsOptions: await certificate(), fsyncUploads: true });
    const secure = await (await (await RawClient.connect(server.port)).authTls()).login();
    await secure.codes('PBSZ 0', 'PROT P');
    const bytes = randomBytes(3_000_000);
    for (const [folder, client] of Object.entries({ clear: server.client, secure })) {
      await client.codes(`MKD ${folder}`, `CWD ${folder}`, 'TYPE I');
      expect((await client.upload('STOR Büro.bin', bytes.subarray(0, 1000))).code).to.equal(226);
      await client.must('REST 1000', 350);
      expect((await client.upload('STOR Büro.bin', bytes.subarray(1000))).code).to.equal(226);
      expect([await client.list('NLST'), server.names(folder)]).to.deep.equal([['Büro.bin'], ['Büro.bin']]);
      expect((await client.download('RETR Büro.bin')).data.equals(bytes)).to.equal(true);
      expect(await client.codes('RNFR Büro.bin', 'RNTO b', 'DELE b', 'CDUP', `RMD ${folder}`)).to.deep.equal([
        350, 250, 250, 250, 250,
      ]);
    }
  });

  it('lists a large folder', async () => {
    const files = Object.fromEntries(Array.from({ length: 1500 }, (_, index) => [`f${index}`, '']));
    const { client } = await serveOnWindows({ files });
    expect([(await client.list('LIST')).length, (await client.send('STAT .')).lines.length]).to.deep.equal([
      1500, 1502,
    ]);
  });

  it('refuses the names that mean something else on its disk, and never leaves the root', async () => {
    const { client, names } = await serveOnWindows();
    for (const name of ['NUL', 'con.txt', 'C:\\a', 'a:stream', 'dot.']) {
      expect((await client.upload(`STOR ${name}`, 'x')).code, name).to.equal(553);
    }
    expect([(await client.upload('STOR ..\\..\\up', 'x')).code, names()]).to.deep.equal([226, ['up']]);
  });

  it('takes those names on storage that is not the disk', async () => {
    const { client } = await serveOnWindows({ inMemory: true });
    const names = ['12:30.jpg', 'con.txt', 'dot.'];
    for (const name of names) expect((await client.upload(`STOR ${name}`, name)).code, name).to.equal(226);
    expect(await client.list('NLST')).to.deep.equal(names);
    expect(String((await client.download('RETR 12:30.jpg')).data)).to.equal('12:30.jpg');
  });

  it('keeps a folder in memory that is moved into itself', async () => {
    const { client } = await serveOnWindows({ inMemory: true });
    await client.codes('MKD a', 'MKD a/b');
    await client.upload('STOR a/f', 'kept');
    expect(await client.codes('RNFR a', 'RNTO a/b/c', 'SIZE a/f')).to.deep.equal([350, 550, 213]);
  });

  it('keeps a file that a folder is renamed onto', async () => {
    const { client, read } = await serveOnWindows({ files: { file: 'kept', 'folder/a': 'also' } });
    expect(await client.codes('RNFR folder', 'RNTO file')).to.deep.equal([350, 550]);
    expect([read('file'), read('folder/a')]).to.deep.equal(['kept', 'also']);
  });

  it('gives 450 for replacing a file that is being downloaded, and replaces it afterwards', async () => {
    const files = { big: Buffer.alloc(64 * 2 ** 20), other: 'renamed' };
    const { client, login, read, names } = await serveOnWindows({ files, atomicUploads: true });
    const reader = await login();
    const download = await reader.begin('RETR big');
    expect((await client.upload('STOR big', 'new')).code).to.equal(450);
    expect(await client.codes('RNFR other', 'RNTO big')).to.deep.equal([350, 450]);
    expect([(await readAll(download)).length, (await reader.reply()).code]).to.deep.equal([files.big.length, 226]);
    expect([(await client.upload('STOR big', 'new')).code, read('big'), names()]).to.deep.equal([
      226,
      'new',
      ['big', 'other'],
    ]);
  });

  const USES = {
    RETR: async (client, name) => (await client.download(`RETR ${name}`)).code,
    STOR: async (client, name) => (await client.upload(`STOR ${name}`, 'new')).code,
    APPE: async (client, name) => (await client.upload(`APPE ${name}`, 'new')).code,
    DELE: (client, name) => client.code(`DELE ${name}`),
    RNTO: async (client, name) => (await client.codes(`RNFR ${name}`, 'RNTO moved')).at(-1),
  };
  const oneFileEach = () => Object.fromEntries(Object.keys(USES).map((verb) => [verb, 'old']));

  async function useLocked(client, duration) {
    const codes = {};
    for (const [verb, use] of Object.entries(USES)) {
      await client.must(`SITE LOCK ${verb} ${duration}`, 200);
      codes[verb] = await use(client, verb);
    }
    return codes;
  }

  it('gives 450 for a file that stays locked', async () => {
    const { client, read } = await serveOnWindows({ files: oneFileEach() });
    expect(await useLocked(client, '')).to.deep.equal({ RETR: 450, STOR: 450, APPE: 450, DELE: 450, RNTO: 450 });
    expect(Object.keys(USES).map(read)).to.deep.equal(Array(5).fill('old'));
  });

  it('waits for a file that is locked for a moment', async () => {
    const { client } = await serveOnWindows({ files: oneFileEach() });
    expect(await useLocked(client, 100)).to.deep.equal({ RETR: 226, STOR: 226, APPE: 226, DELE: 250, RNTO: 250 });
  });

  it('passes over passive ports that are reserved', async () => {
    const range = await freeRange(4);
    const reservedPorts = [0, 1, 3].map((offset) => range.pasvPortRangeStart + offset);
    const { client } = await serveOnWindows({ ...range, reservedPorts, files: { a: '' } });
    for (let turn = 0; turn < 4; turn++) {
      expect(await client.list('NLST')).to.deep.equal(['a']);
      expect(await client.passivePort()).to.equal(range.pasvPortRangeStart + 2);
    }
  });

  it('holds two appends to maxUploadSize when their names differ only in case', async () => {
    const { client, login, read } = await serveOnWindows({ files: { f: '' }, maxUploadSize: 10 });
    const first = await client.begin('APPE f');
    const other = await login();
    const second = await other.openData();
    other.write('APPE F');
    // It is refused or made to wait, and a round trip lets the server get that far.
    await (await login()).list('NLST');
    second.end('BBBBBBBB');
    first.end('aaaaaaaa');
    expect((await client.reply()).code).to.equal(226);
    let reply = await other.reply();
    if (reply.code === 150) reply = await other.reply();
    expect(reply.code).to.be.oneOf([450, 552]);
    expect(read('f')).to.match(/^a{8}B{0,2}$/);
  });

  it('takes a quoted name in XMD5', async () => {
    const { client } = await serveOnWindows({ files: { 'a b': 'abc' } });
    const { code, text } = await client.send('XMD5 "a b"');
    expect([code, text.toLowerCase().includes(createHash('md5').update('abc').digest('hex'))]).to.deep.equal([
      250,
      true,
    ]);
  });

  it('lists a pattern that follows a backslash', async () => {
    const { client } = await serveOnWindows({ files: { 'd/a.jpg': 'picture', 'd/b.txt': '' } });
    const names = await client.list('NLST d\\*.jpg');
    expect(names).to.have.lengthOf(1);
    expect(String((await client.download(`RETR ${names[0]}`)).data)).to.equal('picture');
  });

  it('denies a path that deniedPaths spells with a backslash', async () => {
    const files = { 'private/keys/a': '', 'private/open': '' };
    const { client } = await serveOnWindows({ files, deniedPaths: ['private\\keys'] });
    expect(await client.codes('SIZE private/keys/a', 'SIZE PRIVATE\\Keys\\a', 'SIZE private/open')).to.deep.equal([
      550, 550, 213,
    ]);
  });
});
