import { expect } from 'chai';
import { TreeLock } from '../../build/storage/disk/tree-lock.js';
import { deferred } from '../../build/support/waiting.js';

describe('moving a folder', () => {
  it('waits for the calls that are running, and runs alone', async () => {
    const [lock, call, move, order] = [new TreeLock(), deferred(), deferred(), []];
    const earlier = lock.use(() => call.promise.then(() => order.push('earlier')));
    const begun = deferred();
    const moved = lock.reshape(async () => {
      begun.resolve();
      await move.promise;
      order.push('move');
    });
    call.resolve();
    await begun.promise;
    const later = lock.use(async () => order.push('later'));
    await new Promise(setImmediate);
    move.resolve();
    await Promise.all([earlier, moved, later]);
    expect(order).to.deep.equal(['earlier', 'move', 'later']);
  });

  it('lets others go on while a call hangs, and happens when that has ended', async () => {
    const [lock, hung, order] = [new TreeLock(), deferred(), []];
    const call = lock.use(() => hung.promise.then(() => order.push('hung')));
    const moved = lock.reshape(async () => order.push('move'));
    await new Promise(setImmediate);
    await lock.use(async () => order.push('other'));
    hung.resolve();
    await Promise.all([call, moved]);
    expect(order).to.deep.equal(['other', 'hung', 'move']);
  });

  it('fails as busy, each time, for as long as a call hangs', async () => {
    const [lock, hung] = [new TreeLock(300), deferred()];
    const tryMove = () => lock.reshape(async () => {}).catch(({ code }) => code);
    const call = lock.use(() => hung.promise);
    expect([await tryMove(), await tryMove()]).to.deep.equal(['EBUSY', 'EBUSY']);
    hung.resolve();
    await call;
    expect(await tryMove()).to.equal(undefined);
  });
});
