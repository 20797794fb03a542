import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { resolvePath } from '../../build/core/client-paths.js';
import { itOnPosix } from '../support/platform.mjs';
import { scratchFolder, serve } from '../support/servers.mjs';

const WINDOWS = { backslashSeparates: true, windowsNames: true };
const EVERYTHING = ['list', 'read', 'write', 'overwrite', 'delete', 'rename', 'mkdir', 'chmod'];

async function jail(options) {
  const base = scratchFolder({ 'root/mine': 'mine', 'root/sub/inner': 'inner', 'root-evil/secret': 'secret' });
  const at = (name) => path.join(base, name);
  const links = {
    file: '../root-evil/secret',
    folder: at('root-evil'),
    dangling: '../root-evil/new',
    inside: 'sub/inner',
    up: '..',
  };
  for (const [name, target] of Object.entries(links)) fs.symlinkSync(target, at(`root/${name}`));
  fs.symlinkSync('root', at('alias'));
  const served = await serve({ account: { root: at('alias'), permissions: EVERYTHING }, ...options });
  const outside = () =>
    fs.readdirSync(at('root-evil')).map((name) => [name, fs.statSync(at(`root-evil/${name}`)).ctimeMs]);
  return { ...served, base, at, outside, client: await served.login() };
}

describe('the root', () => {
  for (const atomicUploads of [false, true]) {
    itOnPosix(`cannot be left by any command, with atomicUploads ${atomicUploads}`, async () => {
      const { client, outside, base, logged } = await jail({ atomicUploads });
      const before = outside();
      const replies = [];
      for (const name of [
        '../root-evil/secret',
        '/../root-evil/secret',
        `${base}/root-evil/secret`,
        'file',
        'folder/secret',
        'up/root-evil/secret',
        'folder/new',
        'dangling',
        'mine\0.txt',
      ]) {
        for (const verb of ['SIZE', 'MDTM', 'MLST', 'XMD5', 'MKD', 'CWD', 'MFMT 20200101000000', 'SITE CHMOD 777'])
          replies.push(await client.send(`${verb} ${name}`));
        replies.push(
          await client.download(`RETR ${name}`),
          await client.upload(`STOR ${name}`, 'x'),
          await client.upload(`APPE ${name}`, 'x'),
        );
      }
      for (const line of ['DELE folder/secret', 'RMD up/root-evil', 'CWD folder'])
        replies.push(await client.send(line));
      for (const [from, to] of [
        ['folder/secret', 'stolen'],
        ['mine', 'folder/planted'],
      ])
        replies.push(await client.send(`RNFR ${from}`).then(() => client.send(`RNTO ${to}`)));
      for (const line of ['LIST folder', 'MLSD folder', 'NLST folder/*', 'LIST file'])
        replies.push(await client.download(line));
      expect(replies.filter(({ code, text }) => code < 500 || text.includes(base))).to.deep.equal([]);
      expect([
        await client.list('NLST'),
        await client.list('NLST fol*'),
        await client.list('NLST ../root-*'),
      ]).to.deep.equal([['inside', 'mine', 'sub'], [], []]);
      expect(outside()).to.deep.equal(before);
      expect(logged(/followSymlinks/)).not.to.have.length(0);
    });
  }

  itOnPosix('may hold links that stay inside, or any link with followSymlinks', async () => {
    const { client, at } = await jail();
    expect((await client.upload('STOR inside', 'through')).code).to.equal(226);
    expect([
      (await client.download('RETR inside')).data.toString(),
      fs.readFileSync(at('root/sub/inner'), 'utf8'),
    ]).to.deep.equal(['through', 'through']);
    const open = await jail({ followSymlinks: true });
    expect((await open.client.download('RETR folder/secret')).data.toString()).to.equal('secret');
  });

  itOnPosix('cannot be left by swapping folders during a check', async () => {
    const { client, login, at, outside } = await jail();
    fs.mkdirSync(at('root/a/x'), { recursive: true });
    fs.mkdirSync(at('root/b'));
    fs.symlinkSync(at('root-evil'), at('root/b/x'));
    const before = outside();
    const swapper = await login();
    swapper.socket.end('RNFR a\nRNTO t\nRNFR b\nRNTO a\nRNFR t\nRNTO b\n'.repeat(300));
    client.socket.end('SIZE a/x/secret\nDELE a/x/secret\n'.repeat(900));
    const [codes] = await Promise.all([client.remainingCodes(), swapper.remainingCodes()]);
    expect([new Set(codes), outside()]).to.deep.equal([new Set([550]), before]);
  });

  it('cannot be removed, renamed or replaced', async () => {
    const { login, root } = await serve({ permissions: EVERYTHING });
    const codes = await (
      await login()
    ).codes('RMD /', 'RMD .', 'RMD ..', 'DELE /', 'RNFR /', 'SITE CHMOD 000 /', 'RNFR a', 'RNTO /');
    expect([codes, fs.existsSync(root)]).to.deep.equal([[550, 550, 550, 550, 550, 550, 350, 550], true]);
  });

  itOnPosix('may hold a FIFO or a device without hanging a transfer', async () => {
    const { login, root } = await serve({ followSymlinks: true });
    execFileSync('mkfifo', [path.join(root, 'fifo')]);
    fs.symlinkSync('/dev/zero', path.join(root, 'device'));
    const client = await login();
    for (const name of ['fifo', 'device']) {
      const replies = [
        await client.download(`RETR ${name}`),
        await client.upload(`STOR ${name}`, 'x'),
        await client.send(`HASH ${name}`),
      ];
      expect(replies.map(({ code }) => code)).to.deep.equal([550, 550, 550]);
    }
  });
});

describe('under Windows rules', () => {
  for (const name of [
    'C:\\Windows',
    'C:a',
    'a.txt:stream',
    'a::$DATA',
    'NUL',
    'sub\\con.txt',
    'COM1',
    'lpt¹',
    'aux .c',
    'CONIN$',
    'a.exe.',
    'a.exe ',
    '.. ',
    '...\\a',
    '\\\\?\\C:\\a',
  ]) {
    it(`${JSON.stringify(name)} is refused`, () => {
      expect(() => resolvePath('/', name, WINDOWS)).to.throw('not allowed on Windows');
    });
  }

  it('backslashes are separators that cannot climb out', () => {
    const joined = (name) => path.win32.join('C:\\ftp', resolvePath('/sub', name, WINDOWS));
    expect(['..\\..\\x', '\\\\host\\share', 'a/..\\console'].map(joined)).to.deep.equal([
      'C:\\ftp\\x',
      'C:\\ftp\\host\\share',
      'C:\\ftp\\sub\\console',
    ]);
  });
});

describe("a client's text", () => {
  itOnPosix('cannot forge a reply or a listing row', async () => {
    const { login, names } = await serve({ files: { 'a\r\n226 forged': '', 'b\n-rw-r--r-- 1 x': '' } });
    const client = await login();
    expect(await client.codes('MKD a\r257 forged', 'MKD \x1b[2J', 'CWD a\0b')).to.deep.equal([501, 501, 501]);
    expect(await client.list('NLST')).to.deep.equal(['a??226 forged', 'b?-rw-r--r-- 1 x']);
    expect([(await client.send('STAT .')).lines.length, await client.code('NOOP'), names().length]).to.deep.equal([
      4, 200, 2,
    ]);
  });

  it('cannot end a STAT reply through a name that looks like one', async () => {
    const client = await (await serve({ files: { '213 done': '' }, listFormat: ({ name }) => name })).login();
    expect((await client.send('STAT .')).lines).to.deep.equal(['213-Status follows', ' 213 done', '213 End of status']);
  });
});
