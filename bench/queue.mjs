// Starts a server on a long upload queue: the time to its first login, its memory, and the time that draining takes.
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { Ids } from '../build/queue/record.js';
import { runCleanUps } from '../test/support/clean-up.mjs';
import { startNode } from '../test/support/processes.mjs';
import { RawClient } from '../test/support/raw-client.mjs';
import { scratchFolder } from '../test/support/servers.mjs';

/** With `down`, it ends once each entry has had an attempt. */
const SERVER = `
  const [base, mode, count] = process.argv.slice(1);
  let calls = 0;
  const handler = () => {
    calls++;
    if (mode === 'down') throw new Error('down');
  };
  const server = new (require('ftpd').FtpServer)({
    authenticate: () => ({ root: base + '/files' }), logLevel: -1, uploadQueue: { folder: base + '/queue', handler },
  });
  server.start({ port: 0, host: '127.0.0.1' }).then(({ port }) => console.log('port ' + port));
  server.on('ftp:disconnect', () => setInterval(() => {
    if (mode === 'down' ? calls < count : server.stats().queueWaiting > 0) return;
    console.log('peak ' + process.resourceUsage().maxRSS);
    process.exit();
  }, 100));`;

function fill(count) {
  const base = scratchFolder({ files: null, 'queue/version': '1\n', 'queue/waiting': null });
  const ids = new Ids();
  for (let number = 0; number < count; number++) {
    const [id, name] = [ids.next(), `/2026-01-02/camera-7/snapshot-${number}.jpg`];
    const original = path.join(base, 'files', name);
    const record = { id, time: new Date(), path: name, storagePath: original, original, username: 'camera' };
    const more = { remoteAddress: '127.0.0.1', protocol: 'ftp', size: 0, offset: 0, bytes: 0, confirmed: true };
    fs.writeFileSync(path.join(base, `queue/waiting/${id}.json`), JSON.stringify({ ...record, ...more }));
    fs.writeFileSync(path.join(base, `queue/waiting/${id}.data`), '');
  }
  return base;
}

async function run(base, mode, count) {
  const startedAt = performance.now();
  const server = startNode(['-e', SERVER, base, mode, count]);
  const client = await (await RawClient.connect(Number((await server.prints(/port (\d+)\n/))[1]))).login();
  const login = (performance.now() - startedAt) / 1000;
  await once(client.socket.end(), 'close');
  const mib = (await server.prints(/peak (\d+)\n/))[1] / 1024;
  return { login, mib, seconds: (performance.now() - startedAt) / 1000 };
}

try {
  const empty = await run(fill(0), 'up', 0);
  for (const count of process.argv.length > 2 ? process.argv.slice(2).map(Number) : [25_000, 100_000]) {
    const base = fill(count);
    for (const mode of ['down', 'up']) {
      const { login, mib, seconds } = await run(base, mode, count);
      const end = mode === 'up' ? 'drained' : 'all attempted';
      console.log(
        `${count} waiting, handler ${mode}: first login after ${login.toFixed(2)} s,`,
        `${(mib - empty.mib).toFixed(0)} MiB more at the peak, ${end} after ${seconds.toFixed(1)} s`,
      );
    }
    await runCleanUps();
  }
} finally {
  await runCleanUps();
}
