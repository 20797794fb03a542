import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { afterTest } from '../support/clean-up.mjs';
import { startNode } from '../support/processes.mjs';
import { scratchFolder, until } from '../support/servers.mjs';
import { never, openQueue } from './support.mjs';

const failureOf = (promise) =>
  promise.then(
    () => 'no failure',
    ({ message }) => message,
  );

/** A queue that has stopped with these files waiting, none of them attempted. */
async function stoppedWith(files, options) {
  const site = await openQueue(options);
  await site.queue.drain(0);
  for (const [name, text] of files) await site.store(name, text);
  await site.queue.close();
  const inWaiting = (ending) =>
    site
      .contents()
      .waiting.filter((name) => name.endsWith(ending))
      .map((name) => path.join(site.folder, 'waiting', name));
  return { ...site, inWaiting };
}

describe("the queue's folder", () => {
  it('is made private, with its format version, and holds records that can be read', async () => {
    const { folder, inWaiting } = await stoppedWith([['a.jpg', 'abc']], { host: { fsync: true } });
    if (process.platform !== 'win32') expect(fs.statSync(folder).mode & 0o777).to.equal(0o700);
    expect(fs.readdirSync(folder).sort()).to.deep.equal(['done', 'failed', 'tmp', 'version', 'waiting', 'work']);
    expect(fs.readFileSync(path.join(folder, 'version'), 'utf8')).to.equal('1\n');
    expect(JSON.parse(fs.readFileSync(inWaiting('.json')[0]))).to.include({ path: '/a.jpg', size: 3 });
  });

  it('opens as format version 1 has it', async () => {
    const id = '019a0000-0000-7000-8000-000000000000';
    const record = `\ufeff{ "id": "${id}", "time": "2026-01-02T03:04:05.000Z", "path": "/a.jpg", "storagePath": "/srv/a.jpg",
      "original": "/srv/a.jpg", "username": "camera", "remoteAddress": "::1", "protocol": "sftp", "size": 3, "offset": 1,
      "bytes": 2, "confirmed": false, "fromALaterRelease": 1 }`;
    const files = { version: '1\r\n', [`waiting/${id}.4.json`]: record, [`waiting/${id}.data`]: 'abc' };
    const { calls, drained } = await openQueue({ folder: scratchFolder(files) });
    await drained();
    expect(calls[0]).to.deep.include({
      id,
      attempt: 5,
      text: 'abc',
      offset: 1,
      time: new Date('2026-01-02T03:04:05Z'),
    });
  });

  it('is refused, and left alone, if it holds something else or a later format', async () => {
    const folder = scratchFolder({ 'work/thesis.txt': 'x' });
    expect(await failureOf(openQueue({ folder }))).to.include(`${folder}: it holds work and is not a queue`);
    expect(fs.readdirSync(folder, { recursive: true })).to.have.length(2);
    expect(await failureOf(openQueue({ folder: scratchFolder({ version: '2\n' }) }))).to.match(/version is 2/);
  });

  for (const [kind, below] of [
    ['short', 'q'],
    ['long', 'q'.repeat(120)],
  ]) {
    it(`with a ${kind} path is refused while another process has it, and free once that is killed`, async () => {
      const folder = path.join(scratchFolder(), below);
      const program = `require('./build/queue/folder.js').openFolder(process.argv[1]).then(() => console.log('locked'));
        setInterval(() => {}, 1000);`;
      const other = startNode(['-e', program, folder]);
      await other.prints(/locked/);
      expect(await failureOf(openQueue({ folder }))).to.match(/another running server is using it/);
      other.child.kill('SIGKILL');
      await other.exited;
      await (await openQueue({ folder })).queue.close();
      expect(fs.readdirSync(folder).filter((name) => name.startsWith('lock'))).to.deep.equal([]);
    });
  }

  it('goes to no more than one of several that start at once', async () => {
    const folder = path.join(scratchFolder(), 'queue');
    const results = await Promise.all([1, 2, 3].map(() => failureOf(openQueue({ folder }))));
    expect(results.filter((result) => !/another running server/.test(result))).to.deep.equal(['no failure']);
  });

  it('says whether it can be written at this moment', async () => {
    const { queue, folder, store, contents } = await openQueue();
    await queue.checkWritable();
    fs.rmdirSync(path.join(folder, 'tmp'));
    expect(await failureOf(queue.checkWritable())).to.match(/ENOENT/);
    expect(await failureOf(store('a', 'abc'))).to.match(/ENOENT/);
    expect(await failureOf(queue.checkWritable())).to.match(/ENOENT/);
    fs.mkdirSync(path.join(folder, 'tmp'));
    await queue.checkWritable();
    expect(contents()).to.deep.equal({});
  });

  it('takes copies from another mount, and says so once', async function () {
    const base = scratchFolder({ files: null });
    if (!fs.existsSync('/dev/shm') || fs.statSync('/dev/shm').dev === fs.statSync(base).dev) this.skip();
    const folder = fs.mkdtempSync('/dev/shm/ftpd-test-');
    afterTest(() => fs.rmSync(folder, { recursive: true }));
    const { store, append, texts, drained, logs, queue } = await openQueue({ base, folder });
    await queue.drain(0);
    await store('log', 'a');
    await append('log', 'b');
    expect(logs.join())
      .to.match(/^The queue copies files[^\n]*EXDEV[^\n]*one mount\.$/)
      .and.not.match(/mount.*mount/);
    await queue.close();
    await queue.start();
    await drained();
    expect(texts()).to.deep.equal(['ab']);
  });
});

