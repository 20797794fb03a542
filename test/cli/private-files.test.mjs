import { spawn } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { certificate } from '../support/certificates.mjs';
import { afterTest } from '../support/clean-up.mjs';
import { itOnPosix } from '../support/platform.mjs';
import { RawClient } from '../support/raw-client.mjs';
import { scratchFolder } from '../support/servers.mjs';
import { ftpd, MAIN } from './support.mjs';

const USERS = JSON.stringify([{ username: 'user', password: 'secret' }]);

/** Every way to learn or change what is in a file. */
async function expectOutOfReach(client, name) {
  await client.upload('STOR spare', 'x');
  const codes = {
    RETR: (await client.download(`RETR ${name}`)).code,
    STOR: (await client.upload(`STOR ${name}`, '[]')).code,
    APPE: (await client.upload(`APPE ${name}`, '[]')).code,
    RNTO: (await client.codes('RNFR spare', `RNTO ${name}`))[1],
  };
  for (const verb of ['SIZE', 'HASH', 'XMD5', 'DELE', 'RNFR', 'MFMT 20200102030405']) {
    codes[verb] = await client.code(`${verb} ${name}`);
  }
  expect(
    Object.entries(codes).filter(([, code]) => code !== 550),
    name,
  ).to.deep.equal([]);
}

