import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { createMemoryFileSystem } from 'ftpd/memory';
import { UploadQueue } from '../../build/queue/upload-queue.js';
import { deferred } from '../../build/support/waiting.js';
import { attributes } from '../sftp/support/packets.mjs';
import { itOnPosix } from '../support/platform.mjs';
import { scratchFolder, until } from '../support/servers.mjs';
import { down, never, openQueue, serveQueue } from './support.mjs';

describe('one path in two custom file systems', () => {
  it("does not let one user's failing upload hold up another's", async () => {
    const { store, calls } = await openQueue({ handler: ({ username }) => username === 'ann' && down() });
    for (const username of ['ann', 'bob']) await store('snap.jpg', 'abc', { original: undefined, username });
    await until(() => calls.some(({ username }) => username === 'bob'));
    expect(calls.filter(({ username }) => username === 'bob')).to.have.length(1);
  });

  it('gives a notice for each virtual folder, where one append could be taken to continue the other', async () => {
    const virtualFolders = {
      '/a': { fs: createMemoryFileSystem(), root: '/' },
      '/b': { fs: createMemoryFileSystem(), root: '/' },
    };
    const gate = deferred();
    const { login, calls, drained } = await serveQueue({
      account: { virtualFolders },
      queue: { handler: () => gate.promise, concurrency: 1 },
    });
    const client = await login();
    await client.upload('STOR a/first', 'x');
    for (const line of ['STOR a/log', 'STOR b/log', 'APPE a/log']) await client.upload(line, 'abc');
    gate.resolve();
    await drained();
    expect(calls.map(({ path, bytes }) => `${path} ${bytes}`)).to.have.members(['/a/first 1', '/a/log 6', '/b/log 3']);
  });
});

describe('a file that has a second name by a link', () => {
  async function serveLinks() {
    const site = await serveQueue({ files: { real: null }, queue: { handler: never } });
    fs.writeFileSync(path.join(site.root, 'real/log'), 'a');
    fs.symlinkSync('real/log', path.join(site.root, 'link'));
    fs.symlinkSync('real', path.join(site.root, 'latest'));
    return { ...site, first: await site.login(), second: await site.login() };
  }

  for (const [earlier, later, expected] of [
    ['APPE link', 'STOR real/log', 'new'],
    ['APPE real/log', 'APPE link', 'abnew'],
    ['APPE latest/log', 'APPE link', 'abnew'],
  ]) {
    itOnPosix(`keeps the bytes of ${later} from an earlier ${earlier}`, async () => {
      const { first, second, calls, read } = await serveLinks();
      const data = await first.begin(earlier);
      data.write('b');
      await until(() => read('real/log') === 'ab');
      expect((await second.upload(later, 'new')).code).to.equal(226);
      await until(() => calls.length > 0);
      data.end('late');
      const { code } = await first.reply();
      expect([fs.readFileSync(calls[0].file, 'utf8'), code]).to.deep.equal([expected, 450]);
    });
  }

  for (const [written, renamed] of [
    ['link', 'real/log'],
    ['real/log', 'latest/log'],
  ]) {
    itOnPosix(`is not acknowledged as ${written} with the bytes of a file that was renamed to ${renamed}`, async () => {
      const { first, second, read, server } = await serveLinks();
      const data = await first.begin(`STOR ${written}`);
      data.write('b');
      await until(() => read('real/log') === 'b');
      await second.upload('STOR real/log.tmp', 'other');
      await second.codes('RNFR real/log.tmp', `RNTO ${renamed}`);
      data.end('c');
      expect([(await first.reply()).code, server.stats().queueWaiting]).to.deep.equal([450, 1]);
    });
  }

  itOnPosix('is not changed by an append that was opened before it was renamed through the link', async () => {
    const { first, second, calls } = await serveLinks();
    const data = await first.begin('APPE real/log');
    await second.codes('RNFR latest/log', 'RNTO moved');
    await second.upload('APPE moved', 'b');
    await until(() => calls.length > 0);
    data.end('late');
    await first.reply();
    expect(fs.readFileSync(calls[0].file, 'utf8')).to.equal('ab');
  });
});

describe("a queue's folder that is named through a link", () => {
  function linkedFolder() {
    const root = fs.realpathSync(scratchFolder({ real: null }));
    fs.symlinkSync('real', path.join(root, 'link'));
    return { root, folder: path.join(root, 'link/queue') };
  }

  itOnPosix('keeps that link, without which a restart would begin an empty queue', async () => {
    const { root, folder } = linkedFolder();
    const { login } = await serveQueue({ account: { root }, queue: { folder } });
    expect(await (await login()).code('DELE link')).to.equal(550);
  });

  itOnPosix('is closed under its real path before the queue has started', async () => {
    const { root, folder } = linkedFolder();
    await openQueue({ folder });
    const second = new UploadQueue({ folder, handler: never }, {});
    expect(await second.start().catch(String)).to.include('another running server');
    expect(second.forbids(path.join(root, 'real/queue/waiting'))).to.equal(true);
  });
});

describe('a queued file', () => {
  itOnPosix('is not copied for the mode that it has already', async () => {
    const permissions = ['list', 'write', 'chmod'];
    const { sftp, root } = await serveQueue({ permissions, queue: { handler: never } });
    const client = await sftp();
    await client.upload('a', 'abc');
    const { ino, mode } = fs.statSync(path.join(root, 'a'));
    await client.must('SETSTAT', 'a', attributes({ mode: mode & 0o777 }));
    expect(fs.statSync(path.join(root, 'a')).ino).to.equal(ino);
  });
});

describe('a folder of partial files', () => {
  it('cannot give them their final names behind the back of the queue', async () => {
    const options = { partialNames: ['staging/**'], files: { staging: null } };
    const { login, calls, drained } = await serveQueue(options);
    const client = await login();
    await client.must('MKD staging/one', 257);
    await client.upload('STOR staging/one/a', 'abc');
    expect(await client.codes('RNFR staging/one', 'RNTO staging/two')).to.deep.equal([350, 250]);
    expect(await client.codes('RNFR staging/two', 'RNTO batch')).to.not.include(250);
    expect(await client.codes('RNFR staging/two/a', 'RNTO a')).to.deep.equal([350, 250]);
    await drained();
    expect(calls.map(({ path, text }) => [path, text])).to.deep.equal([['/a', 'abc']]);
  });
});
