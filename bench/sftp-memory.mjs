// How much memory SFTP clients that make no progress add to the server, and whether another is served meanwhile.
//   npm run build && node bench/sftp-memory.mjs [name of a load]
// The server is a process of its own. The figure is its peak resident size less its resident size before the load.
// Needs Linux.
import { fork } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import os from 'node:os';
import path from 'node:path';
import { Writable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import ssh2 from 'ssh2';
import { keyPair } from '../test/sftp/support/keys.mjs';

const MIB = 2 ** 20;
const LIMIT_MIB = 250;
const TIME_LIMIT_MS = 5 * 60_000;
const PIECE = Buffer.alloc(32 * 1024);
const ignore = () => {};

/** A user's name chooses the storage. */
async function runServer(root) {
  const { FtpServer } = await import('ftpd');
  const storages = {
    disk: undefined,
    streaming: { ...fs },
    stuck: { ...fs, createWriteStream: () => new Writable({ write: ignore }) },
  };
  const server = new FtpServer({ authenticate: ({ username }) => ({ root, fs: storages[username] }), logLevel: -1 });
  // Not maxRSS, which starts at the size of the parent.
  const peak = () => /VmHWM:\s*(\d+)/.exec(fs.readFileSync('/proc/self/status', 'utf8'))[1] * 1024;
  process.on('message', () => process.send({ now: process.memoryUsage.rss(), peak: peak() }));
  process.on('disconnect', () => process.exit());
  process.send(await server.start({ port: 0, host: '127.0.0.1', protocol: 'sftp', hostKeys: [keyPair().private] }));
}

async function connect(port, username) {
  const socket = net.connect({ port, host: '127.0.0.1', noDelay: true });
  const ssh = new ssh2.Client().on('error', ignore).connect({ sock: socket, username, password: 'bench' });
  await once(ssh, 'ready');
  const sftp = (await promisify(ssh.sftp).call(ssh)).on('error', ignore);
  return { socket, ssh, sftp, call: (method, ...args) => promisify(sftp[method]).apply(sftp, args) };
}

/** Keeps 8 MiB in flight, until `bytes` are sent or a write fails. */
function write({ call }, handle, start, bytes) {
  let next = start;
  const lane = async () => {
    while (next < start + bytes)
      await call('write', handle, PIECE, 0, PIECE.length, (next += PIECE.length) - PIECE.length);
  };
  for (let count = 0; count < 256; count++) lane().catch(ignore);
}

function read({ sftp }, handle) {
  const target = Buffer.alloc(PIECE.length);
  for (let index = 0; index < 1000; index++) sftp.read(handle, target, 0, target.length, index * target.length, ignore);
}

/** Each has the number of clients, their storage, their file's flag, and what they do with the open file. */
const LOADS = {
  'stuck-uploads': [100, 'stuck', 'w', (client, handle) => write(client, handle, 0, 8 * MIB)],
  'not-reading': [
    100,
    'disk',
    'r',
    (client, handle) => {
      client.socket.pause();
      read(client, handle);
    },
  ],
  'not-reading-wide': [
    100,
    'disk',
    'r',
    (client, handle) => {
      // As PuTTY does, so that only the socket holds the server back.
      client.ssh._protocol.channelWindowAdjust(client.sftp.outgoing.id, 2 ** 30);
      client.socket.pause();
      read(client, handle);
    },
  ],
  gaps: [50, 'streaming', 'w', (client, handle) => write(client, handle, 1, 15 * MIB)],
};

/** Uploads out of order, downloads, and gives the seconds that both took. */
async function visit(port, root) {
  const [original, copy] = ['original', 'copy'].map((name) => path.join(root, name));
  const started = performance.now();
  const { call, socket } = await connect(port, 'streaming');
  await call('fastPut', original, 'visit');
  await call('fastGet', 'visit', copy);
  socket.destroy();
  if (!fs.readFileSync(copy).equals(fs.readFileSync(original))) throw new Error('The copy differs');
  return (performance.now() - started) / 1000;
}

async function measure(name, root) {
  const [count, storage, flag, act] = LOADS[name];
  const server = fork(new URL(import.meta.url), ['--serve', root], { timeout: TIME_LIMIT_MS });
  const receive = async () => (await once(server, 'message'))[0];
  const memory = () => server.send('memory') && receive();
  const clients = [];
  try {
    const { port } = await receive();
    const before = await memory();
    const alone = await visit(port, root);
    while (clients.length < count) clients.push(await connect(port, storage));
    const open = ({ call }, index) => call('open', flag === 'r' ? 'original' : `upload-${index}`, flag);
    (await Promise.all(clients.map(open))).forEach((handle, index) => act(clients[index], handle));
    const activity = async () => (await memory()).peak + clients.reduce((sum, { socket }) => sum + socket.bytesRead, 0);
    for (let last; last !== (last = await activity());) await sleep(2000);
    const beside = await visit(port, root);
    const added = ((await memory()).peak - before.now) / MIB;
    const times = `${beside.toFixed(2)} s, and ${alone.toFixed(2)} s alone`;
    console.log(`${name}: ${count} clients add ${added.toFixed(0)} MiB. Another moves 32 MiB each way in ${times}.`);
    if (added >= LIMIT_MIB) process.exitCode = 1;
  } finally {
    for (const { socket } of clients) socket.destroy();
    server.kill();
  }
}

const [first, second] = process.argv.slice(2);
if (first === '--serve') {
  await runServer(second);
} else {
  if (first && !Object.hasOwn(LOADS, first)) throw new Error(`The loads are ${Object.keys(LOADS).join(', ')}`);
  const root = fs.mkdtempSync(path.join(os.tmpdir(), 'ftpd-bench-'));
  process.once('exit', () => fs.rmSync(root, { recursive: true }));
  fs.writeFileSync(path.join(root, 'original'), randomBytes(32 * MIB));
  for (const name of first ? [first] : Object.keys(LOADS)) await measure(name, root);
}
