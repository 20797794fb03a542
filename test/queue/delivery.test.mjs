import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { RefusalError } from '../../build/api/refusal.js';
import { retryDelay } from '../../build/queue/dispatcher.js';
import { TIMING } from '../../build/queue/host.js';
import { Ids } from '../../build/queue/record.js';
import { deferred } from '../../build/support/waiting.js';
import { itOnPosix } from '../support/platform.mjs';
import { until } from '../support/servers.mjs';
import { down, never, openQueue } from './support.mjs';

describe("the queue's handler", () => {
  itOnPosix('gets a link of its own, and leaves nothing behind', async () => {
    let inode;
    const { store, calls, drained, contents, fileOf } = await openQueue({
      handler: ({ file }) => (inode = fs.statSync(file).ino),
    });
    await store('snap.jpg', 'abc');
    await drained();
    const [{ id, file, time, ...rest }] = calls;
    expect(id).to.match(/^[\da-f]{8}-[\da-f]{4}-7[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/);
    expect([path.basename(file), inode]).to.deep.equal([`snap-${id}-1.jpg`, fs.statSync(fileOf('snap.jpg')).ino]);
    expect(rest).to.include({ path: '/snap.jpg', size: 3, offset: 0, attempt: 1, text: 'abc', confirmed: true });
    expect([time instanceof Date, contents()]).to.deep.equal([true, {}]);
  });

  it('gets a usable name for a name of the greatest length', async () => {
    const { store, calls, drained } = await openQueue();
    for (const name of [`${'😀'.repeat(62)}.jpg`, `a.${'x'.repeat(250)}`, '.profile']) await store(name, 'abc');
    await drained();
    const names = calls.map(({ file, id }) => path.basename(file).replace(id, 'ID')).sort();
    expect(names).to.deep.equal(['.profile-ID-1', `a.${'x'.repeat(178)}-ID-1`, `${'😀'.repeat(44)}-ID-1.jpg`]);
  });

  it('gets a fresh file and the same id at each attempt, and only its first failure is logged', async () => {
    const { store, calls, texts, drained, logs } = await openQueue({
      handler({ file, attempt }) {
        fs.rmSync(file);
        if (attempt === 1) down();
        if (attempt === 2) throw new RefusalError('busy');
        return attempt === 3 && Promise.reject('text');
      },
    });
    await store('a', 'abc');
    await drained();
    expect([texts(), calls.map(({ attempt }) => attempt)]).to.deep.equal([Array(4).fill('abc'), [1, 2, 3, 4]]);
    expect([new Set(calls.map(({ id }) => id)).size, new Set(calls.map(({ file }) => file)).size]).to.eql([1, 4]);
    expect(logs.filter((line) => /failed/.test(line)).join()).to.match(/^[^,]*\/a at attempt 1, [^,]*is down$/);
  });

  it('is called again after 1 s, doubling to at most 5 minutes', () => {
    for (const [failures, least, most] of [
      [1, 1000, 1200],
      [2, 2000, 2400],
      [8, 128_000, 153_600],
      [9, 250_000, 300_000],
      [5000, 250_000, 300_000],
    ]) {
      const delays = Array.from({ length: 50 }, () => retryDelay(failures, TIMING));
      expect([Math.min(...delays) >= least, Math.max(...delays) <= most]).to.deep.equal([true, true]);
      expect(new Set(delays).size).to.be.above(1);
    }
  });

  it('fills the log with no more than ten lines when many uploads fail', async () => {
    const { store, calls, logs } = await openQueue({ handler: down });
    for (let count = 0; count < 30; count++) await store(`f${count}`, 'x');
    await until(() => calls.length > 60);
    expect(logs).to.have.length(10);
  });

  it('gets the versions of a path in order, while a failing path holds up no other', async () => {
    let isDown = true;
    const { store, texts, drained } = await openQueue({
      concurrency: 1,
      handler: ({ path }) => path === '/a' && isDown && down(),
    });
    for (const text of ['a1', 'a2', 'b1', 'a3', 'b2']) await store(text[0], text);
    await until(() => texts().includes('b2'));
    isDown = false;
    await drained();
    expect([...new Set(texts())]).to.deep.equal(['a1', 'b1', 'b2', 'a2', 'a3']);
  });

  it('runs four at a time', async () => {
    const gate = deferred();
    const { store, calls, drained, queue } = await openQueue({ handler: () => gate.promise });
    for (let count = 0; count < 12; count++) await store(`f${count}`, 'x');
    await until(() => calls.length >= 4 && queue.stats().queueOldestAge > 20);
    expect([calls.length, queue.stats().queueWaiting]).to.deep.equal([4, 12]);
    gate.resolve();
    await drained();
    expect([calls.length, queue.stats().queueOldestAge]).to.deep.equal([12, 0]);
  });

  it('loses its slot when it takes too long, and holds up only its own path', async () => {
    const gate = deferred();
    const { store, calls, texts, drained, logs } = await openQueue({
      concurrency: 1,
      timing: { attempt: 20 },
      handler: () => calls.length === 1 && gate.promise,
    });
    for (const text of ['a1', 'a2', 'b1']) await store(text[0], text);
    await until(() => calls.length === 2);
    expect([texts(), calls[0].signal.reason.name]).to.deep.equal([['a1', 'b1'], 'TimeoutError']);
    expect(logs[0]).to.match(/has been at \/a/);
    gate.resolve();
    await drained();
    expect(texts()).to.deep.equal(['a1', 'b1', 'a2']);
  });

  for (const [what, isMoved] of [
    ['its record', (name) => name.endsWith('.json')],
    ['all its files', () => true],
  ]) {
    it(`refuses an upload into failed/, from where an operator puts back ${what}`, async () => {
      const { store, calls, texts, drained, contents, folder, queue } = await openQueue({
        handler() {
          if (calls.length === 1) throw new RefusalError('denied', 'Not a picture');
        },
      });
      await store('a', 'first');
      await store('a', 'second');
      await drained();
      const { id } = calls[0];
      expect(contents()).to.deep.equal({ failed: [`${id}.1.json`, `${id}.data`, `${id}.reason`] });
      expect(fs.readFileSync(path.join(folder, 'failed', `${id}.reason`), 'utf8')).to.equal('Not a picture (denied)\n');
      expect(queue.stats().queueFailed).to.equal(1);
      for (const name of contents().failed.filter(isMoved)) {
        fs.renameSync(path.join(folder, 'failed', name), path.join(folder, 'waiting', name));
      }
      await until(() => calls.length === 3);
      await drained();
      expect([texts()[2], calls[2].id, queue.stats().queueFailed, contents()]).to.deep.equal(['first', id, 0, {}]);
    });
  }

  it('gets the grace of a shutdown, after which its signal aborts and its answer no longer counts', async () => {
    const first = await openQueue({ handler: ({ signal }) => once(signal, 'abort') });
    await first.store('a', 'a');
    await until(() => first.calls.length === 1);
    const draining = first.queue.drain(20);
    await first.store('b', 'b');
    await draining;
    await first.queue.close();
    expect([first.texts(), first.calls[0].signal.aborted]).to.deep.equal([['a'], true]);
    const second = await openQueue({ base: first.base });
    await second.drained();
    expect(second.calls.map(({ text, attempt }) => text + attempt)).to.have.members(['a2', 'b1']);
  });

  it('gets a notice without a file for other storage', async () => {
    const { store, calls, drained, contents } = await openQueue({ removeAfter: 0 });
    await store('a', 'abc', { original: undefined, url: 's3://bucket/a' });
    await drained();
    expect([calls[0].url, 'file' in calls[0], contents()]).to.deep.equal(['s3://bucket/a', false, {}]);
  });

  it('never hears of an entry that was discarded', async () => {
    const { prepare, store, texts, drained, contents } = await openQueue();
    await (await prepare('a', 'refused')).discard();
    await store('a', 'accepted');
    await drained();
    expect([texts(), contents()]).to.deep.equal([['accepted'], {}]);
  });
});

describe('an append in the queue', () => {
  it('supersedes an entry that was never attempted, under a new id and with the earliest offset', async () => {
    let isDown = true;
    const { store, append, calls, drained, contents, fileOf } = await openQueue({ handler: () => isDown && down() });
    await store('log', 'a');
    await until(() => calls.length > 0);
    await append('log', 'b');
    const [before, { ino }] = [contents().waiting.join(), fs.statSync(fileOf('log'))];
    for (const text of 'cde') await append('log', text);
    expect([contents().waiting.length, fs.statSync(fileOf('log')).ino]).to.deep.equal([4, ino]);
    isDown = false;
    await drained();
    expect(calls.at(-2)).to.include({ text: 'a', offset: 0, size: 1 });
    expect(calls.at(-1)).to.include({ text: 'abcde', offset: 1, size: 5, bytes: 4, attempt: 1 });
    expect([before.includes(calls.at(-1).id), contents()]).to.deep.equal([false, {}]);
  });

  it('shows the handler no byte beyond the size, while it is under way or after a crash', async () => {
    const gate = deferred();
    const first = await openQueue({
      concurrency: 1,
      handler: ({ path }) => (path === '/log' ? never() : gate.promise),
    });
    await first.store('other', 'x');
    await first.store('log', 'abc');
    await first.queue.unshare(first.fileOf('log'), 3, true, first.fileOf('spare'));
    expect(fs.statSync(first.fileOf('log')).nlink).to.equal(2);
    gate.resolve();
    await until(() => first.calls.length === 2);
    fs.appendFileSync(first.fileOf('log'), 'more');
    expect(fs.readFileSync(first.calls[1].file, 'utf8')).to.equal('abc');
    await first.queue.close();
    const second = await openQueue({ base: first.base });
    await second.drained();
    expect(second.texts()).to.deep.equal(['abc']);
  });

  it('does not supersede another file that had the same name', async () => {
    const gate = deferred();
    const { store, append, texts, drained, fileOf } = await openQueue({ concurrency: 1, handler: () => gate.promise });
    await store('other', 'x');
    await store('log', 'abc');
    fs.rmSync(fileOf('log'));
    fs.writeFileSync(fileOf('log'), 'ABC');
    await append('log', 'D');
    gate.resolve();
    await drained();
    expect(texts()).to.deep.equal(['x', 'abc', 'ABCD']);
  });
});

describe("the queue's ids", () => {
  it('rise, also above those of a run whose clock was ahead', () => {
    const ids = new Ids();
    const ahead = 'f0000000-0000-7fff-bfff-ffffffffffff';
    ids.stayAbove(ahead);
    const made = [ahead, ...Array.from({ length: 10_000 }, () => ids.next())];
    expect(made.filter((id, index) => id.length !== 36 || id <= made[index - 1])).to.deep.equal([]);
  });
});
