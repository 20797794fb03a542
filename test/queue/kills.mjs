// Kills a server again and again under uploads that reuse names, and then compares what its handler got with what was sent.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connectSsh, RawSftp } from '../sftp/support/client.mjs';
import { keyPair } from '../sftp/support/keys.mjs';
import { startNode } from '../support/processes.mjs';
import { RawClient } from '../support/raw-client.mjs';
import { scratchFolder } from '../support/servers.mjs';
import { contentsOf } from './support.mjs';

const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');
/** A log's first bytes, which are always the same. */
const logText = (name, length) => createHash('shake128', { outputLength: length }).update(name).digest();

function seeded(seed) {
  let count = 0;
  return (below) => createHash('sha256').update(`${seed} ${count++}`).digest().readUInt32BE() % below;
}

/** Each method of these clients that writes resolves to whether the server has acknowledged it. */
async function ftpClient(port) {
  const client = await (await RawClient.connect(port)).login();
  const succeeds = async (reply) => [226, 250].includes((await reply).code);
  return {
    store: (name, data) => succeeds(client.upload(`STOR ${name}`, data)),
    append: (name, data) => succeeds(client.upload(`APPE ${name}`, data)),
    rename: async (from, to) => (await client.code(`RNFR ${from}`)) === 350 && succeeds(client.send(`RNTO ${to}`)),
    remove: (name) => client.send(`DELE ${name}`),
    size: async (name) => Number(/^213 (\d+)/.exec((await client.send(`SIZE ${name}`)).text)?.[1] ?? 0),
  };
}

async function sftpClient(port) {
  const client = await RawSftp.over(await connectSsh(port));
  return {
    store: async (name, data) => (await client.upload(name, data)) === 'OK',
    append: async (name, data, start) => (await client.upload(name, data, 'WRITE CREAT APPEND', start)) === 'OK',
    rename: async (from, to) => (await client.replace(from, to)) === 'OK',
    remove: (name) => client.send('REMOVE', name),
    size: async (name) => Number((await client.send('STAT', name)).size ?? 0),
  };
}

/** Resolves to some counts. `seed` decides what is sent, and after how many replies each kill comes. */
export async function killRepeatedly(kills, seed) {
  const base = scratchFolder({ files: null, taken: null, key: keyPair().private, journal: '' });
  const startServer = (round) => startNode(['test/queue/killed-server.cjs', base, round]);
  const sent = new Set();
  const acknowledged = [];

  /** Sends one file, or one more piece of this client's log. */
  async function act(client, number, round, random) {
    const kind = random(8);
    if (kind === 0) return client.remove(`snap-${random(3)}.jpg`).then(() => false);
    const isLog = kind < 4;
    const name = isLog ? `${number}-${Math.floor(round / 20)}.log` : `snap-${random(3)}.jpg`;
    const start = isLog ? await client.size(name) : 0;
    const whole = isLog
      ? logText(name, start + 1 + random(2000))
      : logText(String(random(2 ** 32)), 9 + random(150_000));
    const version = { name: `/${name}`, size: whole.length, sum: sha256(whole), isLog };
    sent.add(`${version.name} ${version.sum}`);
    let isDone;
    if (isLog) isDone = await client.append(name, whole.subarray(start), start);
    else if (kind < 7) isDone = await client.store(name, whole);
    else isDone = (await client.store(`${number}.part`, whole)) && (await client.rename(`${number}.part`, name));
    if (isDone) acknowledged.push(version);
    return isDone;
  }

  for (let round = 0; round < kills; round++) {
    const random = seeded(`${seed} ${round}`);
    const server = startServer(round);
    const [, ftp, sftp] = (await server.prints(/ports (\d+) (\d+)\n/)).map(Number);
    const clients = await Promise.all([ftpClient(ftp), ftpClient(ftp), sftpClient(sftp), sftpClient(sftp)]);
    let repliesLeft = 1 + random(30);
    const kill = () => server.child.kill('SIGKILL');
    const work = async (client, number) => {
      const own = seeded(`${seed} ${round} ${number}`);
      try {
        while (!server.child.killed) {
          if ((await act(client, number, round, own)) && --repliesLeft === 0) sleep(random(4)).then(kill);
        }
      } catch (error) {
        if (!server.child.killed) throw error;
      }
    };
    await Promise.all(clients.map(work));
    assert.equal((await server.exited).stderr, '');
  }
  assert.equal((await startServer('last').exited).code, 0);
  return compare(base, sent, acknowledged);
}

function compare(base, sent, acknowledged) {
  // A kill may have cut a line short.
  const lines = fs.readFileSync(path.join(base, 'journal'), 'utf8').split('\n');
  const calls = lines.filter((line) => line.endsWith('}')).map((line) => JSON.parse(line));
  const byId = new Map();
  for (const call of calls) {
    const { id, name, sum, attempt, taken } = call;
    assert.ok(sent.has(`${name} ${sum}`), `The handler got bytes that nobody sent: ${JSON.stringify(call)}`);
    if (taken) assert.equal(sha256(fs.readFileSync(taken)), sum, `${taken} has changed since the handler took it`);
    const earlier = byId.get(id) ?? { sum, attempt: 0 };
    assert.ok(earlier.sum === sum && earlier.attempt < attempt, `${id} came again with other bytes or an old attempt`);
    byId.set(id, call);
  }
  const handled = calls.filter(({ fails }) => !fails);
  const sums = new Set(handled.map(({ name, sum }) => `${name} ${sum}`));
  for (const version of acknowledged) {
    const covers = ({ name, offset, size }) => name === version.name && offset < version.size && size >= version.size;
    const hasArrived = version.isLog ? handled.some(covers) : sums.has(`${version.name} ${version.sum}`);
    assert.ok(hasArrived, `The handler never got ${JSON.stringify(version)}`);
  }

  const { failed = [], ...others } = contentsOf(path.join(base, 'queue'));
  assert.deepEqual(others, {});
  const reasons = failed.filter((name) => name.endsWith('.reason'));
  for (const name of reasons)
    assert.match(fs.readFileSync(path.join(base, 'queue/failed', name), 'utf8'), /afterUpload/);
  const repeated = handled.length - new Set(handled.map(({ id }) => id)).size;
  return { acknowledged: acknowledged.length, handled: handled.length, repeated, unanswered: reasons.length };
}
