// Installs the real ftp-srv, then runs the tests. Arguments go to mocha, as in `npm run test:ftp-srv -- --grep login`.
import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

function runOrExit(command, args, folder) {
  const cwd = fileURLToPath(new URL(folder, import.meta.url));
  const { status, error } = spawnSync(command, args, { cwd, stdio: 'inherit' });
  if (error) throw error;
  if (status !== 0) process.exit(status ?? 1);
}

runOrExit('npm', ['ci', '--include=dev', '--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund'], '.');
// With --exit, because the real one leaves passive ports open after a refused transfer.
runOrExit(
  'npm',
  ['exec', '--no', '--', 'mocha', '--exit', 'test/ftp-srv/*.test.mjs', ...process.argv.slice(2)],
  '../..',
);
