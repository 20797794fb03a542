// Looks for what grows faster than the job: event-loop delay, memory, listing time and load time.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { certificate } from '../test/support/certificates.mjs';
import { runCleanUps } from '../test/support/clean-up.mjs';
import { PROJECT } from '../test/support/processes.mjs';
import { closed, RawClient } from '../test/support/raw-client.mjs';
import { scratchFolder } from '../test/support/servers.mjs';
import { startMeasuredServer } from './measured-server.mjs';

const MIB = 2 ** 20;
const GIB = 2 ** 30;
const root = scratchFolder();
const tlsOptions = await certificate();

async function expectSuccess(client) {
  const { code, text } = await client.reply();
  if (code !== 226) throw new Error(text);
}

async function receive(client, line) {
  await closed(await client.begin(line));
  await expectSuccess(client);
}

async function send(client, size) {
  const data = await client.begin('STOR file');
  const chunk = Buffer.alloc(MIB, 'data');
  for (let sent = 0; sent < size; sent += chunk.length) if (!data.write(chunk)) await once(data, 'drain');
  data.end();
  await expectSuccess(client);
}

/** Each job gets a fresh server, because peak memory cannot be reset. */
async function measure(name, job, { isSecure = false } = {}) {
  const server = await startMeasuredServer(root, { tlsOptions });
  const login = async () => {
    const client = await RawClient.connect(server.port);
    return (isSecure ? await client.authTls() : client).login();
  };
  const client = await login();
  const before = await server.ask('memory');
  await server.ask('watchLoop');
  const startedAt = performance.now();
  await job(client, login);
  const seconds = (performance.now() - startedAt) / 1000;
  const { p99, max } = await server.ask('loop');
  const added = ((await server.ask('memory')).peak - before.now) / MIB;
  server.stop();
  console.log(
    name.padEnd(32) +
      [seconds.toFixed(2), p99.toFixed(1), max.toFixed(1), added.toFixed(0)].map((cell) => cell.padStart(12)).join(''),
  );
}

async function readSlowly(_, login) {
  const downloads = [];
  for (let count = 0; count < 200; count++) downloads.push(await (await login()).begin('RETR file'));
  for (let round = 0; round < 50; round++) {
    for (const data of downloads) data.read();
    await sleep(100);
  }
}

try {
  console.log(''.padEnd(32) + ['seconds', 'p99 ms', 'max ms', 'MiB added'].map((cell) => cell.padStart(12)).join(''));
  for (const gibibytes of [10, 1]) {
    await measure(`upload ${gibibytes} GiB`, (client) => send(client, gibibytes * GIB));
    await measure(`download ${gibibytes} GiB`, (client) => receive(client, 'RETR file'));
    if (gibibytes > 1) fs.rmSync(path.join(root, 'file'));
  }
  await measure('upload 1 GiB, TLS', (client) => send(client, GIB), { isSecure: true });
  await measure('download 1 GiB, TLS', (client) => receive(client, 'RETR file'), { isSecure: true });
  await measure('200 slow downloads', readSlowly);
  await measure('200 slow downloads, TLS', readSlowly, { isSecure: true });
  for (const count of [20_000, 200_000]) {
    fs.mkdirSync(path.join(root, `${count}`));
    for (let index = 0; index < count; index++)
      fs.writeFileSync(path.join(root, `${count}/scan-${(index * 7919) % count}.jpg`), '');
    await measure(`list ${count} entries`, (client) => receive(client, `LIST ${count}`));
  }

  const script = "const start = performance.now(); require('ftpd'); performance.now() - start";
  const times = Array.from({ length: 11 }, () =>
    Number(execFileSync(process.execPath, ['-p', script], { cwd: PROJECT })),
  );
  console.log(`require('ftpd'): ${times.sort((a, b) => a - b)[5].toFixed(1)} ms, median of 11`);
} finally {
  await runCleanUps();
}
