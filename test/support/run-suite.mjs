import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

export function runOrExit(command, args, folderUrl) {
  const { status, error } = spawnSync(command, args, { cwd: fileURLToPath(folderUrl), stdio: 'inherit' });
  if (error) throw error;
  if (status !== 0) process.exit(status ?? 1);
}

/** Installs the packages of a suite that has its own, then runs its tests. The program's arguments go to mocha. */
export function installAndRun(suite) {
  const install = ['ci', '--include=dev', '--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund'];
  runOrExit('npm', install, new URL(`../${suite}/`, import.meta.url));
  const mocha = ['exec', '--no', '--', 'mocha', `test/${suite}/*.test.mjs`, ...process.argv.slice(2)];
  runOrExit('npm', mocha, new URL('../..', import.meta.url));
}
