// Builds the package when it is packed or installed from git.
import { execSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';

const project = fs.realpathSync(path.join(import.meta.dirname, '..'));

function installLocked(cwd, selection) {
  const here = '--global=false --location=project --prefix=.';
  execSync(`npm ci ${here} ${selection} --ignore-scripts --no-audit --no-fund`, { cwd, stdio: 'inherit' });
}

/**
 * `npm install -g git+…` hands its -g down to the install that should fetch the build's tools. That one fetches
 * nothing, and replaces the package's new folder, dependencies and all, with a link to this temporary clone.
 */
function restoreGlobalFolder() {
  const folder = path.join(execSync('npm root --global', { encoding: 'utf8' }).trim(), 'ftpd');
  if (!fs.existsSync(folder) || fs.realpathSync(folder) !== project) return;
  fs.unlinkSync(folder);
  fs.mkdirSync(folder);
  for (const name of ['package.json', 'package-lock.json'])
    fs.cpSync(path.join(project, name), path.join(folder, name));
  installLocked(folder, '--include=prod --omit=dev --omit=peer');
  fs.rmSync(path.join(folder, 'package-lock.json'));
}

const isGlobal = process.env.npm_config_global === 'true' || process.env.npm_config_location === 'global';
if (isGlobal && !fs.existsSync(path.join(project, 'node_modules'))) {
  installLocked(project, '--include=dev');
  if (path.basename(project).startsWith('git-clone')) restoreGlobalFolder();
}

await import('./build.mjs');
