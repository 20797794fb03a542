// Fetches Ceph and the emulators if need be, then runs the tests. Arguments go to mocha, such as: --grep Azure
// With no arguments, or with --gcs-9 as the first, Google's tests run with version 9 of its SDK too, on Node 24.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { fetchCeph } from './support/ceph-packages.mjs';

const TIME_LIMIT_MS = 30 * 60_000;
const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'];
/** All but the slow measurement of memory, in which the SDK has no part. */
const GOOGLE_TESTS = '^(?!.*400 MiB).*(GCS|Cloud Storage|gs://)';
const here = path.dirname(fileURLToPath(import.meta.url));
const repository = path.join(here, '../..');

function install() {
  const lock = fs.readFileSync(path.join(here, 'package-lock.json'));
  const installedLock = path.join(here, 'node_modules/.installed-lock');
  if (fs.existsSync(installedLock) && lock.equals(fs.readFileSync(installedLock))) return;
  const args = ['ci', '--ignore-scripts', '--no-audit', '--no-fund', '--loglevel=error'];
  const { status } = spawnSync('npm', args, { cwd: here, stdio: 'inherit', timeout: TIME_LIMIT_MS });
  if (status !== 0) throw new Error('The emulators could not be installed');
  fs.writeFileSync(installedLock, lock);
}

async function runMocha(node, mochaArgs, env) {
  const scratch = fs.mkdtempSync(path.join(os.tmpdir(), 'ftpd-cloud-'));
  const args = ['--require', './test/cloud/support/emulators.mjs', '--timeout', '60000', 'test/cloud/*.test.mjs'];
  // In a process group of its own, so that one signal ends every server that the tests have started.
  const mocha = spawn(node, ['node_modules/mocha/bin/mocha.js', ...args, ...mochaArgs], {
    cwd: repository,
    stdio: ['ignore', 'inherit', 'inherit'],
    detached: true,
    env: {
      PATH: `${process.env.PATH}${path.delimiter}/usr/sbin`,
      // Nothing else is inherited, so no credentials, profile or proxy of the developer's can reach an SDK.
      HOME: scratch,
      TMPDIR: scratch,
      CEPH_ROOT: cephRoot,
      METADATA_SERVER_DETECTION: 'none',
      AWS_EC2_METADATA_DISABLED: 'true',
      AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: 'true',
      ...env,
    },
  });

  function endGroup() {
    try {
      process.kill(-mocha.pid, 'SIGKILL');
    } catch (error) {
      if (error.code !== 'ESRCH') throw error;
    }
  }

  for (const signal of SIGNALS) process.on(signal, endGroup);
  const timer = setTimeout(() => {
    console.error('The cloud tests ran out of time');
    endGroup();
  }, TIME_LIMIT_MS);

  const [status] = await once(mocha, 'exit');
  endGroup();
  clearTimeout(timer);
  for (const signal of SIGNALS) process.off(signal, endGroup);
  fs.rmSync(scratch, { recursive: true, force: true, maxRetries: 3 });
  if (status !== 0) process.exit(status ?? 1);
}

install();
const cephRoot = fetchCeph();
const given = process.argv.slice(2);
const isOnlyGcs9 = given[0] === '--gcs-9';
if (!isOnlyGcs9) await runMocha(process.execPath, given);
if (isOnlyGcs9 || given.length === 0) {
  const node24 = path.join(here, `node_modules/node-linux-${process.arch}/bin/node`);
  const env = { NODE_OPTIONS: `--require ${JSON.stringify(path.join(here, 'support/gcs-9.cjs'))}` };
  await runMocha(node24, given.length > 1 ? given.slice(1) : ['--grep', GOOGLE_TESTS], env);
}
