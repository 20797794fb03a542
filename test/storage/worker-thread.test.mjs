// The disk's jobs give the same results on the worker thread as in the thread pool, and survive its failures.
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { Disk } from '../../build/storage/disk/disk-storage.js';
import { JobRunner } from '../../build/storage/disk/job-runner.js';
import { Draft } from '../../build/storage/draft.js';
import { collect } from '../../build/support/batches.js';
import { afterTest } from '../support/clean-up.mjs';
import { IS_WINDOWS, itOnPosix } from '../support/platform.mjs';
import { PROJECT, startNode } from '../support/processes.mjs';
import { scratchFolder, until } from '../support/servers.mjs';

const WORKER = path.join(PROJECT, 'dist/storage/disk/disk.worker.js');
const MODE = { method: 'replace', start: 0 };
/** Windows gets no worker thread. */
const describeOnPosix = IS_WINDOWS ? describe.skip : describe;

function storageWith(workerFile, files) {
  const root = scratchFolder(files);
  const runner = new JobRunner(async () => workerFile);
  return { root, runner, storage: new Disk({ followSymlinks: false, fsyncUploads: false }, runner).below(root) };
}

async function onThread(files, workerFile = WORKER) {
  const made = storageWith(workerFile, files);
  made.runner.expectLoad();
  await until(() => made.runner.usesThread);
  return made;
}

/** The real worker, after `source` has had its way with that thread's `fs`. */
function workerAfter(source) {
  const program = `const fs = require('fs'), { statSync } = fs; ${source}; require(${JSON.stringify(WORKER)});`;
  return path.join(scratchFolder({ 'worker.js': program }), 'worker.js');
}

/** Sends the jobs, then stands still until the thread is reading the FIFO, so that none is recalled for being late. */
async function meetAt(fifo) {
  await new Promise(setImmediate);
  const writer = fs.openSync(fifo, 'w');
  let isOpen = true;
  const release = () => {
    if (isOpen) fs.closeSync(writer);
    isOpen = false;
  };
  afterTest(release);
  return release;
}

async function read(storage, name, start = 0) {
  const source = await storage.read(name, start);
  return collect(source.batches()).finally(() => source.close());
}

async function write(storage, name, batch, mode) {
  const sink = await Draft.open(storage, name, { ...MODE, ...mode });
  await sink.write(batch);
  await sink.commit();
}

const failureOf = (work) =>
  work.then(
    () => expect.fail('It succeeded'),
    (error) => error,
  );

for (const [where, setUp] of Object.entries({
  'the thread pool': (files) => storageWith(undefined, files),
  'the worker thread': onThread,
})) {
  (setUp === onThread ? describeOnPosix : describe)(`disk jobs in ${where}`, () => {
    it('read files of every size, from any position', async () => {
      const bytes = randomBytes(5_500_000);
      const sizes = [0, 1, 32768, 32769, 65537, bytes.length];
      const { storage } = await setUp(Object.fromEntries(sizes.map((size) => [size, bytes.subarray(0, size)])));
      for (const size of sizes) {
        for (const start of [0, size >> 1, size]) {
          expect((await read(storage, `/${size}`, start)).equals(bytes.subarray(start, size))).to.equal(true);
        }
        expect((await failureOf(storage.read(`/${size}`, size + 1))).code).to.equal('EOFFSET');
      }
    });

    it('write, replace, append and stage', async () => {
      const { storage, root } = await setUp();
      const contents = () => fs.readFileSync(path.join(root, 'file'), 'utf8');
      await write(storage, '/file', [Buffer.from('a long'), Buffer.from('.. text..').subarray(2, 7)]);
      expect(contents()).to.equal('a long text');
      await write(storage, '/file', [Buffer.from('short')]);
      await write(storage, '/file', [Buffer.from('er')], { method: 'append' });
      expect(contents()).to.equal('shorter');
      await write(storage, '/file', [Buffer.from('new')], { isStaged: true });
      expect([contents(), fs.readdirSync(root)]).to.deep.equal(['new', ['file']]);
      expect((await failureOf(write(storage, '/file', [], { method: 'create' }))).code).to.equal('EEXIST');
    });

    itOnPosix('follow no link out of the root', async () => {
      const outside = scratchFolder({ secret: 'secret' });
      const { storage, root } = await setUp({ file: 'text', folder: null });
      fs.symlinkSync(outside, path.join(root, 'out'));
      fs.symlinkSync(path.join(outside, 'secret'), path.join(root, 'secret'));
      fs.symlinkSync('file', path.join(root, 'link'));
      for (const name of ['/secret', '/out/secret']) {
        for (const attempt of [() => storage.stat(name), () => read(storage, name), () => write(storage, name, [])]) {
          expect((await failureOf(attempt())).code).to.equal('EOUTSIDE');
        }
      }
      const directory = await storage.list('/');
      const entries = await directory.describe([...directory.names, 'gone']);
      expect(entries.map(({ name }) => name)).to.deep.equal(['file', 'folder', 'link']);
      for (const { name, info } of entries) expect(await storage.stat(`/${name}`)).to.include(info);
      expect(entries[0].info).to.include({ size: 4, modified: fs.statSync(path.join(root, 'file')).mtimeMs });
    });

    itOnPosix("fail with the system's own error", async () => {
      const { storage, root } = await setUp();
      const { code, cause } = await failureOf(storage.read('/missing', 0));
      expect(code).to.equal('ENOENT');
      expect(cause)
        .to.be.an('error')
        .that.includes({ code, syscall: 'open', path: path.join(root, 'missing') });
    });
  });
}

