import { createHash, generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { expect } from 'chai';
import ssh2 from 'ssh2';
import { afterTest } from '../support/clean-up.mjs';
import { RawClient } from '../support/raw-client.mjs';
import { scratchFolder } from '../support/servers.mjs';
import { expectMistakes, ftpd, MANY_STARTS_MS } from './support.mjs';

const newKey = (options) => ssh2.utils.generateKeyPairSync('ecdsa', { bits: 256, ...options });
const fingerprint = (key) => `SHA256:${createHash('sha256').update(key).digest('base64').replace(/=+$/, '')}`;

/** Resolves to false if the login is refused. */
async function sftp(server, login = { password: 'secret' }) {
  const client = new ssh2.Client();
  afterTest(() => client.destroy());
  let hostKey;
  const hostVerifier = (key) => Boolean((hostKey = fingerprint(key)));
  client
    .on('error', () => {})
    .connect({ host: '127.0.0.1', port: server.portOf('sftp'), username: 'user', hostVerifier, ...login });
  try {
    await once(client, 'ready');
  } catch (error) {
    if (error.level === 'client-authentication') return false;
    throw error;
  }
  const session = await promisify(client.sftp).call(client);
  const call = (method, ...args) => promisify(session[method]).apply(session, args);
  return {
    hostKey,
    call,
    outcome: (...args) =>
      call(...args).then(
        () => 'done',
        ({ code }) => code,
      ),
  };
}

describe("the command's listeners", () => {
  it('take uploads over FTP, both kinds of TLS and SFTP at once, and run the hook for each', async () => {
    const hook = `"${process.execPath}" -p "'got ' + process.env.FTPD_UPLOAD_PATH"`;
    const ports = ['--implicit-tls-port', '0', '--sftp-port', '0'];
    const server = await ftpd(['--password', 'secret', '--tls-self-signed', ...ports, '--on-upload', hook]);
    const clients = {
      clear: await RawClient.connect(server.port),
      explicit: await (await RawClient.connect(server.port)).authTls(),
      implicit: await RawClient.connect(server.portOf('ftps'), { implicitTls: {} }),
    };
    for (const [name, client] of Object.entries(clients)) {
      expect((await (await client.login()).upload(`STOR ${name}`, name)).code).to.equal(226);
    }
    await (await sftp(server)).call('writeFile', 'sftp', 'sftp');
    for (const name of [...Object.keys(clients), 'sftp']) {
      expect(server.read(name)).to.equal(name);
      await server.prints(new RegExp(`got /${name}\\n`));
    }
  });

  it('can be SFTP alone, which is healthy and fails an upload whose hook fails', async () => {
    const flags = ['--port', 'off', '--sftp-port', '0', '--metrics-port', '0', '--on-upload', 'exit 1'];
    const server = await ftpd(['--password', 'secret', ...flags]);
    expect(server.stdout)
      .to.include(`  sftp sftp://user@127.0.0.1:${server.portOf('sftp')}/\n`)
      .and.not.match(/\bftp:/);
    expect((await fetch(`http://127.0.0.1:${server.portOf('http')}/healthz`)).status).to.equal(200);
    const { call, outcome } = await sftp(server);
    expect(await outcome('close', await call('open', 'a', 'w'))).to.equal(ssh2.utils.sftp.STATUS_CODE.FAILURE);
  });

  it('let SFTP in under --tls-only', async () => {
    const server = await ftpd(['--password', 'secret', '--tls-self-signed', '--tls-only', '--sftp-port', '0']);
    expect([await server.attempt(), await (await sftp(server)).outcome('writeFile', 'a', '')]).to.deep.equal([
      false,
      'done',
    ]);
  });

  it('have their mistakes named', () => {
    const encrypted = newKey({ passphrase: 'x', cipher: 'aes256-cbc' });
    const cwd = scratchFolder({ encrypted: encrypted.private, public: encrypted.public });
    return expectMistakes(
      [
        ['--port off', '--port off needs --sftp-port'],
        ['--implicit-tls-port 0', '--implicit-tls-port needs --tls-cert'],
        ['--host-key key', '--host-key needs --sftp-port.'],
        ['--sftp-port 0 --host-key public', 'public does not hold a private key'],
        ['--sftp-port 0 --host-key encrypted', 'The host key in encrypted is damaged, encrypted'],
        ['--drop-box --read-only', 'Give either --drop-box or --read-only.'],
      ],
      { cwd },
    );
  }).timeout(MANY_STARTS_MS);
});

describe("the command's host keys", () => {
  const FLAGS = ['--password', 'secret', '--sftp-port', '0'];
  const presented = async (server, algorithm) =>
    (await sftp(server, { password: 'secret', algorithms: { serverHostKey: [algorithm] } })).hostKey;

  it('are made once, kept outside the served folder, and have the fingerprints that are printed', async () => {
    const env = { XDG_STATE_HOME: scratchFolder() };
    const [first, second] = [await ftpd(FLAGS, { env }), await ftpd(FLAGS, { env })];
    for (const type of ['ssh-ed25519', 'ecdsa-sha2-nistp256']) {
      expect(first.stdout).to.include(`Host key ${type} ${await presented(second, type)}\n`);
    }
    expect(fs.readdirSync(first.folder)).to.deep.equal([]);
  });

  it('come from a file in either format', async () => {
    const rsa = generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey.export({ type: 'pkcs1', format: 'pem' });
    const keys = `${newKey({ bits: 384 }).private}\n${rsa}`.replaceAll('\n', '\r\n');
    const server = await ftpd([...FLAGS, '--host-key', 'keys'], { files: { keys } });
    expect(server.stdout)
      .to.include(await presented(server, 'rsa-sha2-256'))
      .and.include(await presented(server, 'ecdsa-sha2-nistp384'));
  });

  it('are made under a name that is given, and are out of reach there over SFTP', async () => {
    const server = await ftpd([...FLAGS, '--host-key', 'keys']);
    expect(server.stdout).to.include('There was no keys, so it now holds new host keys');
    const keys = server.read('keys');
    fs.linkSync(path.join(server.folder, 'keys'), path.join(server.folder, 'link'));
    const { call, outcome } = await sftp(server);
    await call('writeFile', 'spare', '');
    for (const name of ['keys', 'link']) {
      const tries = [
        ['readFile', name],
        ['writeFile', name, ''],
        ['appendFile', name, 'x'],
        ['unlink', name],
        ['rename', name, 'moved'],
        ['ext_openssh_rename', 'spare', name],
      ];
      for (const args of tries) expect(await outcome(...args), args.join(' ')).not.to.equal('done');
    }
    expect(server.read('keys')).to.equal(keys);
  });
});

describe('public keys in the users file', () => {
  it('let in their own user only, who needs no password and has none', async () => {
    const [ann, bob] = [newKey(), newKey()];
    const users = JSON.stringify([
      { username: 'ann', publicKeys: [newKey().public, `restrict ${ann.public} ann@laptop`], root: 'ann' },
      { username: 'bob', password: 'secret', publicKeys: bob.public },
    ]);
    const server = await ftpd(['--users', 'users', '--sftp-port', '0'], { files: { users, 'ann/mine': 'hers' } });
    const { call } = await sftp(server, { username: 'ann', privateKey: ann.private });
    expect(String(await call('readFile', 'mine'))).to.equal('hers');
    const LOGINS = [
      [{ username: 'bob', privateKey: bob.private }, true],
      [{ username: 'bob', password: 'secret' }, true],
      [{ username: 'bob', privateKey: ann.private }, false],
      [{ username: 'nobody', privateKey: ann.private }, false],
      [{ username: 'ann', password: 'undefined' }, false],
    ];
    for (const [login, isLetIn] of LOGINS) expect(Boolean(await sftp(server, login))).to.equal(isLetIn);
    expect(await server.attempt('ann', '')).to.equal(false);
  });

  it('have their mistakes named', async () => {
    const key = newKey();
    const MISTAKES = [
      [[key.public, key.public.slice(0, -12)], '"publicKeys" has key 2 cut short'],
      ['id_ed25519.pub', '"publicKeys" must hold lines as in authorized_keys'],
      [key.private, '"publicKeys" must hold lines'],
      [[], '"password" must be text'],
    ];
    for (const [publicKeys, message] of MISTAKES) {
      const cwd = scratchFolder({ users: JSON.stringify([{ username: 'ann', publicKeys }]) });
      await expectMistakes([['--users users', `entry 1 ("ann"): ${message}`]], { cwd });
    }
  }).timeout(MANY_STARTS_MS);
});

describe('--sftp-legacy-algorithms', () => {
  const flags = ['--password', 'secret', '--sftp-port', '0'];
  const algorithms = { kex: ['diffie-hellman-group14-sha1'], cipher: ['aes128-cbc'], serverHostKey: ['ssh-rsa'] };
  const old = { password: 'secret', algorithms };

  it('keeps an RSA key beside the usual ones, and offers it only with the flag', async () => {
    const env = { XDG_STATE_HOME: scratchFolder() };
    const first = await ftpd([...flags, '--sftp-legacy-algorithms'], { env });
    const second = await ftpd([...flags, '--sftp-legacy-algorithms'], { env });
    const without = await ftpd(flags, { env });
    const { hostKey } = await sftp(first, old);
    expect([first.stdout.includes(hostKey), (await sftp(second, old)).hostKey]).to.deep.equal([true, hostKey]);
    expect(without.stdout).not.to.include(hostKey);
    expect((await sftp(without)).hostKey).to.equal((await sftp(first)).hostKey);
    expect(fs.readdirSync(path.join(env.XDG_STATE_HOME, 'ftpd'))).to.have.members([
      'host-keys.pem',
      'host-key-rsa.pem',
    ]);
  });

  it('makes no key beside --host-key, and needs --sftp-port', async () => {
    const env = { XDG_STATE_HOME: scratchFolder() };
    const files = { key: newKey().private };
    await ftpd([...flags, '--sftp-legacy-algorithms', '--host-key', 'key'], { env, files });
    expect(fs.readdirSync(env.XDG_STATE_HOME)).to.deep.equal([]);
    await expectMistakes([['--sftp-legacy-algorithms', 'needs --sftp-port']]);
  });
});
