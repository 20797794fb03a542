// Builds sample/container with podman, as root, and tests it. Arguments go to mocha.
// BASE_IMAGE names a base image to pull. Without it, one is made of this machine's programs.
import { execFileSync, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { packBaseImage } from './base-image.mjs';
import { IMAGES, LIMITS, podman } from './podman.mjs';

/** The status by which .ci/run knows that nothing could be tested. */
const SKIPPED = 77;

process.chdir(path.join(import.meta.dirname, '../..'));
process.env.PATH += ':/usr/sbin';
if (process.getuid?.() !== 0) throw new Error('The container tests need Linux and root');
execFileSync('podman', ['--version']);
const scratch = (process.env.CONTAINER_SCRATCH = fs.mkdtempSync(path.join(os.tmpdir(), 'ftpd-container-')));
// The container's user must be able to reach its root file system.
fs.chmodSync(scratch, 0o755);

/** Lends the build this machine's npm registry and cache. A mount leaves only an empty file in an image. */
function npmMounts() {
  const setting = (name) => execFileSync('npm', ['config', 'get', name], { encoding: 'utf8' }).trim();
  const certificates = [setting('cafile'), process.env.NODE_EXTRA_CA_CERTS].find((file) => fs.existsSync(file ?? ''));
  const lines = [`registry=${setting('registry')}`, 'prefer-offline=true', 'audit=false', 'update-notifier=false'];
  if (certificates) lines.push('cafile=/root/ca.pem');
  fs.writeFileSync(path.join(scratch, 'npmrc'), lines.join('\n'));
  return [
    `--volume=${path.join(scratch, 'npmrc')}:/root/.npmrc:ro`,
    `--volume=${setting('cache')}:/root/.npm`,
    ...(certificates ? [`--volume=${certificates}:/root/ca.pem:ro`] : []),
  ];
}

async function main() {
  const archive = packBaseImage(scratch);
  try {
    await podman('import', '--change', 'ENV PATH=/usr/local/bin:/usr/bin:/bin', archive, IMAGES.base);
    await podman('run', '--rm', '--network=host', ...LIMITS, IMAGES.base, 'true');
  } catch (error) {
    console.log(`SKIPPED the container tests, because podman cannot start any container here: ${error.stderr.trim()}`);
    return SKIPPED;
  }

  const base = process.env.BASE_IMAGE ?? IMAGES.base;
  console.log(`Building on ${process.env.BASE_IMAGE ?? `an image of Node ${process.version} and BusyBox`}`);
  // Without --format=docker, podman drops the health check.
  const build = [
    'build',
    '--format=docker',
    '--isolation=chroot',
    '--layers=false',
    `--build-arg=BASE=${base}`,
    ...npmMounts(),
  ];
  const source = ['--file=sample/container/Dockerfile', '.'];
  await Promise.all([
    podman(...build, `--tag=${IMAGES.plain}`, ...source),
    podman(...build, `--tag=${IMAGES.withSdk}`, '--build-arg=SDK=@google-cloud/storage', ...source),
  ]);

  // In a network of its own, the compose file's ports are free, and podman's bridge and rules vanish afterwards.
  const mocha = [process.execPath, 'node_modules/mocha/bin/mocha.js', '--timeout=90000', 'test/container/*.test.mjs'];
  const args = ['--net', 'sh', '-c', 'ip link set lo up && exec "$@"', 'sh', ...mocha, ...process.argv.slice(2)];
  return spawnSync('unshare', args, { stdio: 'inherit' }).status ?? 1;
}

// Ctrl-C ends podman and mocha, and this process stays to remove the images.
process.on('SIGINT', () => {});
try {
  process.exitCode = await main();
} finally {
  await podman('rm', '--all', '--force', '--time=0').catch(() => {});
  fs.rmSync(scratch, { recursive: true, force: true });
}
