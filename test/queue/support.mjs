import fs from 'node:fs';
import path from 'node:path';
import { TIMING } from '../../build/queue/host.js';
import { UploadQueue } from '../../build/queue/upload-queue.js';
import { runFileCalls } from '../../build/support/file-calls.js';
import { withSftp } from '../sftp/support/servers.mjs';
import { afterTest } from '../support/clean-up.mjs';
import { scratchFolder, serve, until } from '../support/servers.mjs';

export const never = () => new Promise(() => {});

export function down() {
  throw new Error('The archive is down');
}

/** The names in each of a queue's folders that has any. */
export function contentsOf(folder) {
  const listed = ['tmp', 'waiting', 'failed', 'done', 'work'].map((name) => [
    name,
    fs.readdirSync(path.join(folder, name)).sort(),
  ]);
  return Object.fromEntries(listed.filter(([, names]) => names.length > 0));
}

/** A handler that notes each call in `calls`, with the text of its file, and then does as `act` does. */
export function recording(act) {
  const calls = [];
  const handler = (upload) => {
    calls.push({ ...upload, text: upload.file && fs.readFileSync(upload.file, 'utf8') });
    return act?.(upload);
  };
  return { calls, handler, texts: () => calls.map(({ text }) => text) };
}

/** A queue without a server, whose retries are quick. `base` holds `files` and `queue`. */
export async function openQueue({
  base = scratchFolder({ files: null }),
  handler: act,
  host,
  timing,
  ...options
} = {}) {
  const { calls, handler, texts } = recording(act);
  const logs = [];
  const folder = options.folder ?? path.join(base, 'queue');
  const queue = new UploadQueue(
    { handler, ...options, folder },
    {
      fsync: false,
      needsApproval: false,
      log: (level, message) => logs.push(message),
      run: runFileCalls,
      replace: fs.promises.rename,
      holdName: (name, work) => work().then(() => true),
      ...host,
    },
    { ...TIMING, firstRetry: 1, longestRetry: 20, watch: 5, ...timing },
  );
  afterTest(() => queue.close());
  await queue.start();

  const fileOf = (name) => path.join(base, 'files', name);
  const describe = (name, size, offset) => ({
    path: `/${name}`,
    storagePath: fileOf(name),
    original: fileOf(name),
    username: 'camera',
    remoteAddress: '127.0.0.1',
    protocol: 'ftp',
    size,
    offset,
    bytes: size - offset,
    confirmed: true,
  });
  const prepare = (name, text, more) => {
    fs.rmSync(fileOf(name), { force: true });
    fs.writeFileSync(fileOf(name), text);
    return queue.prepare({ ...describe(name, Buffer.byteLength(text), 0), ...more }, {});
  };
  return {
    queue,
    base,
    folder,
    calls,
    texts,
    logs,
    fileOf,
    prepare,
    store: async (name, text, more) => (await prepare(name, text, more)).commit(),
    async append(name, text) {
      const file = fileOf(name);
      const before = fs.readFileSync(file);
      await queue.unshare(file, before.length, true, `${file}.spare`);
      fs.appendFileSync(file, text);
      await (await queue.prepare(describe(name, before.length + text.length, before.length), {})).commit();
    },
    drained: () => until(() => queue.stats().queueWaiting === 0),
    contents: () => contentsOf(folder),
  };
}

/** A server with a queue and an SFTP listener. `queue` has the queue's options, and the rest are for `start`. */
export async function serveQueue({ queue: { handler: act, ...queue } = {}, start = serve, ...options } = {}) {
  const { calls, handler, texts } = recording(act);
  const folder = queue.folder ?? path.join(scratchFolder(), 'queue');
  const served = await withSftp(await start({ ...options, uploadQueue: { ...queue, folder, handler } }));
  const drained = () => until(() => served.server.stats().queueWaiting === 0);
  return { ...served, folder, calls, texts, drained, contents: () => contentsOf(folder) };
}