describe('the queue, after a crash,', () => {
  it('delivers in order, before what arrives while it reads a long queue', async () => {
    const versions = Array.from({ length: 300 }, (_, index) => ['a', String(index)]);
    const { base } = await stoppedWith(versions);
    const { store, texts, drained } = await openQueue({ base });
    await store('a', 'new');
    await drained();
    expect(texts()).to.deep.equal([...versions.map(([, text]) => text), 'new']);
  });

  it('queues whole leftovers, and deletes the others', async () => {
    const first = await openQueue();
    await first.prepare('whole', 'abc');
    await first.prepare('torn', 'def');
    await first.queue.close();
    fs.truncateSync(path.join(first.folder, 'tmp', first.contents().tmp[1]), 20);
    fs.writeFileSync(path.join(first.folder, 'work', 'old.jpg'), 'x');
    const { texts, drained, contents } = await openQueue({ base: first.base });
    await drained();
    expect([texts(), contents()]).to.deep.equal([['abc'], {}]);
  });

  it('moves a leftover to failed/ if afterUpload never answered for it', async () => {
    const first = await openQueue({ host: { needsApproval: true } });
    await first.prepare('a', 'abc');
    await first.queue.close();
    const { queue, contents, folder } = await openQueue({ base: first.base });
    const [data, , reason] = contents().failed.map((name) =>
      fs.readFileSync(path.join(folder, 'failed', name), 'utf8'),
    );
    expect(queue.stats()).to.include({ queueWaiting: 0, queueFailed: 1 });
    expect([data, /before afterUpload/.test(reason)]).to.deep.equal(['abc', true]);
  });

  it('finishes superseding', async () => {
    const first = await stoppedWith([['log', 'a']], { handler: never });
    const [record] = first.inWaiting('.json');
    const text = fs.readFileSync(record);
    const second = await openQueue({ base: first.base, concurrency: 0 });
    await second.append('log', 'b');
    await second.queue.close();
    fs.writeFileSync(record, text);
    const { texts, drained, contents } = await openQueue({ base: first.base });
    await drained();
    expect([texts(), contents()]).to.deep.equal([['ab'], {}]);
  });

  it('moves damaged entries to failed/, with their bytes, and goes on', async () => {
    const first = await stoppedWith(['1', '2', '3', '4', '5', '6', 'good'].map((text) => ['a', text]));
    const [records, data] = [first.inWaiting('.json'), first.inWaiting('.data')];
    fs.writeFileSync(records[0], '');
    fs.writeFileSync(records[1], 'null');
    fs.writeFileSync(records[2], fs.readFileSync(records[2], 'utf8').replace('"size": 1', '"size": "1"'));
    fs.rmSync(records[3]);
    fs.mkdirSync(records[3]);
    fs.rmSync(data[4]);
    fs.truncateSync(data[5]);
    const { texts, drained, contents, queue } = await openQueue({ base: first.base });
    await drained();
    expect([texts(), queue.stats().queueFailed, contents().failed.length]).to.deep.equal([['good'], 6, 17]);
    expect(Object.keys(contents())).to.deep.equal(['failed']);
  });

  it('delivers an entry to which an operator has given a long id of their own', async () => {
    const { base, inWaiting } = await stoppedWith([[`a.${'語'.repeat(31)}`, 'abc']]);
    const [[record], [data]] = [inWaiting('.json'), inWaiting('.data')];
    const id = '語'.repeat(45);
    const fields = { ...JSON.parse(fs.readFileSync(record, 'utf8')), id };
    fs.writeFileSync(path.join(record, `../${id}.json`), JSON.stringify(fields));
    fs.renameSync(data, path.join(data, `../${id}.data`));
    fs.rmSync(record);
    const { texts, drained } = await openQueue({ base });
    await drained();
    expect(texts()).to.deep.equal(['abc']);
  });

  it('skips an entry whose record an operator deletes', async () => {
    const { base, inWaiting } = await stoppedWith([
      ['a', 'first'],
      ['a', 'second'],
      ['a', 'third'],
    ]);
    const second = inWaiting('.json')[1];
    const { texts, drained } = await openQueue({ base, handler: () => fs.rmSync(second, { force: true }) });
    await drained();
    expect(texts()).to.deep.equal(['first', 'third']);
  });
});

