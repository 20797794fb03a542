// A real S3 server: Ceph's radosgw over one monitor and one OSD, which keeps its objects in memory.
import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { freeRange } from '../../support/servers.mjs';

const STEP_LIMIT_MS = 120_000;
const POLL_MS = 100;
/** The `ceph` command would do this too, but it needs many more Python packages. */
const REGISTER_OSD = `import json, rados, sys
with rados.Rados(conffile=sys.argv[1]) as cluster:
    sys.exit(cluster.mon_command(json.dumps({'prefix': 'osd new', 'uuid': sys.argv[2]}), b'')[0])`;

function configuration({ folder, libraries, fsid, monitor, port }) {
  return `[global]
fsid = ${fsid}
mon host = ${monitor}
public addr = 127.0.0.1
cluster addr = 127.0.0.1
ms bind msgr1 = false
auth cluster required = none
auth service required = none
auth client required = none
auth allow insecure global id reclaim = false
ms mon client mode = crc
run dir = ${folder}/run
crash dir = ${folder}/run
admin socket =
keyring = ${folder}/keyring
log file = ${folder}/$name.log
mon cluster log file = ${folder}/cluster.log
erasure code dir = ${libraries}/ceph/erasure-code
plugin dir = ${libraries}/ceph
osd class dir = ${libraries}/rados-classes
mon data = ${folder}/mon
mon data avail crit = 1
paxos propose interval = 0.01
paxos min wait = 0.01
osd data = ${folder}/osd
osd objectstore = memstore
memstore device bytes = 8589934592
osd pool default size = 1
osd pool default pg num = 1
osd pool default pgp num = 1
osd pool default pg autoscale mode = off
osd crush chooseleaf type = 0
rgw data = ${folder}/rgw
rgw frontends = beast endpoint=127.0.0.1:${port}
rgw thread pool size = 32
rgw enable apis = s3
rgw dns name = localhost
`;
}

/** `root` holds the unpacked packages, and `start` runs a program until the tests end. Resolves to the port. */
export async function startCeph({ root, folder, credentials, start }) {
  const triplet = fs.readdirSync(path.join(root, 'usr/lib')).find((name) => name.endsWith('-linux-gnu'));
  const libraries = path.join(root, 'usr/lib', triplet);
  const env = {
    PATH: `${root}/usr/bin:/usr/bin:${process.env.PATH}`,
    LD_LIBRARY_PATH: [libraries, `${libraries}/ceph`, `${root}/usr/lib`, `${root}/lib/${triplet}`].join(':'),
    PYTHONPATH: `${root}/usr/lib/python3/dist-packages`,
    CEPH_CONF: path.join(folder, 'ceph.conf'),
  };
  const run = (command, ...args) => promisify(execFile)(command, args, { env, timeout: STEP_LIMIT_MS });
  const { pasvPortRangeStart: port } = await freeRange(2);
  const [fsid, osd, monitor] = [randomUUID(), randomUUID(), `v2:127.0.0.1:${port + 1}`];

  for (const name of ['mon', 'osd', 'rgw', 'run']) fs.mkdirSync(path.join(folder, name), { recursive: true });
  fs.writeFileSync(env.CEPH_CONF, configuration({ folder, libraries, fsid, monitor, port }));
  fs.writeFileSync(path.join(folder, 'keyring'), '');

  await run('monmaptool', '--create', '--fsid', fsid, '--addv', 'a', `[${monitor}]`, `${folder}/monmap`);
  await run('ceph-mon', '-i', 'a', '--mkfs', '--monmap', `${folder}/monmap`);
  start('ceph-mon', ['-i', 'a', '-f'], env);
  await run('python3', '-c', REGISTER_OSD, env.CEPH_CONF, osd);
  await run('ceph-osd', '-i', '0', '--mkfs', '--osd-uuid', osd);
  start('ceph-osd', ['-i', '0', '-f'], env);
  const keys = ['--access-key', credentials.accessKeyId, '--secret-key', credentials.secretAccessKey];
  await run('radosgw-admin', 'user', 'create', '--uid', 'test', '--display-name', 'test', ...keys);
  const gateway = start('radosgw', ['-f'], env);

  // It prints nothing when it is ready.
  for (let waited = 0; waited < STEP_LIMIT_MS && gateway.child.exitCode === null; waited += POLL_MS) {
    if ((await fetch(`http://127.0.0.1:${port}/`).catch(() => undefined))?.ok) return port;
    await sleep(POLL_MS);
  }
  throw new Error(`radosgw did not start:\n${gateway.output}`);
}
