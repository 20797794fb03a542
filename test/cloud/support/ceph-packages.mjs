// Fetches Debian's Ceph packages and unpacks them into a cache. It installs nothing, and does not need root.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';

const PACKAGES = ['radosgw', 'ceph-mon', 'ceph-osd', 'ceph-base', 'ceph-common', 'python3-rados'];
const TIME_LIMIT_MS = 10 * 60_000;

const run = (command, args) => execFileSync(command, args, { stdio: 'inherit', timeout: TIME_LIMIT_MS });

/** Returns the folder that holds Ceph, and every library that it needs and this machine lacks. */
export function fetchCeph() {
  const cache = path.join(process.env.XDG_CACHE_HOME || path.join(os.homedir(), '.cache'), 'ftpd-tests');
  const root = path.join(cache, 'ceph');
  if (fs.existsSync(root)) return root;

  console.log(`Fetching Ceph into ${root}`);
  fs.mkdirSync(cache, { recursive: true });
  const work = fs.mkdtempSync(path.join(cache, 'fetching-'));
  try {
    for (const folder of ['lists', 'archives']) fs.mkdirSync(path.join(work, folder, 'partial'), { recursive: true });
    // With lists of its own, apt works on a machine that has none, and leaves the machine's alone.
    const apt = [
      `Dir::State::Lists=${work}/lists`,
      `Dir::Cache=${work}`,
      'Debug::NoLocking=true',
      `APT::Sandbox::User=${os.userInfo().username}`,
    ].flatMap((setting) => ['-o', setting]);
    run('apt-get', [...apt, '-qq', 'update']);
    run('apt-get', [
      ...apt,
      '-qq',
      '--download-only',
      '--reinstall',
      '--no-install-recommends',
      'install',
      ...PACKAGES,
    ]);
    for (const name of fs.readdirSync(path.join(work, 'archives')).filter((file) => file.endsWith('.deb'))) {
      run('dpkg', ['-x', path.join(work, 'archives', name), path.join(work, 'root')]);
    }
    fs.renameSync(path.join(work, 'root'), root);
  } catch (cause) {
    throw new Error('Ceph could not be fetched. The cloud tests need Debian 12 and its package mirror.', { cause });
  } finally {
    fs.rmSync(work, { recursive: true, force: true });
  }
  return root;
}
