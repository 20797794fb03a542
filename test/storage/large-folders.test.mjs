import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect } from 'chai';
import { describeInBatches } from '../../build/files/listing.js';
import { LargeFolders } from '../../build/storage/large-folders.js';
import { serve } from '../support/servers.mjs';

describe('large folders', () => {
  it('are each read and sorted before the next is read, even after a failure', async () => {
    const folders = new LargeFolders();
    const steps = [];
    const step = (name) => async () => {
      steps.push(name);
      await nextTurn();
      if (name === 'read b') throw new Error('unreadable');
    };
    const list = (name) =>
      folders.run('read', step(`read ${name}`)).then(() => folders.run('sort', step(`sort ${name}`)));
    await Promise.allSettled(['a', 'b', 'c'].map(list));
    expect(steps).to.deep.equal(['read a', 'sort a', 'read b', 'read c', 'sort c']);
  });

  it('keep every name, however odd, while they wait for the client', async () => {
    const names = Array.from({ length: 10_000 }, (_, index) => `Büro 📷 ${index}`);
    Object.assign(names, { 0: '\uFEFFmarked', 600: 'half \uD83D', 1200: 'with \0 inside' });
    const described = [];
    const directory = { names: [...names], describe: async (some) => some };
    for await (const batch of describeInBatches(directory)) described.push(...batch);
    expect(described).to.deep.equal(names);
  });

  it('are listed whole and in order to several clients at once', async () => {
    const names = Array.from(
      { length: 9000 },
      (_, index) => `${index % 2 ? 'S' : 's'}canned-page-${10_000 + index}.jpg`,
    );
    const site = await serve({ files: Object.fromEntries(names.map((name) => [name, ''])) });
    const list = async () => (await (await site.login()).list('LIST')).map((row) => row.split(' ').at(-1));
    for (const listed of await Promise.all([list(), list(), list()])) expect(listed).to.deep.equal(names);
  });
});
