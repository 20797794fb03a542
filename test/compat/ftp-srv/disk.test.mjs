// Where programs on the disk differ from ftp-srv on purpose, and what the options of this package do for them.
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { itOnPosix } from '../../support/platform.mjs';
import { certificate } from '../../support/certificates.mjs';
import { basicFtp, scratchFolder, until } from '../../support/servers.mjs';
import { ON_DISK, serve } from './serve.mjs';

for (const [kind, grant] of Object.entries(ON_DISK)) {
  describe(`an ftp-srv program with ${kind}`, () => {
    const start = async (options) => {
      const site = await serve({ grant, files: { 'a.txt': 'hello', 'dir/b.txt': 'bee' }, ...options });
      return { ...site, client: await site.login() };
    };

    it('names the end of a rename that is at fault', async () => {
      const { client, root } = await start();
      const blamed = async (to) => /^550 .*'(.*)'$/.exec((await client.send(`RNTO ${to}`)).text)?.[1];
      for (const to of ['/missing/a.txt', '/dir/b.txt/a.txt', '/dir']) {
        await client.must('RNFR a.txt', 350);
        expect(await blamed(to)).to.equal(to);
      }
      await client.must('RNFR a.txt', 350);
      fs.rmSync(path.join(root, 'a.txt'));
      expect(await blamed('/c.txt')).to.equal('/a.txt');
    });

    it('names the FTP path in replies, and never the disk', async () => {
      const { client, root } = await start();
      await client.must('CWD dir', 250);
      expect((await client.send('MKD new/er')).text).to.equal('257 "/dir/new/er"');
      expect((await client.send('RMD new')).text).to.equal("550 ENOTEMPTY: directory not empty, rmdir '/dir/new'");
      await client.must('RNFR b.txt', 350);
      const replies = [await client.send('RNTO no/where'), await client.upload('STOR no/where', '')];
      for (const line of ['CWD x', 'SIZE x', 'DELE x', 'STAT x', 'SITE CHMOD 600 x'])
        replies.push(await client.send(line));
      for (const line of ['RETR x', 'LIST x']) replies.push(await client.download(line));
      for (const { text } of replies) {
        expect(text)
          .to.match(/^\d+ ENOENT: no such file or directory, \w+ '\/dir\/[\w./]+'$/)
          .and.not.to.include(root);
      }
    });

    it('refuses a file that cannot be opened with one 550', async () => {
      const { client, events } = await start();
      const { code, first } = await client.upload('STOR dir', 'data');
      expect([code, first, await client.code('NOOP')]).to.deep.equal([550, undefined, 200]);
      expect(events.map(([name, error]) => [name, error.code])).to.deep.equal([['STOR', 'EISDIR']]);
    });

    it('keeps the bytes before a restart position', async () => {
      const { client, read } = await start();
      await client.must('REST 4', 350);
      expect((await client.upload('STOR a.txt', ' of it')).code).to.equal(226);
      await client.must('REST 99', 350);
      expect((await client.upload('STOR a.txt', 'gap')).code).to.equal(550);
      expect(read('a.txt')).to.equal('hell of it');
    });

    it('keeps a file whose append breaks, and tells the program', async () => {
      const { client, read, events, server } = await start();
      const reported = once(server, 'client-error');
      const socket = await client.begin('APPE a.txt');
      socket.write(' more');
      await until(() => read('a.txt') === 'hello more');
      socket.resetAndDestroy();
      expect((await client.reply()).code).to.equal(550);
      expect((await reported)[0].context).to.equal('dataSocket');
      expect([read('a.txt'), events.length, events[0][1].code]).to.deep.equal(['hello more', 1, 'ECONNRESET']);
    });

    it('stores and announces an upload whose client does not wait for the 226', async () => {
      const { client, read, events, root, server } = await start();
      const socket = await client.begin('STOR video');
      socket.write('first ');
      await Promise.all([once(server, 'disconnect'), client.socket.resetAndDestroy()]);
      socket.end('and last');
      await until(() => events.length > 0);
      expect([events, read('video')]).to.deep.equal([[['STOR', null, path.join(root, 'video')]], 'first and last']);
    });

    it('answers ABOR in a transfer with 426 and 226', async () => {
      const { client } = await start();
      await client.begin('STOR x');
      expect([await client.code('ABOR'), (await client.reply()).code, await client.code('ABOR')]).to.deep.equal([
        426, 226, 225,
      ]);
    });

    itOnPosix('lets no symbolic link lead out of the root, unless followSymlinks is set', async () => {
      const outside = scratchFolder({ secret: 'text', folder: null });
      const link = (root) => {
        fs.symlinkSync(outside, path.join(root, 'out'));
        fs.symlinkSync(path.join(outside, 'secret'), path.join(root, 'file'));
        fs.symlinkSync(path.join(outside, 'absent'), path.join(root, 'dangling'));
        fs.symlinkSync('a.txt', path.join(root, 'inner'));
      };
      const { client, root } = await start();
      link(root);
      // prettier-ignore
      const codes = await client.codes('CWD out', 'SIZE file', 'MKD out/a/b', 'DELE out/secret', 'RMD out/folder',
        'RNFR out/secret', 'SITE CHMOD 777 file', 'RNFR a.txt', 'RNTO out/a.txt');
      expect(codes).to.deep.equal([550, 550, 550, 550, 550, 550, 500, 350, 550]);
      for (const name of ['file', 'dangling', 'out/new'])
        expect((await client.upload(`STOR ${name}`, 'x')).code).to.equal(550);
      expect([(await client.download('RETR file')).code, (await client.download('LIST out')).code]).to.deep.equal([
        551, 451,
      ]);
      expect(await client.list('NLST')).to.deep.equal(['a.txt', 'dir', 'inner']);
      expect(await client.code('DELE out')).to.equal(250);
      expect(fs.readdirSync(outside)).to.deep.equal(['folder', 'secret']);
      expect(fs.readFileSync(path.join(outside, 'secret'), 'utf8')).to.equal('text');

      const open = await start({ followSymlinks: true });
      link(open.root);
      expect(String((await open.client.download('RETR out/secret')).data)).to.equal('text');
    });

    itOnPosix('reads commands as they are meant', async () => {
      const { client, names } = await start({ files: { empty: '', folder: null } });
      await client.upload('STOR say "hi" -a', 'x');
      client.socket.write('SIZE em');
      expect((await client.send('pty')).text).to.equal('213 0');
      expect(names()).to.deep.equal(['empty', 'folder', 'say "hi" -a']);
      expect(await client.list('NLST -la')).to.deep.equal(names());
      expect((await client.download('LIST -a -l folder')).data).to.have.length(0);
      expect(await client.codes('CWD', 'DELE', 'RETR empty')).to.deep.equal([501, 501, 425]);
    });

    it('gives STOU a free name, and says which', async () => {
      const { client, read } = await start();
      for (const line of ['STOU a.txt', 'STOU']) {
        expect(read(/FILE: (\w{32})$/.exec((await client.upload(line, line)).first.text)[1])).to.equal(line);
      }
      expect(read('a.txt')).to.equal('hello');
    });

    it('serves a client that opens the data connection only after the 150', async () => {
      const { client, read } = await start();
      const port = await client.passivePort();
      await client.must('STOR a.txt', 150);
      expect(read('a.txt')).to.equal('hello');
      (await client.dialData(port)).end('late');
      expect([(await client.reply()).code, read('a.txt')]).to.deep.equal([226, 'late']);
    });

    it('serves basic-ftp over TLS', async () => {
      const { port, root, read } = await start({ tls: await certificate() });
      const client = await basicFtp(port, { secure: true });
      await client.ensureDir('/x/y');
      await client.uploadFrom(path.join(root, 'a.txt'), 'copy');
      expect((await client.list()).map(({ name, size }) => [name, size])).to.deep.equal([['copy', 5]]);
      expect(read('x/y/copy')).to.equal('hello');
    });

    it('applies deny_extension to every spelling of a name', async () => {
      const { client, names } = await start({ deny_extension: ['exe', 'TXT'] });
      for (const line of ['STOR x.exe', 'APPE x.EXE', 'STOU x.exe', 'STOR x.exe/', 'STOR x.exe\\.']) {
        expect((await client.upload(line, 'x')).code, line).to.equal(550);
      }
      await client.upload('STOR exe', 'x');
      const codes = await client.codes('DELE a.txt', 'RMD a.txt', 'RNFR a.txt', 'RNFR exe', 'RNTO x.exe', 'SIZE a.txt');
      expect(codes).to.deep.equal([550, 550, 550, 350, 550, 213]);
      expect(names()).to.deep.equal(['a.txt', 'dir', 'exe']);
    });

    it('applies permissions', async () => {
      const { client, names } = await start({ permissions: 'read-only' });
      expect(await client.codes('DELE a.txt', 'MKD x', 'RNFR a.txt', 'SIZE a.txt')).to.deep.equal([550, 550, 550, 213]);
      expect([(await client.upload('STOR x', 'x')).code, ...names()]).to.deep.equal([550, 'a.txt', 'dir']);
    });

    it('applies deniedPaths, wherever the working directory is', async () => {
      const { client, read } = await start({ deniedPaths: ['/dir/b.txt'], files: { 'b.txt': '', 'dir/b.txt': 'bee' } });
      expect(await client.codes('SIZE dir\\b.txt', 'RNFR b.txt', 'CWD dir', 'RNTO c', 'SIZE b.txt')).to.deep.equal([
        550, 350, 250, 550, 550,
      ]);
      expect([await client.list('NLST'), read('dir/b.txt')]).to.deep.equal([[], 'bee']);
    });

    it('applies maxUploadSize and afterUpload', async () => {
      const stored = [];
      const afterUpload = ({ storagePath }) => stored.push(fs.readFileSync(storagePath, 'utf8'));
      const { client } = await start({ maxUploadSize: 4, afterUpload });
      const replies = [await client.upload('STOR x', 'four'), await client.upload('STOR y', 'five!')];
      expect([...replies.map(({ code }) => code), ...stored]).to.deep.equal([226, 552, 'four']);
    });

    it('can be a drop box', async () => {
      const { client, read, events } = await start({ permissions: 'drop-box' });
      expect(await client.list('NLST')).to.deep.equal(['dir']);
      expect((await client.download('RETR a.txt')).code).to.equal(551);
      expect((await client.upload('STOR a.txt', 'mine')).code).to.equal(226);
      expect([read('a.txt'), fs.readFileSync(events.at(-1)[2], 'utf8')]).to.deep.equal(['hello', 'mine']);
    });
  });
}

describe('an ftp-srv program with a root alone', () => {
  it("gets the engine's own disk, which can stage an upload", async () => {
    const { login, read, names } = await serve({ atomicUploads: true, files: { x: 'old' } });
    const client = await login();
    const socket = await client.begin('STOR x');
    expect([read('x'), names().length]).to.deep.equal(['old', 2]);
    socket.end('new');
    expect([(await client.reply()).code, read('x'), names()]).to.deep.equal([226, 'new', ['x']]);
  });
});
