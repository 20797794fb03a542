import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { RawClient } from '../support/raw-client.mjs';
import { scratchFolder, until } from '../support/servers.mjs';
import { startWindowsNode, WINDOWS_NODE, windowsPath } from './wine.mjs';

const MAIN = windowsPath('dist/cli/main.js');
const users = (username) => JSON.stringify([{ username, password: 'secret' }]);

async function ftpd(args, files) {
  const folder = scratchFolder({ 'users of ftpd.json': users('user'), ...files });
  const running = startWindowsNode([MAIN, '--port', '0', '--users', 'users of ftpd.json', ...args], { cwd: folder });
  const port = Number((await running.prints(/curl\.exe .*:(\d+)\/\n/))[1]);
  return { ...running, folder, port, login: async (name) => (await RawClient.connect(port)).login(name) };
}

describe('the command on Windows', () => {
  it('reloads its users without a signal', async () => {
    const server = await ftpd([]);
    fs.writeFileSync(path.join(server.folder, 'users of ftpd.json'), Buffer.from(`\ufeff${users('bob')}`, 'utf16le'));
    await server.prints(/Reloaded: users/);
    const client = await RawClient.connect(server.port);
    expect(await client.codes('USER user', 'PASS secret', 'USER bob', 'PASS secret')).to.deep.equal([
      331, 530, 331, 230,
    ]);
  });

  it('serves its users file in no other case, nor under its short name', async () => {
    const server = await ftpd([], { 'another long name.json': 'public' });
    const listing = ['-p', "child_process.execSync('dir /x', { encoding: 'latin1' })"];
    const { output } = await startWindowsNode(listing, { cwd: server.folder }).exited;
    const shortName = (long) => new RegExp(`(\\S+~\\S+) +${long}`).exec(output)[1];
    const client = await server.login();
    expect(await client.list('NLST')).to.deep.equal(['another long name.json']);
    expect(String((await client.download(`RETR ${shortName('another long')}`)).data)).to.equal('public');
    for (const name of ['USERS OF FTPD.JSON', 'x\\..\\users of ftpd.json', shortName('users of')]) {
      const codes = [(await client.download(`RETR ${name}`)).code, (await client.upload(`STOR ${name}`, '[]')).code];
      expect(codes, name).to.deep.equal([550, 550]);
    }
  });

  it('keeps a self-signed certificate among the local application data', async () => {
    const first = await ftpd(['--tls-self-signed']);
    const { socket } = await (await RawClient.connect(first.port)).authTls();
    const { fingerprint256 } = socket.getPeerCertificate();
    for (const server of [first, await ftpd(['--tls-self-signed'])]) expect(server.output()).to.include(fingerprint256);
    const kept = startWindowsNode(['-p', "fs.readdirSync(process.env.LOCALAPPDATA + '/ftpd').join()"]);
    expect((await kept.exited).output).to.equal('self-signed.pem\n');
  });

  it('runs --on-upload in cmd.exe, which does not read a name as a command', async () => {
    const script = "console.log('got', process.argv[2]); process.exit(process.env.FTPD_UPLOAD_BYTES === '2' ? 0 : 3)";
    const server = await ftpd(['--on-upload', `"${WINDOWS_NODE}" hook.js "%FTPD_UPLOAD_FILE%"`], { 'hook.js': script });
    const client = await server.login();
    expect((await client.upload('STOR a & mkdir b', 'ok')).code).to.equal(226);
    expect((await server.prints(/got (.*)\n/))[1]).to.equal(windowsPath(server.folder, 'a & mkdir b'));
    expect([(await client.upload('STOR c', 'bad')).code, (await client.upload('STOR hook.js', '')).code]).to.deep.equal(
      [451, 550],
    );
    expect(await client.list('NLST')).to.deep.equal(['a & mkdir b', 'c']);
  });

  it('gives 451 when --on-upload takes too long', async () => {
    const flags = ['--on-upload', `"${WINDOWS_NODE}" hook.js`, '--hook-timeout', '1'];
    const server = await ftpd(flags, { 'hook.js': 'setTimeout(() => {}, 120_000)' });
    expect((await (await server.login()).upload('STOR a', '')).code).to.equal(451);
    await server.prints(/longer than the --hook-timeout/);
  });

  it('refuses an --on-upload in which cmd.exe would run a name', async () => {
    const { code, output } = await startWindowsNode([MAIN, '--port', '0', '--on-upload', 'type %FTPD_UPLOAD_FILE%'])
      .exited;
    expect([code, output.includes('in double quotes')]).to.deep.equal([1, true]);
  });

  it('runs its command from a queue, which no client reaches and no second server gets', async () => {
    const flags = ['--queue', 'queue', '--on-upload', 'type "%FTPD_UPLOAD_FILE%" >> seen'];
    const server = await ftpd(flags, { seen: '' });
    const client = await server.login();
    for (const line of ['STOR a', 'APPE a', 'STOR a']) expect((await client.upload(line, line[0])).code).to.equal(226);
    await until(() => fs.readdirSync(path.join(server.folder, 'queue/waiting')).length === 0);
    expect(fs.readFileSync(path.join(server.folder, 'seen'), 'utf8')).to.equal('SSAS');
    expect((await client.download('RETR QUEUE/version')).code).to.equal(550);
    const second = await startWindowsNode([MAIN, '--port', '0', ...flags], { cwd: server.folder }).exited;
    expect(second.output).to.include('another running server');
  });

  it('lets a transfer finish after Ctrl-C', async () => {
    const server = await ftpd([]);
    const client = await server.login();
    const data = await client.begin('STOR a');
    server.child.kill('SIGINT');
    await server.prints(/Stopping/);
    data.end('whole');
    expect([await client.remainingCodes(), (await server.exited).code]).to.deep.equal([[226, 421], 0]);
  });
});
