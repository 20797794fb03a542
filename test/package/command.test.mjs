import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { expect } from 'chai';
import { start } from '../support/processes.mjs';
import { scratchFolder } from '../support/servers.mjs';
import { CHECKOUT, QUIETLY, run, runManager, sources } from './installation.mjs';

async function installGlobally(folder, source) {
  await run(
    folder,
    'npm',
    'install',
    '--global',
    '--prefix',
    folder,
    ...QUIETLY,
    await sources[source](folder),
    'ssh2',
  );
  return path.join(folder, 'bin');
}

/** Each resolves to the folder that holds the command. */
const INSTALLERS = {
  'npm install -g, from a packed tarball': (folder) => installGlobally(folder, 'a packed tarball'),
  'npm install -g, from a git URL': (folder) => installGlobally(folder, 'a git URL'),
  async 'Yarn 1, from a git URL'(folder) {
    fs.writeFileSync(path.join(folder, 'package.json'), JSON.stringify({ name: 'consumer', private: true }));
    const args = ['--non-interactive', '--silent', 'add', await sources['a git URL'](), 'ssh2'];
    await runManager(folder, path.join(folder, 'cache'), 'yarn', ...args);
    return path.join(folder, 'node_modules/.bin');
  },
};

describe("the README's line for the command", function () {
  this.timeout(600_000);
  // Not a scratch folder, because removing Yarn's cache takes longer than a test's clean-up may.
  let workspace;
  before(() => (workspace = fs.mkdtempSync(path.join(os.tmpdir(), 'ftpd-command-'))));
  after(() => fs.rmSync(workspace, { recursive: true, force: true }));

  for (const [name, install] of Object.entries(INSTALLERS)) {
    it(`takes an upload over FTP, FTPS and SFTP and runs its hook for each, after ${name}`, async () => {
      const [line] = /^ftpd .*--sftp-port.*$/m.exec(fs.readFileSync(path.join(CHECKOUT, 'README.md'), 'utf8'));
      const bin = await install(fs.mkdtempSync(path.join(workspace, 'folder-')));
      const [inbox, home] = [scratchFolder(), scratchFolder({ picture: randomBytes(300_000) })];
      // Only the ports are changed, to free ones.
      const server = start('sh', ['-c', `exec ${line.replace(/--sftp-port \d+/, '--sftp-port 0')}`], {
        cwd: inbox,
        env: { PATH: `${bin}:${process.env.PATH}`, NODE_PATH: '', FTPD_PORT: '0', XDG_STATE_HOME: home },
      });
      const [, login, ftpUrl] = await server.prints(/curl .*--user (\S+) (\S+)\n/);
      const [sftpUrl] = await server.prints(/sftp:\/\/\S+/);

      const curl = ['--disable', '--silent', '--show-error', '--noproxy', '*', '--insecure', '--user', login];
      const WAYS = { ftp: [`${ftpUrl}ftp`], ftps: ['--ssl-reqd', `${ftpUrl}ftps`], sftp: [`${sftpUrl}sftp`] };
      for (const [file, args] of Object.entries(WAYS)) {
        await run(home, 'curl', ...curl, '--upload-file', 'picture', ...args);
        expect(fs.readFileSync(path.join(inbox, file)).equals(fs.readFileSync(path.join(home, 'picture')))).to.equal(
          true,
        );
        await server.prints(new RegExp(`Got ${inbox}/${file}\\n`));
      }
      expect(fs.readdirSync(inbox).sort()).to.deep.equal(Object.keys(WAYS));
    });
  }
});
