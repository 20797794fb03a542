// Swaps ftp-srv for this package in a project that has the real one installed, with the command of the migration page.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { expect } from 'chai';
import { startNode } from '../support/processes.mjs';
import { RawClient } from '../support/raw-client.mjs';
import { CHECKOUT, run, sources } from './installation.mjs';

const FILES = {
  '.npmrc': 'audit=false\nfund=false\nprefer-offline=true\nignore-scripts=true\n',
  'package.json': '{ "name": "program", "private": true }',
  // An older version, so that npm gives this dependency a copy of its own.
  'library/package.json': '{ "name": "library", "version": "1.0.0", "dependencies": { "ftp-srv": "4.3.4" } }',
  'library/index.js': "module.exports = require('ftp-srv');",
  'imports.mjs': `
    import { createRequire } from 'node:module';
    import Default, { FtpSrv, FileSystem, ftpErrors } from 'ftp-srv';
    import * as everything from 'ftp-srv';
    import DeepFileSystem from 'ftp-srv/src/fs.js';
    import deepErrors, { GeneralError } from 'ftp-srv/src/errors.js';
    const require = createRequire(import.meta.url);
    const count = (...values) => new Set(values).size;
    console.log(JSON.stringify([
      count(require('ftpd/ftp-srv'), require('ftp-srv'), require('library'), Default, FtpSrv, everything.FtpSrv),
      count(FileSystem, DeepFileSystem, require('ftp-srv/src/fs'), require('ftp-srv/src/fs.js')),
      count(ftpErrors.GeneralError, GeneralError, deepErrors.GeneralError, require('ftp-srv/src/errors').GeneralError),
    ]));`,
  'server.js': `
    const server = new (require('library'))({ url: 'ftp://127.0.0.1:0' });
    server.on('login', (login, resolve) => resolve({ root: __dirname }));
    server.listen().then(() => console.log('port ' + server.server.address().port));`,
  'typed.ts': "import { FtpSrv } from 'ftp-srv'; new FtpSrv({ url: 'ftp://127.0.0.1:21', atomicUploads: true });",
};

describe('a project that swaps ftp-srv for this package', function () {
  this.timeout(300_000);
  let project;
  const distinctClasses = async () => JSON.parse(await run(project, process.execPath, 'imports.mjs'));

  before(async () => {
    project = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'ftpd-swap-')));
    fs.mkdirSync(path.join(project, 'library'));
    for (const [name, text] of Object.entries(FILES)) fs.writeFileSync(path.join(project, name), text);
    await run(project, 'npm', 'pack', './library');
    const library = path.join(project, 'library-1.0.0.tgz');
    await run(project, 'npm', 'install', 'ftp-srv@4.6.3', library);
    expect(fs.existsSync(path.join(project, 'node_modules/library/node_modules/ftp-srv'))).to.equal(true);

    const page = fs.readFileSync(path.join(CHECKOUT, 'docs/ftp-srv.md'), 'utf8');
    const tarball = await sources['a packed tarball'](fs.mkdtempSync(path.join(project, 'packed-')));
    await run(project, 'sh', '-c', /```sh\n(.*?)```/s.exec(page)[1].replace(/\S+\.tgz/, tarball));
  });

  after(() => fs.rmSync(project, { recursive: true, force: true }));

  it('gets our classes from every kind of import, also inside a dependency', async () => {
    expect(await distinctClasses()).to.deep.equal([1, 1, 1]);
    expect(fs.readFileSync(path.join(project, 'package-lock.json'), 'utf8')).not.to.include('bunyan');
  });

  it('serves files', async () => {
    const [, port] = await startNode(['server.js'], { cwd: project }).prints(/port (\d+)\n/);
    const client = await (await RawClient.connect(Number(port))).login();
    expect((await client.upload('STOR uploaded', 'data')).code).to.equal(226);
    expect(fs.readFileSync(path.join(project, 'uploaded'), 'utf8')).to.equal('data');
  });

  it('gets our types', async () => {
    const compiler = path.join(CHECKOUT, 'node_modules/typescript/bin/tsc');
    const types = ['--typeRoots', path.join(CHECKOUT, 'node_modules/@types'), '--types', 'node'];
    const flags = ['--noEmit', '--strict', '--module', 'node16', ...types];
    expect(await run(project, process.execPath, compiler, ...flags, 'typed.ts')).to.equal('');
  });

  it('stays swapped after npm ci, and after an install with no lock file', async () => {
    await run(project, 'npm', 'ci');
    expect(await distinctClasses()).to.deep.equal([1, 1, 1]);
    for (const name of ['node_modules', 'package-lock.json']) fs.rmSync(path.join(project, name), { recursive: true });
    await run(project, 'npm', 'install');
    expect(await distinctClasses()).to.deep.equal([1, 1, 1]);
  });
});
