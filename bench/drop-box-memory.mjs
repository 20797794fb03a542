// How much memory 30 clients of a drop box or an inbox add to the server, and how long another client waits meanwhile.
//   npm run build && node bench/drop-box-memory.mjs
// The figure is the server's peak resident size less its resident size before the load.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Client } from 'basic-ftp';
import { startMeasuredServer } from './measured-server.mjs';

const CLIENTS = 30;
const FILES = 200_000;
const LIMITS = { mib: 100, milliseconds: 250 };

const LOADS = {
  'list a drop box of 200,000 files': [{ permissions: 'drop-box' }, (client) => client.list()],
  'enter 2,000 levels of an inbox': [{ inbox: true }, (client) => client.send(`CWD ${'/a'.repeat(2000)}`)],
};

async function logIn(port) {
  const client = new Client(120_000);
  await client.access({ host: '127.0.0.1', port, user: 'bench', password: 'bench' });
  return client;
}

async function measure(name, [options, act], root) {
  const { port, ask, stop } = await startMeasuredServer(root, options);
  const [other, ...clients] = await Promise.all(Array.from({ length: CLIENTS + 1 }, () => logIn(port)));
  const before = await ask('memory');
  const started = performance.now();
  let [longestWait, isRunning] = [0, true];
  const load = Promise.all(clients.map(act)).finally(() => (isRunning = false));
  do {
    const askedAt = performance.now();
    await other.sendIgnoringError('SIZE missing');
    longestWait = Math.max(longestWait, performance.now() - askedAt);
    await sleep(20);
  } while (isRunning);
  await load;
  const seconds = ((performance.now() - started) / 1000).toFixed(1);
  const added = ((await ask('memory')).peak - before.now) / 2 ** 20;
  console.log(
    `${CLIENTS} clients ${name}: ${seconds} s, ${added.toFixed(0)} MiB, SIZE waits ${longestWait.toFixed(0)} ms`,
  );
  if (added >= LIMITS.mib || longestWait >= LIMITS.milliseconds) process.exitCode = 1;
  for (const client of [other, ...clients]) client.close();
  stop();
}

const root = fs.mkdtempSync(path.join(os.tmpdir(), 'ftpd-bench-'));
process.once('exit', () => fs.rmSync(root, { recursive: true }));
for (let index = 0; index < FILES; index++) fs.writeFileSync(path.join(root, `camera-picture-${index}.jpg`), '');
for (const [name, load] of Object.entries(LOADS)) await measure(name, load, root);
