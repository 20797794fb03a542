// Runs the tests that drive a server on Node for Windows, in Wine. Arguments go to mocha.
import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

// --force, because npm otherwise refuses a package for another system.
const install = ['ci', '--force', '--include=dev', '--ignore-scripts', '--no-bin-links', '--loglevel=error'];
const steps = [
  ['.', [...install, '--prefer-offline', '--no-audit', '--no-fund']],
  [
    '../..',
    [
      'exec',
      '--no',
      '--',
      'mocha',
      '--require',
      'test/windows/wine.mjs',
      '--timeout',
      '60000',
      'test/windows/*.test.mjs',
      ...process.argv.slice(2),
    ],
  ],
];
for (const [folder, args] of steps) {
  const { status } = spawnSync('npm', args, { cwd: fileURLToPath(new URL(folder, import.meta.url)), stdio: 'inherit' });
  if (status !== 0) process.exit(status ?? 1);
}
