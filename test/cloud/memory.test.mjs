// The memory that all uploads through one client share: 96 MiB, of which 72 MiB may be filling.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import { finished } from 'node:stream/promises';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect } from 'chai';
import { afterTest } from '../support/clean-up.mjs';
import { scratchFolder } from '../support/servers.mjs';
import { call, CLOUDS, digest, PART } from './support/stores.mjs';

const PARTS_IN_ALL = Math.floor((96 * 2 ** 20) / PART);
const PARTS_FILLING = Math.floor((72 * 2 ** 20) / PART);
const write = (stream, bytes) => new Promise((resolve) => stream.write(bytes, resolve));

function useTemporaryFolder(folder) {
  const before = process.env.TMPDIR;
  process.env.TMPDIR = folder;
  afterTest(() => (process.env.TMPDIR = before));
}

for (const [name, open] of Object.entries(CLOUDS)) {
  describe(`upload memory: ${name}`, () => {
    let cloud;
    beforeEach(async () => (cloud = await open()));

    /** Uploads that take all the memory for filling, and then go silent. */
    async function stall(bytes) {
      const streams = Array.from({ length: PARTS_FILLING }, (_, at) => cloud.createFs().createWriteStream(`/${at}`));
      afterTest(() => streams.forEach((stream) => stream.destroy()));
      await Promise.all(streams.map((stream) => write(stream, bytes)));
      return streams;
    }

    it('holds back what does not fit while the store is slow, lets a small file by, and then finishes', async () => {
      const files = Array.from({ length: 40 }, () => randomBytes(300_000));
      const held = cloud.gateway.hold('put', PARTS_IN_ALL);
      const uploads = files.map((data, at) => call(cloud.createFs(), 'writeFile', `/${at}`, data));
      await held.arrived;
      const stopPassing = cloud.gateway.intercept('put', (_request, pass) => pass());
      await call(cloud.createFs(), 'writeFile', '/small', 'x');
      expect(cloud.gateway.sent('put')).to.have.length(PARTS_IN_ALL + 1);
      stopPassing();
      held.release();
      await Promise.all(uploads);
      for (const [at, data] of files.entries()) expect(digest(await cloud.get(String(at)))).to.equal(digest(data));
    });

    it('gets a large upload past silent ones, by way of a file that has no name', async () => {
      const folder = scratchFolder();
      useTemporaryFolder(folder);
      const [first, data] = [randomBytes(300_000), randomBytes(2 * PART + 300_000)];
      const silent = await stall(first);
      const stream = cloud.createFs().createWriteStream('/large');
      for (let at = 0; at < data.length; at += 100_000) await write(stream, data.subarray(at, at + 100_000));
      expect(fs.readdirSync(folder)).to.deep.equal([]);
      await finished(stream.end());
      expect(digest(await cloud.get('large'))).to.equal(digest(data));
      await Promise.all(silent.map((other) => finished(other.end())));
      expect(digest(await cloud.get('0'))).to.equal(digest(first));
    });

    it('waits for memory where there is no temporary folder, and takes over that of a broken upload', async () => {
      useTemporaryFolder(`${scratchFolder()}/missing`);
      const data = randomBytes(300_000);
      const silent = await stall(data);
      const [gone, waiting] = ['/gone', '/file'].map((path) => cloud.createFs().createWriteStream(path));
      await Promise.all([once(gone, 'ready'), once(waiting, 'ready')]);
      gone.on('error', () => {}).write(data);
      waiting.end(data);
      await nextTurn();
      await new Promise((resolve) => gone.once('close', resolve).destroy());
      expect([waiting.writableLength, await cloud.keys()]).to.deep.equal([data.length, []]);
      silent[0].destroy();
      await finished(waiting);
      expect(digest(await cloud.get('file'))).to.equal(digest(data));
    });
  });
}
