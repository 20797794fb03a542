import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { certificate } from '../support/certificates.mjs';
import { PROJECT, startNode } from '../support/processes.mjs';
import { RawClient } from '../support/raw-client.mjs';
import { freeRange, scratchFolder, serve } from '../support/servers.mjs';

const MAIN = path.join(PROJECT, 'dist/cli/main.js');
// Stored by users, so it must verify in every later release.
const HASH_OF_SECRET = '$scrypt$ln=15,r=8,p=1$0nHIu7/e47MwpnBtbgP1UQ$ZFdjqWdDtylI1X4MwCaxeNAvpXeABuqOGKVVp5NoXJs';
const run = (args, options) => startNode([MAIN, ...args], options).exited;

async function ftpd(args, { files, env } = {}) {
  const folder = scratchFolder(files);
  const running = startNode([MAIN, '--port', '0', ...args], { cwd: folder, env });
  const port = Number((await running.prints(/ftps?:\/\/127\.0\.0\.1:(\d+)\/[^]*\n/))[1]);
  const attempt = async (username, password) => {
    const client = await RawClient.connect(port);
    return (await client.codes(`USER ${username}`, `PASS ${password}`))[1] === 230 && client;
  };
  return Object.assign(running, { folder, port, attempt });
}

describe('the ftpd command', () => {
  it('is what npm start runs', () => {
    const { scripts, bin } = JSON.parse(fs.readFileSync(path.join(PROJECT, 'package.json')));
    expect([scripts.start, bin.ftpd]).to.deep.equal(['node dist/cli/main.js', 'dist/cli/main.js']);
  });

  it('generates a password, and prints a curl line with it', async () => {
    const server = await ftpd([], { files: { 'hello.txt': '' } });
    const [, username, password, port] = await server.prints(
      /curl --user (\w+):(\w{24}) ftp:\/\/127\.0\.0\.1:(\d+)\/\n/,
    );
    expect([Number(port), await server.attempt(username, 'guess')]).to.deep.equal([server.port, false]);
    expect(await (await server.attempt(username, password)).list('NLST')).to.deep.equal(['hello.txt']);
  });

  it('lets anybody read with --anonymous', async () => {
    const client = await (await ftpd(['--anonymous'], { files: { a: '' } })).attempt('anonymous', '');
    expect(await client.codes('SIZE a', 'DELE a')).to.deep.equal([213, 550]);
  });

  it('prints its help and version', async () => {
    expect((await run(['--help'])).stdout).to.include('--pasv-range A-B');
    expect((await run(['--version'])).stdout).to.match(/^\d+\.\d+\.\d+\n$/);
  });

  it('takes the environment below the flags', async () => {
    const { pasvPortRangeStart: port } = await freeRange(1);
    const env = {
      FTPD_USER: 'env',
      FTPD_PASSWORD: 'from-env',
      FTPD_READ_ONLY: '1',
      FTPD_PASV_RANGE: `${port}-${port}`,
      FTPD_PASV_HOST: '10.1.1.1',
      FTPD_MAX_CONNECTIONS: '1',
      FTPD_PORT: 'tcp://x',
    };
    const server = await ftpd(['--user', 'flag'], { env });
    const client = await server.attempt('flag', 'from-env');
    expect((await client.send('PASV')).text).to.include(`(10,1,1,1,${port >> 8},${port & 255})`);
    expect([await client.code('MKD a'), (await RawClient.connect(server.port)).greeting.code]).to.deep.equal([
      550, 421,
    ]);
    expect(server.stdout).not.to.include('from-env');
  });

  it('logs a line for each login and transfer, as text or JSON', async () => {
    const text = await ftpd(['--password', 'secret']);
    await (await text.attempt('user', 'secret')).upload('STOR a', Buffer.alloc(2500));
    await text.prints(/info {2}<127\.0\.0\.1> user logged in\n.* user uploaded \/a \(2\.5 kB, [\d.]+ [kM]?B\/s\)\n/);
    const json = await ftpd(['--password', 'secret', '--log-format', 'json', '--log-level', 'trace'], {
      files: { a: 'abc' },
    });
    await (await json.attempt('user', 'secret')).download('RETR a');
    await json.prints(/>> 226.*\n/);
    const records = json.stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    expect(records.find(({ event }) => event === 'download')).to.include({ username: 'user', path: '/a', bytes: 3 });
    expect(json.stdout).not.to.include('secret');
  });

  for (const signal of ['SIGTERM', 'SIGINT']) {
    it(`drains on ${signal}, failing its health check meanwhile`, async () => {
      const server = await ftpd(['--password', 'secret', '--metrics-port', '0']);
      const [, http] = await server.prints(/(http:\S+)\/metrics/);
      const client = await server.attempt('user', 'secret');
      const data = await client.begin('STOR a');
      expect((await fetch(`${http}/healthz`)).status).to.equal(200);
      expect(await (await fetch(`${http}/metrics`)).text())
        .to.include('# TYPE ftpd_logins_total counter\nftpd_logins_total 1\n')
        .and.include('ftpd_active_transfers 1\n');
      server.child.kill(signal);
      await server.prints(/Stopping/);
      expect((await fetch(`${http}/healthz`)).status).to.equal(503);
      data.end('whole');
      expect([await client.remainingCodes(), (await server.exited).code]).to.deep.equal([[226, 421], 0]);
    });
  }

  it('reloads users and the certificate on SIGHUP, keeping what has become bad', async () => {
    const users = (username) => JSON.stringify([{ username, password: 'secret' }]);
    const server = await ftpd(['--users', 'users', '--tls-cert', 'cert', '--tls-key', 'key'], {
      files: { users: users('ann'), ...(await certificate()) },
    });
    const reload = async (files, expected) => {
      for (const [name, contents] of Object.entries(files)) fs.writeFileSync(path.join(server.folder, name), contents);
      server.child.kill('SIGHUP');
      await server.prints(expected);
      const { socket } = await (await RawClient.connect(server.port)).authTls();
      return [
        socket.getPeerCertificate().subject.CN,
        Boolean(await server.attempt('ann', 'secret')),
        Boolean(await server.attempt('bob', 'secret')),
      ];
    };
    expect(await reload({ users: '[', key: 'bad' }, /Reloaded: nothing/)).to.deep.equal(['localhost', true, false]);
    expect(
      await reload({ users: users('bob'), ...(await certificate('renewed')) }, /Reloaded: users, certificate/),
    ).to.deep.equal(['renewed', false, true]);
  });

  it('says what is wrong in one sentence', async () => {
    const { port } = await serve();
    const cwd = scratchFolder({ ...(await certificate()), other: (await certificate('renewed')).key, text: 'text' });
    const MISTAKES = [
      [`--port ${port}`, `Cannot listen on 127.0.0.1 port ${port}: address already in use.`],
      [`--port 0 --metrics-port ${port}`, 'address already in use'],
      ['missing', 'Cannot serve the folder missing: no such file or directory.'],
      ['--tls-cert cert --tls-key text', 'text does not hold an unencrypted private key'],
      ['--tls-cert cert --tls-key other', 'does not belong to the certificate'],
      ['--tls-only', '--tls-only needs --tls-cert'],
      ['--port x', '--port takes a whole number from 0 to 65535, not "x".'],
      ['--pasv-range 9-1', '--pasv-range takes'],
      ['--trusted-proxy proxy', '--trusted-proxy takes'],

      ['--storage gs://bucket', '--storage takes'],
      ['--user --read-only', '--user needs a value'],
      ['--colour', 'There is no flag --colour'],
    ];
    for (const [line, message] of MISTAKES) {
      const { code, stderr } = await run(line.split(' '), { cwd });
      expect([code, stderr.split('\n').length], line).to.deep.equal([1, 2]);
      expect(stderr).to.include(message);
    }
  });
});

