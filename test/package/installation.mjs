import { execFile } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { promisify } from 'node:util';

export const CHECKOUT = path.resolve(fileURLToPath(new URL('../..', import.meta.url)));
export const QUIETLY = ['--prefer-offline', '--no-audit', '--no-fund'];

/** Runs pnpm or Yarn 1. Yarn has a registry and a cache of its own, and an install inside a clone takes no flags. */
export async function runManager(cwd, cache, manager, ...args) {
  const registry = (await run(cwd, 'npm', 'config', 'get', 'registry')).trim();
  const settings = [`YARN_REGISTRY=${registry}`, `YARN_CACHE_FOLDER=${cache}`, `npm_config_store_dir=${cache}`];
  const version = { yarn: '1.22.22', pnpm: '10.34.10' }[manager];
  return run(
    cwd,
    'env',
    ...settings,
    'npm',
    'exec',
    '--yes',
    '--package',
    `${manager}@${version}`,
    '--',
    manager,
    ...args,
  );
}

/** Resolves to the program's output. NODE_PATH is dropped, so that only what was installed can be loaded. */
export async function run(cwd, command, ...args) {
  const { stdout } = await promisify(execFile)(command, args, { cwd, env: { ...process.env, NODE_PATH: '' } });
  return stdout;
}

/** Each gives what follows `npm install`, and may leave files in `folder`. */
export const sources = {
  async 'a packed tarball'(folder) {
    await run(CHECKOUT, 'npm', 'pack', '--pack-destination', folder);
    const tarball = fs.readdirSync(folder).find((name) => name.endsWith('.tgz'));
    return path.join(folder, tarball);
  },
  async 'a git URL'() {
    const head = await run(CHECKOUT, 'git', 'rev-parse', 'HEAD');
    return `git+${pathToFileURL(CHECKOUT)}#${head.trim()}`;
  },
};

/** Makes `folder` a project that depends on the package, and holds the programs of `consumer/`. */
export async function install(folder, specifier) {
  fs.cpSync(fileURLToPath(new URL('consumer', import.meta.url)), folder, { recursive: true });
  fs.writeFileSync(path.join(folder, 'package.json'), JSON.stringify({ name: 'consumer', private: true }));
  await run(folder, 'npm', 'install', ...QUIETLY, specifier);
}