describeOnPosix('the worker thread', () => {
  it('is not even looked for without load', async () => {
    let searches = 0;
    const runner = new JobRunner(async () => void searches++);
    const stat = () => runner.run('stat', [{ path: PROJECT }, '/']);
    for (let count = 0; count < 50; count++) await stat();
    await Promise.all(Array.from({ length: 50 }, stat));
    expect(searches).to.equal(0);
    await Promise.all(Array.from({ length: 500 }, stat));
    expect(searches).to.equal(1);
  });

  it('leaves the work to the thread pool if it cannot start', async () => {
    const marker = path.join(scratchFolder(), 'tried');
    const broken = workerAfter(`fs.writeFileSync(${JSON.stringify(marker)}, ''); throw new Error('broken')`);
    const { storage, runner } = storageWith(broken, { file: 'text' });
    runner.expectLoad();
    await until(async () => (await storage.stat('/file')).size === 4 && fs.existsSync(marker));
    expect([String(await read(storage, '/file')), runner.usesThread]).to.deep.equal(['text', false]);
  });

  it('holds up no other job when a call hangs, and is used again afterwards', async () => {
    const worker = workerAfter(
      `fs.statSync = (name) => (name.endsWith('fifo') && fs.readFileSync(name), statSync(name))`,
    );
    const { storage, runner, root } = await onThread({ file: 'text' }, worker);
    const fifo = path.join(root, 'fifo');
    execFileSync('mkfifo', [fifo]);

    let isBack = false;
    const before = storage.stat('/file');
    const hung = storage.stat('/fifo').then(() => (isBack = true));
    const behind = write(storage, '/new', [Buffer.from('once')], { method: 'create' });
    const release = await meetAt(fifo);
    await Promise.all([before, behind]);
    expect([String(await read(storage, '/new')), isBack, runner.usesThread]).to.deep.equal(['once', false, false]);
    fs.rmSync(path.join(root, 'new'));

    release();
    await hung;
    await until(async () => (await storage.stat('/file')) && runner.usesThread);
    await storage.stat('/file');
    expect(fs.readdirSync(root).sort()).to.deep.equal(['fifo', 'file']);
  });

  it('fails only the job that it was running when it dies', async () => {
    const worker = workerAfter(
      `fs.statSync = (name) => (name.endsWith('fifo') ? process.exit(fs.readFileSync(name).length) : statSync(name))`,
    );
    const { storage, root } = await onThread({ file: 'text' }, worker);
    execFileSync('mkfifo', [path.join(root, 'fifo')]);
    const settling = Promise.allSettled(['/file', '/fifo', '/file'].map((name) => storage.stat(name)));
    (await meetAt(path.join(root, 'fifo')))();
    const outcomes = await settling;
    expect(outcomes.map(({ value, reason }) => value?.size ?? reason.code)).to.deep.equal([4, 'EIO', 4]);
  });

  it('ends when it is idle, and leaves open the files that it has opened', async () => {
    const { storage, runner, root } = await onThread();
    const sink = await Draft.open(storage, '/file', { ...MODE });
    await until(() => !runner.usesThread);
    runner.expectLoad();
    await until(() => runner.usesThread);
    await sink.write([Buffer.from('late')]);
    await sink.commit();
    expect(fs.readFileSync(path.join(root, 'file'), 'utf8')).to.equal('late');
  });

  it('keeps the process alive while it has a job, and no longer', async () => {
    const { stdout } = await startNode([
      '-e',
      `const runner = new (require('./build/storage/disk/job-runner').JobRunner)(async () => ${JSON.stringify(WORKER)});
      let isRunning = true;
      process.on('worker', (worker) => worker.on('exit', () => (isRunning = false)));
      runner.expectLoad();
      (async () => {
        while (!runner.usesThread) await new Promise(setImmediate);
        console.log((await runner.run('stat', [{ path: '.' }, '/'])).isDirectory);
        process.on('exit', () => console.log(isRunning));
      })();`,
    ]).exited;
    expect(stdout).to.equal('true\ntrue\n');
  });

  it('is found by the built package, under load', async () => {
    const root = scratchFolder({ file: 'text' });
    const program = startNode([
      '-e',
      `process.on('worker', (worker) => worker.once('message', (message) => console.log('worker ' + message)));
      const server = new (require('ftpd').FtpServer)({ authenticate: () => ({ root: ${JSON.stringify(root)} }) });
      server.start({ port: 0, host: '127.0.0.1' }).then(({ port }) => {
        const script = 'USER a\\r\\nPASS b\\r\\n' + 'SIZE file\\r\\n'.repeat(5000);
        for (let count = 0; count < 16; count++) require('net').connect(port, '127.0.0.1').resume().write(script);
      });`,
    ]);
    expect((await program.prints(/worker (\w+)\n/))[1]).to.equal('ready');
  });

  it("is not started from an application's own worker, which would close its descriptors again", async () => {
    const root = scratchFolder({ file: 'text' });
    const inWorker = `const { parentPort } = require('worker_threads');
      process.on('worker', () => parentPort.postMessage('a thread'));
      const server = new (require('ftpd').FtpServer)({ authenticate: () => ({ root: ${JSON.stringify(root)} }) });
      server.on('ftp:disconnect', () => server.stats().activeConnections === 0 && parentPort.postMessage('no thread'));
      server.start({ port: 0, host: '127.0.0.1' }).then(({ port }) => {
        const script = 'USER a\\r\\nPASS b\\r\\n' + 'SIZE file\\r\\n'.repeat(200) + 'QUIT\\r\\n';
        for (let count = 0; count < 16; count++) require('net').connect(port, '127.0.0.1').resume().write(script);
      });`;
    const program = startNode([
      '-e',
      `new (require('worker_threads').Worker)(${JSON.stringify(inWorker)}, { eval: true }).on('message', console.log)`,
    ]);
    expect((await program.prints(/(\w+) thread\n/))[1]).to.equal('no');
  });
});