describe("the command's own files", () => {
  it('are hidden and out of reach in the served folder, and it says so', async () => {
    const { key, cert } = await certificate();
    const own = { 'users.json': USERS, 'key.pem': key, 'tls/[c]{e,r}t.pem': cert, 'config.json': '{}', 'hook.js': '' };
    const flags = ['--users', 'users.json', '--tls-key', 'key.pem', '--tls-cert', 'tls/[c]{e,r}t.pem', '--anonymous'];
    const hook = `"${process.execPath}" --no-warnings hook.js public.txt`;
    const server = await ftpd([...flags, '--config', 'config.json', '--on-upload', hook], {
      files: { ...own, 'public.txt': 'hello', 'tls/users.json': 'another file' },
    });
    const anybody = await server.attempt('anonymous', '');
    expect(await anybody.list('NLST')).to.deep.equal(['public.txt', 'tls']);
    await anybody.must('CWD tls', 250);
    expect(await anybody.list('NLST')).to.deep.equal(['users.json']);
    expect(String((await anybody.download('RETR users.json')).data)).to.equal('another file');

    const user = await server.attempt();
    for (const [name, contents] of Object.entries(own)) {
      expect((await anybody.download(`RETR /${name}`)).code).to.equal(550);
      await expectOutOfReach(user, name);
      expect(server.read(name)).to.equal(contents);
      expect(server.stdout.split(`${name} is in a served folder`)).to.have.lengthOf(2);
    }
    await expectOutOfReach(user, 'tls/../USERS.json');
  });

  it('cannot be replaced by moving their folder, while other folders move', async () => {
    const server = await ftpd(['--users', 'etc/ftpd/users'], { files: { 'etc/ftpd/users': USERS, 'other/a': '' } });
    const client = await server.attempt();
    expect(await client.codes('RNFR etc', 'RNFR etc/ftpd', 'RNFR other', 'RNTO moved')).to.deep.equal([
      550, 550, 350, 250,
    ]);
    expect((await client.upload('STOR etc/ftpd/note', 'x')).code).to.equal(226);
  });

  it('cannot be created by a client while they are missing', async () => {
    const server = await ftpd(['--users', 'users'], { files: { users: USERS } });
    const client = await server.attempt();
    fs.rmSync(path.join(server.folder, 'users'));
    expect([(await client.upload('STOR users', USERS)).code, await client.code('MKD users')]).to.deep.equal([550, 550]);
  });

  it('are out of reach through a hard link from outside, also after an editor has replaced them', async () => {
    const server = await ftpd(['served', '--users', 'users'], { files: { users: USERS, served: null } });
    const at = (name) => path.join(server.folder, name);
    const client = await server.attempt();
    fs.linkSync(at('users'), at('served/first'));
    await expectOutOfReach(client, 'first');
    server.write({ saved: USERS });
    fs.renameSync(at('saved'), at('users'));
    fs.linkSync(at('users'), at('served/second'));
    await expectOutOfReach(client, 'second');
    expect(server.stdout).not.to.include('is in a served folder');
  });

  itOnPosix('are out of reach through symbolic links, and so are the links that lead to them', async () => {
    const folder = scratchFolder({ 'v1/users': USERS, 'v2/users': USERS });
    const link = (target, name) => fs.symlinkSync(target, path.join(folder, name));
    link('v1', 'current');
    link('current/users', 'users');
    link('v1/users', 'alias');
    link('.', 'loop');
    const server = await ftpd(['--users', 'users'], { folder });
    const client = await server.attempt();
    for (const name of ['users', 'alias', 'v1/users', 'current/users', 'loop/loop/v1/users']) {
      await expectOutOfReach(client, name);
    }
    expect(await client.codes('DELE current', 'RNFR current', 'RNFR loop/v1')).to.deep.equal([550, 550, 550]);

    // As Kubernetes and certbot renew a file.
    fs.rmSync(path.join(folder, 'current'));
    link('v2', 'current');
    await expectOutOfReach(client, 'current/users');
    await expectOutOfReach(client, 'v2/users');

    link('v2/users', 'dangling');
    fs.rmSync(path.join(folder, 'v2/users'));
    expect((await client.upload('STOR dangling', USERS)).code).to.equal(550);
  });

  for (const [command, script] of [
    ['./missing', 'missing'],
    ['python3 missing.py', 'missing.py'],
    ['timeout 9 sh hook', 'hook'],
    ['nice -n 5 sh hook', 'hook'],
    ['if true; then sh hook; fi', 'hook'],
    ['flock -w 9 lock sh hook.sh data', 'hook.sh'],
    ['flock lock ./program data', 'program'],
    ['cd sub && sh hook data', 'sub/hook'],
    ['sh "$PWD/hook" data', 'hook'],
    ['sh ${SCRIPTS}/hook > data', 'sub/hook'],
    ['(cd sub; true); sh hook', 'hook'],
    ['sh < hook', 'hook'],
    ["sh -c 'sh hook data'", 'hook'],
  ]) {
    itOnPosix(`include the script in ${command}`, async () => {
      const folder = scratchFolder({ hook: '', 'hook.sh': '', 'sub/hook': '', program: '', data: '' });
      fs.chmodSync(path.join(folder, 'program'), 0o755);
      const server = await ftpd(['--password', 'secret', '--on-upload', command], { folder, env: { SCRIPTS: 'sub' } });
      const client = await server.attempt();
      expect((await client.upload(`STOR ${script}`, 'exit 0')).code).to.equal(550);
      expect((await client.download('RETR data')).code).to.equal(226);
    });
  }

  (process.platform === 'linux' ? it : it.skip)('include a log that holds the generated password', async () => {
    const folder = scratchFolder();
    const log = path.join(folder, 'nohup.out');
    const stdout = fs.openSync(log, 'w');
    const child = spawn(process.execPath, [MAIN, '--port', '0', '--user', 'bob', '--anonymous'], {
      cwd: folder,
      env: { XDG_STATE_HOME: scratchFolder() },
      stdio: ['ignore', stdout, 'inherit'],
    });
    afterTest(() => child.kill());
    fs.closeSync(stdout);
    let port;
    while (!(port = /:(\d+)\//.exec(fs.readFileSync(log, 'utf8'))?.[1]) && child.exitCode === null) await sleep(20);
    const anybody = await RawClient.connect(Number(port));
    expect(await anybody.codes('USER anonymous', 'PASS x')).to.include(230);
    expect((await anybody.download('RETR nohup.out')).code).to.equal(550);
  });

  it('include the key that an earlier run has kept', async () => {
    const folder = scratchFolder();
    const env = { XDG_STATE_HOME: path.join(folder, 'state') };
    await ftpd(['--tls-self-signed'], { env });
    const client = await (await ftpd(['--password', 'secret'], { folder, env })).attempt();
    expect(fs.readdirSync(path.join(folder, 'state/ftpd'))).to.deep.equal(['self-signed.pem']);
    await expectOutOfReach(client, 'state/ftpd/self-signed.pem');
  });
});
