// Holds 5,000 logins while 200 clients make 50,000 checksummed transfers, one in ten cut off:
// broken, or left unconfirmed.
// Needs about 6,000 file descriptors in each of two processes, and all of 127.0.0.0/8 on loopback, as Linux has.
import assert from 'node:assert/strict';
import { createHash, randomBytes, randomInt } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { certificate } from '../test/support/certificates.mjs';
import { runCleanUps } from '../test/support/clean-up.mjs';
import { closed, RawClient } from '../test/support/raw-client.mjs';
import { scratchFolder } from '../test/support/servers.mjs';
import { startMeasuredServer } from './measured-server.mjs';

const [IDLE, CLIENTS, TRANSFERS] = [5000, 200, 50_000];
const TIME_LIMIT_MS = 15 * 60_000;
/** Compiled code and inline caches grow a little past the warm-up. One object kept for each transfer would not fit. */
const HEAP_TOLERANCE = 1.5 * 2 ** 20;

const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');
const noise = randomBytes(4 << 20);
// Larger than the kernel's buffers, so that a download of it is still running when it is cut.
const root = scratchFolder({ huge: Buffer.alloc(32 << 20) });
const server = await startMeasuredServer(root, { tlsOptions: await certificate() });
const done = { uploads: 0, downloads: 0, cut: 0, unconfirmed: 0 };
/** The checksums of uploads whose client has left without its answer, by name. */
const unconfirmed = new Map();
let cutCount = 0;
setTimeout(() => assert.fail('The soak ran out of time'), TIME_LIMIT_MS).unref();

/** Every fifth client uses TLS. */
async function login(number) {
  const client = await RawClient.connect(server.port, { localAddress: `127.0.1.${1 + (number % 250)}` });
  return (number % 5 === 0 ? await client.authTls() : client).login();
}

/** Resolves to whether the control connection has survived. */
async function cutOff(client, name) {
  const isUpload = randomInt(2) === 0;
  const file = `${name}-cut-${cutCount++}`;
  const data = await client.begin(isUpload ? `STOR ${file}` : 'RETR huge');
  const sent = noise.subarray(0, 1 + randomInt(100_000));
  if (isUpload) await new Promise((resolve) => data.write(sent, resolve));
  const way = randomInt(isUpload ? 4 : 3);
  done[way === 3 ? 'unconfirmed' : 'cut']++;
  if (way === 0 || way === 3) {
    client.raw.resetAndDestroy();
    if (way === 3) data.end();
    else if (isUpload) data.raw.resetAndDestroy();
    await closed(data);
    if (way === 3) unconfirmed.set(file, sha256(sent));
    return false;
  }
  if (way === 1) client.write('ABOR');
  else data.raw.resetAndDestroy();
  assert.match((await client.reply()).text, /^42[56] /, 'a cut transfer');
  if (way === 1) assert.equal((await client.reply()).code, 226, 'ABOR');
  data.destroy();
  return true;
}

async function work(number, transfers) {
  const name = `file-${number}`;
  let client = await login(number);
  let stored;
  for (let round = 0; round < transfers; round++) {
    if (round % 10 === 9) {
      if (!(await cutOff(client, name))) client = await login(number);
    } else if (stored) {
      const { code, data } = await client.download(`RETR ${name}`);
      assert.deepEqual([code, sha256(data)], [226, stored], 'a download');
      done.downloads++;
      stored = undefined;
    } else {
      const start = randomInt(1 << 20);
      const bytes = noise.subarray(start, start + randomInt(round % 50 === 0 ? 3 << 20 : 100_000));
      stored = sha256(bytes);
      assert.equal((await client.upload(`STOR ${name}`, bytes)).code, 226, 'an upload');
      assert.equal(sha256(fs.readFileSync(path.join(root, name))), stored, 'a stored file');
      done.uploads++;
    }
  }
  await client.must('QUIT', 221);
}

/**
 * The server remembers who has written the last 10,000 names. Its heap grows by design until it has that many, and once
 * more when the maps that hold them double to make room for forgotten ones. So this sends twice as many.
 */
async function fillHistory(_, number) {
  const client = await login(number * 5 + 1);
  for (let count = 0; count < 1000; count++)
    assert.equal((await client.upload(`STOR fill-${number}-${count}`, Buffer.from('.'))).code, 226, 'an upload');
  done.uploads += 1000;
  await client.must('QUIT', 221);
}

/** Resolves to what the server holds once everybody has gone. */
async function run(idleCount, transfers) {
  const idle = [];
  while (idle.length < idleCount)
    idle.push(...(await Promise.all(Array.from({ length: 50 }, (_, number) => login(number)))));
  await Promise.all(Array.from({ length: CLIENTS }, (_, number) => work(number, transfers / CLIENTS)));
  for (const client of idle) await client.must('QUIT', 221);
  while ((await server.ask('stats')).activeConnections > 0) await sleep(100);
  // Abandoned ports leave quarantine.
  await sleep(2000);
  return server.ask('held');
}

try {
  await Promise.all(Array.from({ length: 20 }, fillHistory));
  const before = await run(500, 10_000);
  const warmUp = { ...done };
  const startedAt = performance.now();
  const after = await run(IDLE, TRANSFERS);
  const stats = await server.ask('stats');
  const megabytes = ({ heap }) => (heap / 2 ** 20).toFixed(1);
  console.log(
    `${Object.entries(done)
      .map(([name, count]) => `${count - warmUp[name]} ${name}`)
      .join(', ')} in ${((performance.now() - startedAt) / 1000).toFixed(0)} s`,
  );
  console.log(
    `descriptors ${before.descriptors} -> ${after.descriptors}, heap ${megabytes(before)} -> ${megabytes(after)} MiB`,
  );
  assert.deepEqual(
    [stats.uploads, stats.downloads],
    [done.uploads + done.unconfirmed, done.downloads],
    "the server's count of successes",
  );
  for (const [file, sum] of unconfirmed)
    assert.equal(sha256(fs.readFileSync(path.join(root, file))), sum, 'an unconfirmed file');
  assert.equal(after.descriptors, before.descriptors, 'descriptors');
  assert.ok(after.heap - before.heap < HEAP_TOLERANCE, 'heap');
  console.log('No wrong byte, no false 226, no lost upload, nothing left behind');
} finally {
  server.stop();
  await runCleanUps();
}
