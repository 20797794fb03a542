// sample/ingest as it would be deployed: HAProxy, two replicas, NATS and S3, each on a loopback address.
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { afterTest } from '../../support/clean-up.mjs';
import { RawClient } from '../../support/raw-client.mjs';
import { freeRange, scratchFolder, until } from '../../support/servers.mjs';
import { S3_CREDENTIALS } from './emulators.mjs';
import { Program } from './processes.mjs';
import { openS3 } from './s3.mjs';

const repository = fileURLToPath(new URL('../../..', import.meta.url));
const sample = path.join(repository, 'sample/ingest');
const POLL_MS = 50;
const NATS_LOGIN = { user: 'ingest', pass: 'p@ss,w:rd/%' };
const PROXY = '127.0.0.2';
const REPLICAS = { A: '127.0.0.3', B: '127.0.0.4' };

function start(...args) {
  const program = new Program(...args);
  afterTest(() => program.stop());
  return program;
}

/** The sample's files, with this checkout and the packages of the tests in place of an `npm install`. */
function installSample(accounts) {
  const folder = scratchFolder({ 'accounts.json': JSON.stringify(accounts), node_modules: null });
  for (const name of fs.readdirSync(sample).filter((file) => file.endsWith('.js'))) {
    fs.copyFileSync(path.join(sample, name), path.join(folder, name));
  }
  const links = { ftpd: '.', '@aws-sdk': 'node_modules/@aws-sdk', '@nats-io': 'test/cloud/node_modules/@nats-io' };
  for (const [name, target] of Object.entries(links)) {
    fs.symlinkSync(path.join(repository, target), path.join(folder, 'node_modules', name));
  }
  return folder;
}

async function readMessages(address) {
  const connection = await connect({ servers: address, ...NATS_LOGIN });
  afterTest(() => connection.close());
  const { streams } = await jetstreamManager(connection);
  const { state } = await streams.info('UPLOADS');
  const messages = [];
  for (let seq = 1; seq <= state.last_seq; seq++) {
    const message = await streams.getMessage('UPLOADS', { seq });
    messages.push({ subject: message.subject, brokerId: message.header.get('Nats-Msg-Id'), ...message.json() });
  }
  return messages;
}

export async function deployIngest(accounts, settings) {
  const cloud = await openS3();
  const { user, pass } = NATS_LOGIN;
  const store = scratchFolder();
  const startNats = (port) =>
    start('nats-server', ['--user', user, '--pass', pass, '-js', '-a', '127.0.0.1', '-p', port, '-sd', store]);
  const nats = startNats('-1');
  const [, natsAddress] = await nats.prints(/client connections on (\S+)[^]*Server is ready/);
  const { pasvPortRangeStart: first } = await freeRange(11);
  const [publicPort, replicaPort, healthPort] = [first + 8, first + 9, first + 10];
  const ranges = { A: `${first}-${first + 3}`, B: `${first + 4}-${first + 7}` };

  const folder = installSample(accounts);
  const replicas = {};
  async function startReplica(name) {
    const host = REPLICAS[name];
    const program = start(process.execPath, [path.join(folder, 'server.js')], {
      ACCOUNTS_FILE: path.join(folder, 'accounts.json'),
      AWS_ACCESS_KEY_ID: S3_CREDENTIALS.accessKeyId,
      AWS_SECRET_ACCESS_KEY: S3_CREDENTIALS.secretAccessKey,
      AWS_REGION: 'us-east-1',
      S3_ENDPOINT: cloud.gateway.url,
      S3_BUCKET: cloud.bucket,
      NATS_URL: `nats://${user}:${encodeURIComponent(pass)}@${natsAddress}`,
      QUEUE_FOLDER: path.join(folder, name),
      HOST: host,
      PORT: replicaPort,
      HEALTH_PORT: healthPort,
      PASV_RANGE: ranges[name],
      TRUSTED_PROXIES: '127.0.0.1',
      ...settings,
    });
    await program.prints(/Ready on/);
    const health = async () => (await fetch(`http://${host}:${healthPort}/healthz`)).status;
    replicas[name] = Object.assign(program, { health });
  }
  for (const name of Object.keys(REPLICAS)) await startReplica(name);

  const haproxy = start('haproxy', ['-db', '-f', path.join(sample, 'haproxy.cfg')], {
    PUBLIC_ADDRESS: PROXY,
    PUBLIC_PORT: publicPort,
    REPLICA_PORT: replicaPort,
    HEALTH_PORT: healthPort,
    REPLICA_A: REPLICAS.A,
    REPLICA_B: REPLICAS.B,
    PASV_RANGE_A: ranges.A,
    PASV_RANGE_B: ranges.B,
  });
  const dial = (localAddress) => RawClient.connect(publicPort, { host: PROXY, localAddress });
  // HAProxy prints nothing when it is ready.
  await until(async () => {
    if (haproxy.child.exitCode !== null) throw new Error(`HAProxy did not start:\n${haproxy.output}`);
    await sleep(POLL_MS);
    return (await dial('127.0.1.250').catch(() => undefined))?.greeting.code === 220;
  });

  const replicaOf = (passivePort) => (passivePort < first + 4 ? 'A' : 'B');
  const isPublished = (name) => fs.readdirSync(path.join(folder, name, 'waiting')).length === 0;
  return {
    cloud,
    nats,
    replicas,
    dial,
    replicaOf,
    startReplica,
    restartNats: () => startNats(natsAddress.split(':')[1]).prints(/Server is ready/),
    /** Waits until both queues are empty. */
    async messages() {
      while (!Object.keys(REPLICAS).every(isPublished)) await sleep(POLL_MS);
      return readMessages(natsAddress);
    },
  };
}
