// The packed package, inside programs that replace globals, load modules in their own way or bundle them.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { expect } from 'chai';
import { PROJECT, start, startNode } from '../support/processes.mjs';

const TOOLS = path.join(PROJECT, 'test/hosts/node_modules');
const WENT_WELL = 'The visit went well';

async function succeeds(running) {
  const { code, stdout, stderr } = await running.exited;
  expect(code, stdout + stderr).to.equal(0);
  return stdout + stderr;
}

describe('the package', function () {
  this.timeout(180_000);
  let project, tarball;

  function run(files, ...args) {
    for (const [name, text] of Object.entries(files)) fs.writeFileSync(path.join(project, name), text);
    return succeeds(startNode(args, { cwd: project, env: { NO_COLOR: '1', FORCE_COLOR: '0' } }));
  }

  before(async () => {
    project = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'ftpd-hosts-')));
    fs.writeFileSync(path.join(project, 'package.json'), '{ "name": "host", "private": true }');
    fs.copyFileSync(path.join(PROJECT, 'test/hosts/programs/visit.cjs'), path.join(project, 'visit.js'));
    await succeeds(start('npm', ['pack', '--ignore-scripts', '--pack-destination', project]));
    tarball = path.join(
      project,
      fs.readdirSync(project).find((name) => name.endsWith('.tgz')),
    );
    await succeeds(start('npm', ['install', '--prefer-offline', '--no-audit', '--no-fund', tarball], { cwd: project }));
  });

  after(() => fs.rmSync(project, { recursive: true, force: true }));

  it('works when the global Promise is Bluebird, set before or after it loads', async () => {
    const replace = `global.Promise = require(${JSON.stringify(path.join(TOOLS, 'bluebird'))});`;
    const load = "const ftpd = require('ftpd');";
    for (const opening of [replace + load, load + replace]) {
      expect(await run({}, '-e', `${opening} require('./visit')(ftpd).then(console.log)`)).to.include(WENT_WELL);
    }
  });

  const JEST_TEST = `
    test('a visit', () => {
      const ftpd = require('ftpd');
      FAKE;
      return require('./visit')(ftpd).then((result) => expect(result).toBe('${WENT_WELL}'));
    }, 60000);`;

  for (const [how, fake, fakeTimers] of [
    ['after it loads', 'jest.useFakeTimers()', {}],
    ['from the start', '', { enableGlobally: true }],
    ['in the legacy way', '', { enableGlobally: true, legacyFakeTimers: true }],
  ]) {
    it(`works in Jest, with timers faked ${how}`, async () => {
      const config = JSON.stringify({ rootDir: project, testMatch: ['**/jest.test.js'], transform: {}, fakeTimers });
      const files = { 'jest.test.js': JEST_TEST.replace('FAKE', fake) };
      expect(await run(files, path.join(TOOLS, 'jest/bin/jest.js'), '-i', '--config', config)).to.include('1 passed');
    });
  }

  for (const [testEnvironment, fake] of [
    ['node', ''],
    ['jsdom', ''],
    ['node', 'jest.useFakeTimers()'],
  ]) {
    it(`works in Jest 20, in its ${testEnvironment} environment${fake && ', with fake timers'}`, async () => {
      const config = JSON.stringify({
        rootDir: project,
        testMatch: ['**/jest.test.js'],
        transform: {},
        testEnvironment,
      });
      const files = { 'jest.test.js': `jasmine.DEFAULT_TIMEOUT_INTERVAL = 60000; ${JEST_TEST.replace('FAKE', fake)}` };
      expect(await run(files, path.join(TOOLS, 'jest-20/bin/jest.js'), '-i', '--config', config)).to.include(
        '1 passed',
      );
    });
  }

  it('works in Vitest, with timers faked before or after it loads', async () => {
    const test = (opening) => `
      ${opening}
      test('a visit', async () => expect(await (await import('./visit.js')).default(ftpd)).toBe('${WENT_WELL}'), 60000);`;
    const [fake, load] = ['vi.useFakeTimers();', "const ftpd = await import('ftpd');"];
    const files = { 'before.spec.mjs': test(fake + load), 'after.spec.mjs': test(load + fake) };
    expect(await run(files, path.join(TOOLS, 'vitest/vitest.mjs'), 'run', '--globals', '.spec.mjs')).to.match(
      /Tests +2 passed/,
    );
  });

  it('works in an ES module that esbuild has bundled, with no banner', async () => {
    const asModule = fs
      .readFileSync(path.join(project, 'visit.js'), 'utf8')
      .replace(/const (\w+) = require\('(\w+)'\)/g, "import $1 from '$2'")
      .replace('module.exports =', 'const visit =');
    const program = `import * as ftpd from 'ftpd'; ${asModule}; console.log(await visit(ftpd, { encoding: 'gbk' }));`;
    fs.writeFileSync(path.join(project, 'entry.mjs'), program);
    const outfile = path.join(fs.mkdtempSync(`${project}-bundle-`), 'bundle.mjs');
    const { build } = await import('esbuild');
    const entryPoints = [path.join(project, 'entry.mjs')];
    await build({ entryPoints, outfile, bundle: true, format: 'esm', platform: 'node', logLevel: 'silent' });
    const output = await succeeds(startNode([outfile])).finally(() =>
      fs.rmSync(path.dirname(outfile), { recursive: true }),
    );
    expect(output).to.include(WENT_WELL);
  });

  it('satisfies publint and Are the Types Wrong', async () => {
    expect(await run({}, path.join(TOOLS, 'publint/src/cli.js'), 'run', tarball, '--strict')).to.include('All good');
    expect(await run({}, path.join(TOOLS, '@arethetypeswrong/cli/dist/index.js'), tarball)).to.include(
      'No problems found',
    );
  });

  it('holds only code that can be loaded, with each module once', () => {
    const root = path.join(project, 'node_modules/ftpd');
    const { exports, bin } = JSON.parse(fs.readFileSync(path.join(root, 'package.json'), 'utf8'));
    const shipped = fs
      .readdirSync(path.join(root, 'dist'), { recursive: true })
      .filter((name) => name.endsWith('.js'))
      .map((name) => path.join(root, 'dist', name));
    const entries = [...Object.values(exports), bin.ftpd].flatMap((entry) =>
      typeof entry === 'string' ? entry : Object.values(entry),
    );
    const reached = new Set([
      ...entries.map((entry) => path.join(root, entry)),
      ...shipped.filter((file) => file.endsWith('.worker.js')),
    ]);
    for (const file of reached) {
      for (const [, name] of fs.readFileSync(file, 'utf8').matchAll(/require\(["'](\.[^"']+\.js)["']\)/g)) {
        reached.add(path.resolve(path.dirname(file), name));
      }
    }
    expect(shipped.filter((file) => !reached.has(file))).to.deep.equal([]);
    const modules = shipped.flatMap((file) => fs.readFileSync(file, 'utf8').match(/^\/\/ src\/.*/gm) ?? []);
    expect([modules.length > 100, new Set(modules).size]).to.deep.equal([true, modules.length]);
  });
});
