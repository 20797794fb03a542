import { execFile } from 'node:child_process';
import path from 'node:path';
import { promisify } from 'node:util';

export const IMAGES = { base: 'localhost/base', plain: 'localhost/ftpd', withSdk: 'localhost/ftpd-gcs' };

/** These need no systemd and no overlay file system, and keep all images and volumes in the run's scratch folder. */
export function podmanFlags() {
  const inScratch = (name) => path.join(process.env.CONTAINER_SCRATCH, name);
  return [
    ...['--storage-driver=vfs', '--cgroup-manager=cgroupfs', '--events-backend=none', '--runtime=runc'],
    ...['root', 'runroot', 'tmpdir'].map((name) => `--${name}=${inScratch(name)}`),
  ];
}

/** Podman's own limits are higher than some machines allow. */
export const LIMITS = ['--ulimit=nofile=4096:4096', '--ulimit=nproc=1024:1024'];

/** Resolves to what it printed, and rejects with that if it fails. */
export async function podman(...args) {
  const options = { timeout: 10 * 60_000, maxBuffer: 2 ** 26 };
  const { stdout } = await promisify(execFile)('podman', [...podmanFlags(), ...args], options);
  return stdout.trim();
}
