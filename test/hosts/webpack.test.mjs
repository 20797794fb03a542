// webpack follows `require('ssh2')` whether or not the program serves SFTP, and cannot read that package's add-on.
import fs from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { expect } from 'chai';
import webpack from 'webpack';
import { keyPair } from '../sftp/support/keys.mjs';
import { connectSsh, RawSftp } from '../sftp/support/client.mjs';
import { PROJECT, startNode } from '../support/processes.mjs';
import { scratchFolder } from '../support/servers.mjs';

const ADD_ON = 'node_modules/ssh2/lib/protocol/crypto/build/Release/sshcrypto.node';
const FTP_PROGRAM = "require('./visit')(require('ftpd')).then(console.log);";
const SFTP_PROGRAM = `
  new (require('ftpd').FtpServer)({ authenticate: () => ({ root: process.argv[2] }) })
    .start({ port: 0, host: '127.0.0.1', protocol: 'sftp', hostKeys: [${JSON.stringify(keyPair().private)}] })
    .then(({ port }) => console.log('port ' + port));`;

/** The line of webpack's configuration that a page of the manual gives. */
function remedyIn(page) {
  const [, line] = /`(externals: .*?)`/.exec(fs.readFileSync(path.join(PROJECT, 'docs', page), 'utf8'));
  return new Function(`return { ${line} };`)();
}

function makeProject(program, { isCompiled }) {
  const project = scratchFolder({
    'entry.js': program,
    'visit.js': fs.readFileSync(path.join(PROJECT, 'test/hosts/programs/visit.cjs')),
    // The start of a compiled file is enough for webpack, and ssh2 does without an add-on that it cannot load.
    ...(isCompiled && { [ADD_ON]: Buffer.from('\x7fELF\x02\x01\x01\0') }),
  });
  const copy = (from, to, filter) =>
    fs.cpSync(path.join(PROJECT, from), path.join(project, to), { recursive: true, filter });
  for (const name of ['package.json', 'dist']) copy(name, `node_modules/ftpd/${name}`);
  const { packages } = JSON.parse(fs.readFileSync(path.join(PROJECT, 'package-lock.json'), 'utf8'));
  const needed = Object.keys(packages).filter((name) => name && !packages[name].dev);
  const ssh2 = ['ssh2', 'asn1', 'bcrypt-pbkdf', 'safer-buffer', 'tweetnacl'].map((name) => `node_modules/${name}`);
  for (const name of [...needed, ...ssh2]) copy(name, name, (file) => !file.endsWith('.node'));
  return project;
}

async function bundle(project, folder, settings) {
  const config = { context: project, entry: './entry.js', target: 'node', mode: 'none', output: { path: folder } };
  const stats = await promisify(webpack)({ ...config, ...settings });
  return { file: path.join(folder, 'main.js'), failed: stats.toJson().errors.map(({ moduleName }) => moduleName) };
}

async function expectSftp({ file, failed }) {
  expect(failed).to.deep.equal([]);
  const [, port] = await startNode([file, scratchFolder({ a: 'hello' })]).prints(/port (\d+)\n/);
  const client = await RawSftp.over(await connectSsh(Number(port)));
  expect(await client.text('a')).to.equal('hello');
}

describe('a program that webpack 5 bundles', function () {
  this.timeout(120_000);

  it('serves SFTP from the bundle alone, if ssh2 is not compiled', async () => {
    await expectSftp(await bundle(makeProject(SFTP_PROGRAM, { isCompiled: false }), scratchFolder()));
  });

  it("needs the manual's line beside a compiled ssh2, and then serves FTP where no ssh2 is installed", async () => {
    const project = makeProject(FTP_PROGRAM, { isCompiled: true });
    expect((await bundle(project, scratchFolder())).failed).to.deep.equal([`./${ADD_ON}`]);
    expect(remedyIn('migration.md')).to.deep.equal(remedyIn('troubleshooting.md'));
    const { file, failed } = await bundle(project, scratchFolder(), remedyIn('migration.md'));
    expect(failed).to.deep.equal([]);
    expect((await startNode([file]).exited).stdout).to.include('The visit went well');
  });

  it('serves SFTP with that line and the installed ssh2', async () => {
    const project = makeProject(SFTP_PROGRAM, { isCompiled: true });
    await expectSftp(await bundle(project, path.join(project, 'out'), remedyIn('troubleshooting.md')));
  });
});