describe("the queue's removeAfter", () => {
  it('deletes the original while its name is held', async () => {
    const seen = [];
    const holdName = async (name, work) => {
      const before = fs.existsSync(name);
      await work();
      return seen.push([before, fs.existsSync(name)]) > 0;
    };
    const { store, contents } = await openQueue({ removeAfter: 0, host: { holdName } });
    await store('a', 'abc');
    await until(() => seen.length > 0 && !contents().done);
    expect(seen.at(-1)).to.deep.equal([true, false]);
  });

  it('survives a restart, ignores a time that was set, and leaves any other version', async () => {
    const first = await openQueue({ removeAfter: 3_600_000, handler: ({ size }) => size === 0 && never() });
    for (const name of ['same', 'touched', 'rewritten', 'grown', 'gone']) await first.store(name, 'abc');
    await first.drained();
    expect(first.contents().done).to.have.length(5);
    await first.queue.close();
    fs.utimesSync(first.fileOf('touched'), new Date(2100, 1), new Date(2100, 1));
    const { mtime } = fs.statSync(first.fileOf('rewritten'));
    fs.writeFileSync(first.fileOf('rewritten'), 'xyz');
    fs.utimesSync(first.fileOf('rewritten'), mtime, mtime);
    fs.appendFileSync(first.fileOf('grown'), 'd');
    fs.rmSync(first.fileOf('gone'));
    const { contents, logs } = await openQueue({ base: first.base, removeAfter: 1 });
    await until(() => !contents().done);
    expect(fs.readdirSync(first.fileOf('')).sort()).to.deep.equal(['grown', 'rewritten']);
    expect(logs.filter((line) => !line.startsWith('Removed'))).to.deep.equal([]);
  });

  it('starts again for a new upload of the same bytes', async () => {
    const { store, calls, drained, contents } = await openQueue({
      removeAfter: 3_600_000,
      handler: () => calls.length > 1 && never(),
    });
    await store('a', 'abc');
    await drained();
    await store('a', 'abc');
    await until(() => !contents().done);
    expect(contents().waiting).to.have.length(2);
  });
});
