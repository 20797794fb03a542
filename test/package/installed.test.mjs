import { fork } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { expect } from 'chai';
import { certificate } from '../support/certificates.mjs';
import { afterTest } from '../support/clean-up.mjs';
import { clients } from './clients.mjs';
import { CHECKOUT, install, run, sources } from './installation.mjs';

const SIZE = 100 * 1024 * 1024;
const { version } = JSON.parse(fs.readFileSync(path.join(CHECKOUT, 'package.json'), 'utf8'));

async function startServer(project, root, options) {
  const child = fork('server.cjs', { cwd: project, execArgv: [] });
  const exit = once(child, 'exit');
  afterTest(() => {
    child.kill();
    return exit;
  });
  child.send({ root, options });
  const earlyExit = exit.then(([status]) => Promise.reject(new Error(`The server exited with ${status}`)));
  const [port] = await Promise.race([once(child, 'message'), earlyExit]);
  return port;
}

describe('the installed package', function () {
  this.timeout(300_000);
  let workspace, original, originalFile, key, cert, caFile;
  const newFolder = () => fs.mkdtempSync(path.join(workspace, 'folder-'));

  before(async () => {
    workspace = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'ftpd-package-')));
    ({ key, cert } = await certificate());
    caFile = path.join(workspace, 'ca.pem');
    fs.writeFileSync(caFile, cert);
    original = randomBytes(SIZE);
    originalFile = path.join(workspace, 'original.bin');
    fs.writeFileSync(originalFile, original);
  });

  after(() => fs.rmSync(workspace, { recursive: true, force: true }));

  for (const [source, specifierIn] of Object.entries(sources)) {
    describe(`from ${source}`, () => {
      let project;

      before(async () => {
        project = newFolder();
        await install(project, await specifierIn(project));
      });

      it('gives one FtpServer to require and to every kind of import', async () => {
        expect(JSON.parse(await run(project, process.execPath, 'imports.mjs'))).to.deep.equal({
          file: path.join(project, 'node_modules/ftpd/dist/index.js'),
          type: 'function',
          sameAsRequired: ['default', 'named', 'namespace'],
        });
      });

      it('has a command that prints its version', async () => {
        expect(await run(project, path.join(project, 'node_modules/.bin/ftpd'), '--version')).to.equal(`${version}\n`);
      });

      it('names memfs when ftpd/memory is loaded without it', async () => {
        const program = "try { require('ftpd/memory') } catch (error) { console.log(error.message) }";
        expect(await run(project, process.execPath, '--eval', program)).to.include('npm install memfs');
      });

      for (const [name, connect] of Object.entries(clients)) {
        for (const isSecure of [false, true]) {
          it(`lets ${name} upload, list and download 100 MB over ${isSecure ? 'FTPS' : 'FTP'}`, async () => {
            const [root, local] = [newFolder(), newFolder()];
            for (const folder of [root, local]) afterTest(() => fs.rmSync(folder, { recursive: true }));
            const options = isSecure ? { tlsOptions: { key, cert }, tlsOnly: true, requireDataTls: true } : {};
            const port = await startServer(project, root, options);
            const client = await connect({ port, tls: isSecure && { ca: cert, caFile } });
            const holdsOriginal = (folder) => fs.readFileSync(path.join(folder, 'large.bin')).equals(original);

            await client.upload(originalFile, 'large.bin');
            expect(holdsOriginal(root), 'the upload is intact').to.equal(true);
            expect(await client.list()).to.deep.equal([{ name: 'large.bin', size: SIZE }]);
            await client.download('large.bin', path.join(local, 'large.bin'));
            expect(holdsOriginal(local), 'the download is intact').to.equal(true);
          });
        }
      }
    });
  }
});
