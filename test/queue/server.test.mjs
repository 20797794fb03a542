import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { FtpServer } from 'ftpd';
import { afterTest } from '../support/clean-up.mjs';
import { PROJECT, startNode, startServerProcess } from '../support/processes.mjs';
import { RawClient } from '../support/raw-client.mjs';
import { isPortFree, scratchFolder, until } from '../support/servers.mjs';
import { down, never, serveQueue } from './support.mjs';

const LOOPBACK = { port: 0, host: '127.0.0.1' };

function create(folder, handler = never) {
  const root = scratchFolder();
  const server = new FtpServer({ authenticate: () => ({ root }), logLevel: -1, uploadQueue: { folder, handler } });
  afterTest(() => server.shutdown({ graceMs: 0 }));
  return server;
}

describe('the uploadQueue option', () => {
  it('names what is wrong with it', () => {
    const handler = () => {};
    for (const [uploadQueue, message] of [
      ['queue', "'uploadQueue' option takes an object"],
      [{ handler }, "needs a 'folder'"],
      [{ folder: 'q' }, "needs a 'handler'"],
      [{ folder: 'q', handler, removeAftr: 1 }, "Did you mean 'removeAfter'?"],
      [{ folder: '', handler }, "'uploadQueue.folder' option takes"],
      [{ folder: 'q', handler, concurrency: 0 }, "'uploadQueue.concurrency' option takes"],
      [{ folder: 'q', handler, removeAfter: '1h' }, "'uploadQueue.removeAfter' option takes"],
    ]) {
      expect(() => new FtpServer({ authenticate() {}, uploadQueue })).to.throw(TypeError, message);
    }
  });

  it('makes start() reject, and listen() emit an error, while another server has the folder', async () => {
    const { folder } = await serveQueue();
    const second = create(folder);
    expect((await second.start(LOOPBACK).catch((error) => error)).message).to.match(/another running server/);
    second.listen(0, '127.0.0.1');
    const [error] = await once(second, 'error');
    expect([/another running server/.test(error.message), second.server.listening]).to.deep.equal([true, false]);
  });

  it('gives the folder to one worker of a cluster, and to the next once that one is killed', async () => {
    const program = `
      const cluster = require('node:cluster');
      const { once } = require('node:events');
      const start = async () => {
        const worker = cluster.fork();
        console.log((await once(worker, 'message'))[0]);
        return worker;
      };
      async function main() {
        const [first, second] = [await start(), await start()];
        await Promise.all([first, second].map((worker) => worker.process.kill('SIGKILL') && once(worker, 'exit')));
        (await start()).process.kill('SIGKILL');
      }
      if (cluster.isPrimary) main();
      else {
        const { FtpServer } = require(${JSON.stringify(PROJECT)});
        new FtpServer({ authenticate() {}, uploadQueue: { folder: 'queue', handler() {} } })
          .start({ port: 0, host: '127.0.0.1' })
          .then(() => process.send('started'), () => process.send('refused'));
      }`;
    const { stdout } = await startNode(['main.cjs'], { cwd: scratchFolder({ 'main.cjs': program }) }).exited;
    expect(stdout).to.equal('started\nrefused\nstarted\n');
  });

  it('releases the folder if the port is taken', async () => {
    const [{ port }, folder] = [await serveQueue(), scratchFolder()];
    expect(
      (
        await create(folder)
          .start({ ...LOOPBACK, port })
          .catch((error) => error)
      ).code,
    ).to.equal('EADDRINUSE');
    const listening = create(folder);
    listening.listen(port, '127.0.0.1');
    expect((await once(listening, 'error'))[0].code).to.equal('EADDRINUSE');
    await create(folder).start(LOOPBACK);
  });

  it('queues until the last connection has gone after close(), and then releases the folder', async () => {
    const folder = scratchFolder();
    const first = create(folder);
    await once(first.listen(0, '127.0.0.1'), 'listening');
    const { port } = first.server.address();
    const client = await (await RawClient.connect(port)).login();
    const closing = new Promise((resolve) => first.close(resolve));
    expect([(await client.upload('STOR a', 'abc')).code, await client.code('QUIT')]).to.deep.equal([226, 221]);
    await closing;
    expect([await isPortFree(port), fs.readdirSync(folder).join().includes('lock')]).to.deep.equal([true, false]);
    const arrived = await new Promise((resolve) => create(folder, resolve).start(LOOPBACK));
    expect(arrived.path).to.equal('/a');
  });

  it('lets a handler finish within the grace of shutdown(), aborts the others, and goes on after start()', async () => {
    let finish;
    const handler = ({ path, attempt }) =>
      attempt === 1 && (path === '/a' ? new Promise((r) => (finish = r)) : never());
    const { server, login, calls } = await serveQueue({ queue: { handler, concurrency: 2 } });
    const client = await login();
    for (const name of 'abc') await client.upload(`STOR ${name}`, name);
    await until(() => calls.length === 2);
    const stopping = server.shutdown({ graceMs: 200 });
    finish();
    await stopping;
    expect(calls.map(({ signal }) => signal.aborted)).to.deep.equal([false, true]);
    await server.start(LOOPBACK);
    await until(() => calls.length === 4);
    expect(calls.slice(2).map(({ text, attempt }) => text + attempt)).to.have.members(['b2', 'c1']);
  });

  it('keeps no process alive after shutdown(), whatever is waiting', async () => {
    const root = scratchFolder();
    const folder = JSON.stringify(path.join(scratchFolder(), 'queue'));
    const options = `{ uploadQueue: { folder: ${folder}, removeAfter: 1e9, handler: ({ path }) => path === '/b' && (${down})() } }`;
    const after = "server.on('ftp:disconnect', () => server.shutdown())";
    const running = await startServerProcess(root, options, { after });
    const client = await (await RawClient.connect(running.port)).login();
    for (const name of 'ab') await client.upload(`STOR ${name}`, name);
    await client.code('QUIT');
    expect(await running.exited).to.include({ code: 0, stderr: '' });
  });
});
