// Packs the built library under the name ftp-srv, into the folder that is given or else into the project's.
import { execSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';

const project = path.join(import.meta.dirname, '..');
const readJson = (name) => JSON.parse(fs.readFileSync(path.join(project, name), 'utf8'));
const { version, engines, dependencies } = readJson('package.json');
const destination = process.argv[2] ? path.resolve(process.env.INIT_CWD ?? '', process.argv[2]) : project;
// Package managers remember a tarball by its name, so each release needs its own.
const tarball = path.join(destination, `ftp-srv-on-ftpd-${version}.tgz`);

const stage = fs.mkdtempSync(path.join(os.tmpdir(), 'ftp-srv-'));
try {
  const isNeeded = (source) => !['cli', 'adapters'].includes(path.relative(path.join(project, 'dist'), source));
  fs.cpSync(path.join(project, 'dist'), path.join(stage, 'dist'), { recursive: true, filter: isNeeded });
  fs.cpSync(path.join(project, 'ftp-srv'), stage, { recursive: true });
  fs.cpSync(path.join(project, 'LICENSE'), path.join(stage, 'LICENSE'));
  for (const file of ['index.js', 'index.d.ts'].map((name) => path.join(stage, name))) {
    fs.writeFileSync(file, fs.readFileSync(file, 'utf8').replaceAll("'../dist/", "'./dist/"));
  }

  const code = fs
    .readdirSync(stage, { recursive: true })
    .filter((name) => name.endsWith('.js'))
    .map((name) => fs.readFileSync(path.join(stage, name), 'utf8'))
    .join('\n');
  const isLoaded = ([name]) => code.includes(`require("${name}")`) || code.includes(`require("${name}/`);
  // It names no package called ftpd, since the public registry would give nodeftpd for that.
  const manifest = {
    ...readJson('ftp-srv/package.json'),
    description: `Stands in for ftp-srv, and runs its programs on ftpd ${version}.`,
    engines,
    dependencies: Object.fromEntries(Object.entries(dependencies).filter(isLoaded)),
  };
  fs.writeFileSync(path.join(stage, 'package.json'), JSON.stringify(manifest, null, 2));

  execSync('npm pack --pack-destination=. --loglevel=error', { cwd: stage, stdio: ['ignore', 'ignore', 'inherit'] });
  fs.mkdirSync(destination, { recursive: true });
  fs.copyFileSync(path.join(stage, `${manifest.name}-${manifest.version}.tgz`), tarball);
  console.log(tarball);
} finally {
  fs.rmSync(stage, { recursive: true, force: true });
}
