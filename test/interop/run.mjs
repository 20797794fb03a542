// Installs the npm clients, then runs the tests. Arguments go to mocha, as in `npm run test:interop -- --grep lftp`.
import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

function runOrExit(command, args, folder) {
  const cwd = fileURLToPath(new URL(folder, import.meta.url));
  const { status, error } = spawnSync(command, args, { cwd, stdio: 'inherit' });
  if (error) throw error;
  if (status !== 0) process.exit(status ?? 1);
}

runOrExit('npm', ['ci', '--include=dev', '--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund'], '.');
runOrExit('npm', ['exec', '--no', '--', 'mocha', 'test/interop/*.test.mjs', ...process.argv.slice(2)], '../..');
