import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as lag } from 'node:timers/promises';
import { expect } from 'chai';
import { Disk } from '../../build/storage/disk/disk-storage.js';
import { afterTest } from '../support/clean-up.mjs';
import { scratchFolder } from '../support/servers.mjs';

const MIB = 2 ** 20;

const diskAt = (root) => new Disk({ followSymlinks: false, fsyncUploads: false }).below(root);

/** Gives the function that starts a download, and leaves it at its first chunk. */
function downloads() {
  const root = scratchFolder({ a: Buffer.alloc(5 * MIB, 'a'), b: Buffer.alloc(5 * MIB, 'b') });
  const storage = diskAt(root);
  return async (name) => {
    const source = await storage.read(name, 0);
    afterTest(() => source.close());
    const { value } = await source.batches().next();
    return { source, chunk: value[0] };
  };
}

describe('the buffers of downloads', () => {
  it('have a bound however many clients stall, and are there again when those have gone', async () => {
    const begin = downloads();
    const stalled = [];
    for (let count = 0; count < 200; count++) stalled.push(await begin('/a'));
    const held = stalled.reduce((sum, { chunk }) => sum + chunk.buffer.byteLength, 0);
    expect(held).to.be.within(64 * MIB, 96 * MIB);
    expect(stalled.at(-1).chunk.length).to.equal(64 * 1024);
    for (const { source } of stalled) source.close();
    expect((await begin('/a')).chunk.length).to.equal(MIB);
  });

  it('go whole to a client that has kept up, and in slices again once it lags', async () => {
    const root = scratchFolder({ file: '' });
    fs.truncateSync(path.join(root, 'file'), 400 * MIB);
    const source = await diskAt(root).read('/file', 0);
    afterTest(() => source.close());
    const batches = source.batches();
    const nextLength = async () => (await batches.next()).value[0].length;
    let sliced = 0;
    while ((await nextLength()) === MIB) sliced++;
    expect(sliced).to.be.at.least(16);
    await lag(100);
    expect(await nextLength()).to.equal(MIB);
  });

  it('never pass from a broken download to another', async () => {
    const begin = downloads();
    const { source, chunk } = await begin('/a');
    source.close();
    await Promise.all([begin('/b'), begin('/b')]);
    expect(chunk.includes('b')).to.equal(false);
  });
});