describe('the users file', () => {
  it('takes plain passwords, hashes, roots and permissions', async () => {
    const { stdout } = await run(['hash-password'], { input: 'pass wörd\r\n' });
    const users = [
      { username: 'plain', password: 'secret', root: 'home', comment: 'as ftp-srv has it' },
      { username: 'hashed', password: stdout.trim(), root: null, permissions: 'read-only' },
      { username: 'stored', password: HASH_OF_SECRET },
    ];
    const { attempt } = await ftpd(['--users', 'users'], { files: { users: JSON.stringify(users), 'home/mine': '' } });
    expect(await (await attempt('plain', 'secret')).list('NLST')).to.deep.equal(['mine']);
    expect(await (await attempt('hashed', 'pass wörd')).codes('CWD home', 'DELE mine')).to.deep.equal([250, 550]);
    expect(await attempt('stored', 'secret')).not.to.equal(false);
    for (const wrong of [
      ['plain', 'secre'],
      ['stored', HASH_OF_SECRET],
      ['unknown', ''],
      ['constructor', ''],
    ])
      expect(await attempt(...wrong)).to.equal(false);
  });

  const text = '[\r\n  { "username": "zoë", "password": "pässword" }\r\n]\r\n';
  const ENCODINGS = {
    'UTF-8 with a byte-order mark': Buffer.from(`\ufeff${text}`),
    'UTF-16LE': Buffer.from(`\ufeff${text}`, 'utf16le'),
    'UTF-16BE': Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
    'UTF-16 without a mark': Buffer.from(text, 'utf16le'),
  };
  for (const [name, users] of Object.entries(ENCODINGS)) {
    it(`reads the same in ${name}`, async () => {
      expect(await (await ftpd(['--users', 'users'], { files: { users } })).attempt('zoë', 'pässword')).not.to.equal(
        false,
      );
    });
  }

  it('names the entry and the field of a mistake, and never the password', async () => {
    const second = (fields) =>
      JSON.stringify([
        { username: 'a', password: 'hunter2' },
        { username: 'b', password: 'hunter2', ...fields },
      ]);
    const MISTAKES = [
      [second({ password: 1234 }), 'entry 2 ("b"): "password" must be text'],
      [second({ password: '$scrypt$hunter2' }), 'entry 2 ("b"): "password" is a damaged hash'],
      [second({ username: 'b\0' }), '"username" must be a name'],
      [second({ username: 'a' }), 'entry 2: "username" repeats'],
      [second({ permissions: ['wirte'] }), 'entry 2 ("b"): "permissions" must be'],
      [second({ permission: 'read-only' }), 'entry 2 ("b"): "permission" is not a field'],
      [second({ premissions: 'read-only' }), '"premissions" is not a field'],
      [second({ deniedPaths: [] }), '"deniedPaths" is not a field'],
      [second({ root: 'missing' }), 'entry 2 ("b"), "root": Cannot serve'],
      ['[\n{ "username": "a",\n"password": hunter2 }\n]', 'not valid JSON at line 3'],
      ['{}', 'must hold a list'],
      [Buffer.from(text, 'latin1'), 'neither UTF-8 nor UTF-16'],
    ];
    for (const [users, message] of MISTAKES) {
      const { code, stderr } = await run(['--users', 'users', '--port', '0'], { cwd: scratchFolder({ users }) });
      expect(code).to.equal(1);
      expect(stderr).to.include(message).and.not.include('hunter2');
    }
  });
});
