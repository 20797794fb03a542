import { createPrivateKey } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { generate } from 'selfsigned';
import { certificate } from '../support/certificates.mjs';
import { RawClient } from '../support/raw-client.mjs';
import { scratchFolder } from '../support/servers.mjs';
import { expectMistakes, ftpd, MANY_STARTS_MS } from './support.mjs';

const PEM_FLAGS = ['--tls-cert', 'cert', '--tls-key', 'key'];
// Made by `openssl pkcs12 -export`, the second with `-legacy`. The passphrase is opensesame.
const pfxFiles = () =>
  Object.fromEntries(
    ['aes.pfx', 'rc2.pfx'].map((name) => [name, fs.readFileSync(new URL(`fixtures/${name}`, import.meta.url))]),
  );

async function presented({ port }, tlsOptions) {
  return (await (await RawClient.connect(port)).authTls(tlsOptions)).socket.getPeerCertificate();
}

async function issue(name, options) {
  const pems = await generate([{ name: 'commonName', value: name }], {
    keyType: 'ec',
    algorithm: 'sha256',
    ...options,
  });
  return { key: pems.private, cert: pems.cert };
}

async function encryptedPair(type) {
  const { key, cert } = await certificate();
  return {
    cert,
    key: createPrivateKey(key).export({ type, format: 'pem', cipher: 'aes-256-cbc', passphrase: 'opensesame' }),
  };
}

describe("the command's certificate", () => {
  it('is made once, kept outside the served folder, and has the fingerprint that is printed', async () => {
    const env = { XDG_STATE_HOME: scratchFolder() };
    const file = path.join(env.XDG_STATE_HOME, 'ftpd/self-signed.pem');
    const servers = await Promise.all([1, 2].map(() => ftpd(['--tls-self-signed'], { env })));
    servers.push(await ftpd(['--tls-self-signed'], { env }));
    const trusting = { ca: fs.readFileSync(file), rejectUnauthorized: true, servername: 'localhost' };
    for (const server of servers) {
      const { fingerprint256 } = await presented(server, trusting);
      expect(server.stdout).to.include(`(SHA-256) ${fingerprint256}\n`);
      expect(fs.readdirSync(server.folder)).to.deep.equal([]);
    }
    expect(fs.readdirSync(path.dirname(file))).to.deep.equal(['self-signed.pem']);
    if (process.platform !== 'win32') expect(fs.statSync(file).mode & 0o777).to.equal(0o600);
  });

  it("is kept in systemd's state directory", async () => {
    const env = { STATE_DIRECTORY: scratchFolder() };
    await ftpd(['--tls-self-signed'], { env });
    expect(fs.readdirSync(env.STATE_DIRECTORY)).to.deep.equal(['self-signed.pem']);
  });

  it('comes from a PFX file', async () => {
    const server = await ftpd(['--tls-pfx', 'aes.pfx'], {
      files: pfxFiles(),
      env: { FTPD_TLS_PASSPHRASE: 'opensesame' },
    });
    const { subject, fingerprint256 } = await presented(server);
    expect(subject.CN).to.equal('from-pfx');
    expect(server.stdout).to.include(fingerprint256).and.include('aes.pfx is in a served folder');
  });

  for (const type of ['pkcs8', 'sec1']) {
    it(`comes with an encrypted ${type} key`, async () => {
      const server = await ftpd([...PEM_FLAGS, '--tls-passphrase', 'opensesame'], { files: await encryptedPair(type) });
      expect((await presented(server)).subject.CN).to.equal('localhost');
    });
  }

  it('comes from one file with the key, among other text and with any line ends', async () => {
    const { key, cert } = await certificate();
    const both = `Bag Attributes\n  friendlyName: ftp\n${key}\nsubject=CN = localhost\n${cert}`.replace(
      /\r?\n/g,
      '\r\n',
    );
    const server = await ftpd(['--tls-cert', 'both', '--tls-key', 'both'], { files: { both } });
    expect((await presented(server)).subject.CN).to.equal('localhost');
  });

  it('is put first when its chain is reversed, with a warning', async () => {
    const extensions = [{ name: 'basicConstraints', cA: true }];
    const root = await issue('root', { extensions });
    const middle = await issue('middle', { extensions, ca: root });
    const own = await issue('localhost', { ca: middle });
    const cert = [root.cert, middle.cert, own.cert].join('\n');
    const server = await ftpd(PEM_FLAGS, { files: { cert, key: own.key } });
    const trusting = { ca: root.cert, rejectUnauthorized: true, servername: 'localhost' };
    expect((await presented(server, trusting)).subject.CN).to.equal('localhost');
    expect(server.stdout).to.include('The chain in cert is in the wrong order');
  });

  it('gets a warning when it has expired or is not valid yet', async () => {
    const bannerFor = async (from, to) =>
      (
        await ftpd(PEM_FLAGS, {
          files: await issue('ftp', { notBeforeDate: new Date(from), notAfterDate: new Date(to) }),
        })
      ).stdout;
    expect(await bannerFor('2019-01-01', '2020-02-03')).to.match(/warn .*of ftp in cert expired on 2020-02-03/);
    expect(await bannerFor('2098-04-05', '2099-01-01')).to.match(/warn .*is not valid until 2098-04-05/);
    expect(await bannerFor('2019-01-01', '2099-01-01')).not.to.include('will refuse');
  });

  it('has its mistakes named', async () => {
    const pair = await encryptedPair('pkcs8');
    const cwd = scratchFolder({ ...pfxFiles(), ...pair, cut: `${pair.cert}\n${pair.cert.slice(0, 200)}` });
    await expectMistakes(
      [
        ['--tls-cert cert --tls-key key', 'key is encrypted; give its passphrase'],
        ['--tls-cert cert --tls-key key --tls-passphrase wrong', 'The passphrase does not open key.'],
        ['--tls-cert cut --tls-key key', 'Certificate 2 in cut is damaged.'],
        ['--tls-cert key --tls-key cert', 'key does not hold a certificate'],
        ['--tls-pfx aes.pfx', 'aes.pfx is encrypted; give its passphrase'],
        ['--tls-pfx aes.pfx --tls-passphrase wrong', 'The passphrase does not open aes.pfx.'],
        ['--tls-pfx rc2.pfx --tls-passphrase opensesame', 'export it again with AES-256'],
        ['--tls-pfx cert', 'cert does not hold a certificate and its key in PFX format.'],
        ['--tls-pfx aes.pfx --tls-self-signed', 'Give only one of'],
        ['--tls-passphrase x', '--tls-passphrase needs --tls-key or --tls-pfx.'],
        ['--tls-self-signed', 'XDG_STATE_HOME chooses another folder'],
      ],
      { cwd, env: { XDG_STATE_HOME: path.join(cwd, 'cert') } },
    );
  }).timeout(MANY_STARTS_MS);
});
