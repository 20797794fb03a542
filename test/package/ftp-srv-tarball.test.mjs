// Installs the tarball that is named ftp-srv over the real one, as the migration page says, in each kind of project.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { expect } from 'chai';
import { startNode } from '../support/processes.mjs';
import { RawClient } from '../support/raw-client.mjs';
import { CHECKOUT, run, runManager } from './installation.mjs';

const PAGE = fs.readFileSync(path.join(CHECKOUT, 'docs/ftp-srv.md'), 'utf8');
const REAL = { 'ftp-srv': '4.6.3' };
const PROGRAMS = {
  'imports.mjs': `
    import { createRequire } from 'node:module';
    import Default, { FtpSrv, FileSystem, ftpErrors } from 'ftp-srv';
    import DeepFileSystem from 'ftp-srv/src/fs.js';
    const require = createRequire(import.meta.url);
    const { GeneralError } = require('ftp-srv/src/errors');
    console.log(Default === FtpSrv, FtpSrv === require('ftp-srv'), FileSystem === DeepFileSystem, GeneralError === ftpErrors.GeneralError);`,
  // These options load each of the package's dependencies.
  'server.js': `
    const server = new (require('ftp-srv'))({ url: 'ftp://127.0.0.1:0', deniedPaths: ['*.exe'], encoding: 'gbk' });
    server.on('login', (login, resolve) => resolve({ root: __dirname }));
    server.listen().then(() => console.log('port ' + server.server.address().port));`,
  'typed.ts': "import { FtpSrv } from 'ftp-srv'; new FtpSrv({ url: 'ftp://127.0.0.1:21', atomicUploads: true });",
};

describe('the tarball that is named ftp-srv', function () {
  this.timeout(300_000);
  let scratch, tarball, library;

  function write(folder, files) {
    for (const [name, contents] of Object.entries(files)) {
      fs.mkdirSync(path.dirname(path.join(folder, name)), { recursive: true });
      fs.writeFileSync(path.join(folder, name), typeof contents === 'string' ? contents : JSON.stringify(contents));
    }
  }

  const manifestOf = (folder) => JSON.parse(fs.readFileSync(path.join(folder, 'package.json'), 'utf8'));
  const manage = (folder, manager, ...args) =>
    manager === 'npm' ? run(folder, 'npm', ...args) : runManager(folder, path.join(scratch, 'cache'), manager, ...args);
  /** The page's one-line check. */
  const isSwapped = async (folder) => (await run(folder, 'sh', '-c', /^node -p .*/m.exec(PAGE)[0])).includes('ftpd');

  /** A project that has the real ftp-srv installed, and the tarball beside its package.json. */
  async function projectWith(manager, manifest, files) {
    const folder = fs.mkdtempSync(path.join(scratch, 'project-'));
    const npmrc = 'audit=false\nfund=false\nprefer-offline=true\nignore-scripts=true\n';
    write(folder, { '.npmrc': npmrc, '.yarnrc': 'ignore-scripts true\n', ...files });
    write(folder, { 'package.json': { name: 'program', private: true, ...manifest } });
    fs.copyFileSync(path.join(scratch, tarball), path.join(folder, tarball));
    await manage(folder, manager, 'install');
    return folder;
  }

  async function expectToServe(folder) {
    write(folder, PROGRAMS);
    expect(await isSwapped(folder)).to.equal(true);
    expect(await run(folder, process.execPath, 'imports.mjs')).to.equal('true true true true\n');
    const [, port] = await startNode(['server.js'], { cwd: folder, env: { NODE_PATH: '' } }).prints(/port (\d+)\n/);
    const client = await (await RawClient.connect(Number(port))).login();
    expect([(await client.upload('STOR a', 'data')).code, await client.code('MKD a.exe')]).to.deep.equal([226, 550]);
    expect(await client.list('NLST')).to.include('a');
  }

  before(async () => {
    scratch = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'ftpd-swap-')));
    tarball = path.basename((await run(CHECKOUT, process.execPath, 'scripts/pack-ftp-srv.mjs', scratch)).trim());
    // An older version, so that this dependency gets a copy of its own.
    const manifest = { name: 'library', version: '1.0.0', dependencies: { 'ftp-srv': '4.3.4' } };
    write(scratch, { 'library/package.json': manifest, 'library/index.js': "module.exports = require('ftp-srv');" });
    await run(scratch, 'npm', 'pack', './library');
    library = `file:${path.join(scratch, 'library-1.0.0.tgz')}`;
  });

  after(() => fs.rmSync(scratch, { recursive: true, force: true }));

  for (const kind of ['dependencies', 'devDependencies', 'optionalDependencies']) {
    it(`replaces one of npm's ${kind}, and stays one of them`, async () => {
      const project = await projectWith('npm', { [kind]: REAL });
      expect(await isSwapped(project)).to.equal(false);
      await run(project, 'npm', 'install', `./${tarball}`);
      expect(manifestOf(project)).to.deep.equal({
        name: 'program',
        private: true,
        [kind]: { 'ftp-srv': `file:${tarball}` },
      });
      expect(fs.readdirSync(path.join(project, 'node_modules')))
        .to.include('ftp-srv')
        .but.not.include('ftpd')
        .and.not.include('bunyan');
      await run(project, 'npm', 'ci');
      await expectToServe(project);
    });
  }

  it("replaces the dependency of a package in npm's workspace, and brings the types", async () => {
    const files = { 'packages/app/package.json': { name: 'app', version: '1.0.0', dependencies: REAL } };
    const project = await projectWith('npm', { workspaces: ['packages/*'] }, files);
    const app = path.join(project, 'packages/app');
    await run(project, 'npm', 'install', `./${tarball}`, '-w', 'app');
    await run(project, 'npm', 'ci');
    await expectToServe(app);
    const compiler = path.join(CHECKOUT, 'node_modules/typescript/bin/tsc');
    const types = ['--typeRoots', path.join(CHECKOUT, 'node_modules/@types'), '--types', 'node'];
    const flags = ['--noEmit', '--strict', '--module', 'node16', ...types];
    expect(await run(app, process.execPath, compiler, ...flags, 'typed.ts')).to.equal('');
  });

  for (const [manager, row] of Object.entries({ npm: 'npm', pnpm: 'pnpm', yarn: 'Yarn 1' })) {
    it(`is installed by ${row}, and reaches a dependency by the page's override`, async () => {
      const project = await projectWith(manager, { dependencies: { ...REAL, library } });
      await manage(project, manager, 'add', `./${tarball}`);
      await expectToServe(project);

      const [, override] = new RegExp(`^\\| ${row} +\\| \`(.*)\``, 'm').exec(PAGE);
      const added = JSON.parse(`{${override.replace(/ftp-srv-on-\S+\.tgz/, tarball)}}`);
      write(project, { 'package.json': { ...manifestOf(project), ...added } });
      const script = "require('library').FtpConnection?.name";
      await manage(project, manager, 'add', `./${tarball}`);
      expect(await run(project, process.execPath, '-p', script)).to.equal('FtpConnection\n');
      fs.rmSync(path.join(project, 'node_modules'), { recursive: true });
      await manage(project, manager, ...(manager === 'npm' ? ['ci'] : ['install', '--frozen-lockfile']));
      expect(await run(project, process.execPath, '-p', script)).to.equal('FtpConnection\n');
    });
  }
});
