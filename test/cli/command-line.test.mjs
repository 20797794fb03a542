import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { expect } from 'chai';
import { certificate } from '../support/certificates.mjs';
import { itOnPosix } from '../support/platform.mjs';
import { PROJECT } from '../support/processes.mjs';
import { RawClient } from '../support/raw-client.mjs';
import { freeRange, scratchFolder, serve } from '../support/servers.mjs';
import { expectMistakes, ftpd, run, MANY_STARTS_MS } from './support.mjs';

describe('the ftpd command', () => {
  it('is what npm start runs', () => {
    const { scripts, bin } = JSON.parse(fs.readFileSync(path.join(PROJECT, 'package.json')));
    expect([scripts.start, bin.ftpd]).to.deep.equal(['node dist/cli/main.js', 'dist/cli/main.js']);
  });

  it('generates a password, and prints a curl line with it', async () => {
    const server = await ftpd([], { files: { 'hello.txt': '' } });
    const [, username, password, port] = await server.prints(
      /curl(?:\.exe)? --user (\w+):(\w{24}) ftp:\/\/127\.0\.0\.1:(\d+)\/\n/,
    );
    expect([Number(port), await server.attempt(username, 'guess')]).to.deep.equal([server.port, false]);
    expect(await (await server.attempt(username, password)).list('NLST')).to.deep.equal(['hello.txt']);
  });

  it('lets anybody read with --anonymous', async () => {
    const client = await (await ftpd(['--anonymous'], { files: { a: '' } })).attempt('anonymous', '');
    expect(await client.codes('SIZE a', 'DELE a')).to.deep.equal([213, 550]);
  });

  it('keeps files from users and from anybody with --drop-box, unless a user has permissions', async () => {
    const users = JSON.stringify([
      { username: 'camera', password: 'secret' },
      { username: 'reader', password: 'secret', permissions: 'read-only' },
    ]);
    const server = await ftpd(['--drop-box', '--anonymous', '--users', 'users'], { files: { users, 'a.jpg': 'old' } });
    for (const name of ['camera', 'anonymous']) {
      const client = await server.attempt(name);
      expect([await client.list('NLST'), (await client.download('RETR a.jpg')).code]).to.deep.equal([[], 550]);
      expect([
        (await client.upload('STOR a.jpg', name)).code,
        (await client.upload('APPE users', 'x')).code,
      ]).to.deep.equal([226, 550]);
    }
    const stored = await (await server.attempt('reader')).list('NLST');
    expect(stored.map(server.read).sort()).to.deep.equal(['anonymous', 'camera', 'old']);
  });

  it('documents each flag and metric', async () => {
    const manual = fs.readFileSync(path.join(PROJECT, 'docs/command-line.md'), 'utf8');
    const [url] = await (await ftpd(['--metrics-port', '0'])).prints(/http:\S+/);
    const metrics = (await (await fetch(url)).text()).match(/^ftpd_\w+/gm);
    const flags = (await run(['--help'])).stdout.match(/(?<=^ {2})--[\w-]+/gm);
    expect([...flags, ...metrics].filter((name) => !new RegExp(`\`${name}[\` ]`).test(manual))).to.deep.equal([]);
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
    itOnPosix(`drains on ${signal}, failing its health check meanwhile`, async () => {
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

  itOnPosix('reloads users and the certificate on SIGHUP, keeping what has become bad', async () => {
    const users = (username) => JSON.stringify([{ username, password: 'secret' }]);
    const server = await ftpd(['--users', 'users', '--tls-cert', 'cert', '--tls-key', 'key'], {
      files: { users: users('ann'), ...(await certificate()) },
    });
    const reload = async (files, expected) => {
      server.write(files);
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
      ['--storage nfs://bucket', '--storage takes'],
      ['--user --read-only', '--user needs a value'],
      ['--colour', 'There is no flag --colour'],
    ];
    await expectMistakes(MISTAKES, { cwd });
  }).timeout(MANY_STARTS_MS);

  it('tells how a device reaches it, and when passwords travel in clear', async () => {
    const banner = async (...flags) => (await ftpd(flags)).stdout;
    const everywhere = await banner('--host', '0.0.0.0');
    const outward = Object.values(os.networkInterfaces())
      .flat()
      .filter(({ internal, family }) => !internal && family === 'IPv4');
    const offered = /enter the host (.*) and the port \d+/.exec(everywhere)?.[1].split(' or ') ?? [];
    expect(offered).to.deep.equal(outward.map(({ address }) => address));
    expect(everywhere).to.include('travel in clear. To encrypt');
    expect(await banner('--host', '0.0.0.0', '--tls-self-signed')).to.include('in clear unless the client asks');
    expect(await banner('--host', '0.0.0.0', '--tls-self-signed', '--tls-only')).not.to.include('in clear');
    expect(await banner())
      .to.include('Only this machine')
      .and.not.include('in clear');
  });

  it('serves metrics on an address of their own', async () => {
    const flags = ['--host', '0.0.0.0', '--metrics-port', '0', '--metrics-host', '127.0.0.1'];
    const [url] = await (await ftpd(flags)).prints(/http:\S+/);
    expect((await fetch(url)).status).to.equal(200);
    const { port } = await serve();
    const taken = `--port 0 --host 0.0.0.0 --metrics-port ${port} --metrics-host 127.0.0.1`;
    await expectMistakes([
      [taken, `Cannot listen on 127.0.0.1 port ${port}`],
      ['--port 0 --metrics-host 127.0.0.1', '--metrics-host needs --metrics-port.'],
    ]);
  });

  it('reloads users and the certificate when their files change', async () => {
    const users = (username) => JSON.stringify([{ username, password: 'secret' }]);
    const server = await ftpd(['--users', 'users', '--tls-cert', 'cert', '--tls-key', 'key'], {
      files: { users: users('ann'), ...(await certificate()) },
    });
    server.write({ users: '[' });
    await server.prints(/Keeping the old users\. users is not valid JSON/);
    expect(await server.attempt('ann', 'secret')).not.to.equal(false);

    server.write({ users: users('bob'), ...(await certificate('renewed')) });
    await Promise.all([server.prints(/Reloaded: users/), server.prints(/Reloaded: certificate/)]);
    const { socket } = await (await RawClient.connect(server.port)).authTls();
    expect([socket.getPeerCertificate().subject.CN, await server.attempt('ann', 'secret')]).to.deep.equal([
      'renewed',
      false,
    ]);
    expect(await server.attempt('bob', 'secret')).not.to.equal(false);
  });

  itOnPosix('reports only what there is to reload', async () => {
    for (const [flags, expected] of [
      [['--users', 'users'], 'users'],
      [[], 'nothing'],
    ]) {
      const server = await ftpd(flags, { files: { users: '[]' } });
      server.child.kill('SIGHUP');
      expect((await server.prints(/Reloaded: (.*)\n/))[1]).to.equal(expected);
    }
  });
});
