// The commonest mistakes of a set-up, and what the command's default log says about each.
import { once } from 'node:events';
import net from 'node:net';
import path from 'node:path';
import { Client } from 'basic-ftp';
import { expect } from 'chai';
import ssh2 from 'ssh2';
import { afterTest } from '../support/clean-up.mjs';
import { closed, dial, RawClient } from '../support/raw-client.mjs';
import { scratchFolder } from '../support/servers.mjs';
import { expectMistakes, ftpd, MANY_STARTS_MS } from './support.mjs';

const LOGIN = { host: '127.0.0.1', user: 'user', password: 'secret', secureOptions: { rejectUnauthorized: false } };
const ignore = () => {};

/** Does as a device's test button does, and gives up at the first refusal or after a silence. */
async function device(port, settings, then = ignore) {
  const client = new Client(settings?.patience ?? 10_000);
  await client
    .access({ ...LOGIN, port, ...settings })
    .then(() => then(client))
    .catch(ignore);
  client.close();
}

function sshClient(port, settings) {
  const client = new ssh2.Client().on('error', ignore);
  afterTest(() => client.destroy());
  client.connect({ host: '127.0.0.1', port, username: 'user', password: 'secret', ...settings });
}

const TLS = ['--tls-self-signed'];
const config = (options) => ({ flags: ['--config', '../config'], config: JSON.stringify(options) });

const PARTNER = {
  login: ['--users', '../config'],
  config: JSON.stringify([
    {
      username: 'user',
      password: 'secret',
      virtualFolders: {
        '/out': { root: 'out', createRoot: true, permissions: 'read-only' },
        '/in': { root: 'in', createRoot: true, permissions: 'upload-only' },
      },
    },
  ]),
};

const MISTAKES = {
  'a login without TLS under --tls-only': {
    flags: [...TLS, '--tls-only'],
    act: ({ port }) => device(port),
    says: /login without TLS, by --tls-only\. Choose explicit TLS/,
  },
  'clear data under --tls-only': {
    flags: [...TLS, '--tls-only'],
    act: ({ port }) => device(port, { secure: true }, (client) => client.send('PROT C')),
    says: /data connection without TLS, by --tls-only.*PROT P/,
  },
  'AUTH TLS with no certificate': {
    act: async ({ port }) => (await RawClient.connect(port)).codes('AUTH TLS', 'AUTH SSL'),
    says: /has no certificate\. Give it one with --tls-self-signed, or --tls-cert and --tls-key, or choose plain FTP.*harmless if the client goes on without TLS/,
  },
  'a certificate that the client does not trust': {
    flags: TLS,
    act: ({ port }) => device(port, { secure: true, secureOptions: {} }),
    says: /may not trust the server's certificate\. Install/,
  },
  'a CWD to a missing folder': {
    act: ({ port }) => device(port, {}, (client) => client.cd('pictures')),
    says: /enter \/pictures, because there is no such folder\. Create it, or correct the folder in the client/,
  },
  'implicit TLS to the FTP port': {
    flags: TLS,
    act: ({ port }) => device(port, { secure: 'implicit' }),
    says: /starts with TLS.*Choose explicit TLS.*--implicit-tls-port/,
  },
  'SSH to the FTP port': {
    act: ({ port }) => sshClient(port),
    says: /speaks SSH.*Choose FTP.*--sftp-port/,
  },
  'a PROXY header from an address that is not trusted': {
    act: async ({ port }) => (await dial(port)).write('PROXY TCP4 192.0.2.1 192.0.2.2 1 2\r\n'),
    says: /PROXY header.*add its address to --trusted-proxy/,
  },
  'FTP to the port for implicit TLS': {
    flags: [...TLS, '--implicit-tls'],
    act: ({ port }) => device(port, { patience: 200 }),
    says: /expects TLS from the first byte\. Choose implicit TLS/,
  },
  'SSH to the port for implicit TLS': {
    flags: [...TLS, '--implicit-tls'],
    act: ({ port }) => sshClient(port),
    says: /failed: [a-z ]+\. This port expects TLS from the first byte/,
  },
  'FTP to the SFTP port': {
    flags: ['--sftp-port', '0'],
    act: (server) => device(server.portOf('sftp'), { patience: 1500 }),
    says: /This port serves SFTP.*choose SFTP/,
  },
  'implicit TLS to the SFTP port': {
    flags: ['--sftp-port', '0'],
    act: (server) => device(server.portOf('sftp'), { secure: 'implicit' }),
    says: /This port serves SFTP.*choose SFTP/,
  },
  'a passive port that the client cannot reach': {
    act: ({ port }) => device(port, {}, (client) => client.send('PASV')),
    says: /Nobody connected.* set --pasv-range, and open that range.*--pasv-host/,
  },
  'an upload into a missing folder': {
    act: async (server) => (await server.attempt()).upload('STOR in/a', 'abc'),
    says: /no such file.*Create its folder, or set "createParentDirectories" in the --config file/,
  },
  'an upload that a virtual folder forbids': {
    ...PARTNER,
    act: async (server) => (await server.attempt()).upload('STOR /out/a', 'abc'),
    says: /write \/out\/a, by the "permissions" \(or --read-only\) in the virtual folder '\/out'/,
  },
  'an upload beside the virtual folders of a user without a root': {
    ...PARTNER,
    act: async (server) => (await server.attempt()).upload('STOR a', 'abc'),
    says: /write \/a, because the user has no root\. Use a virtual folder, such as '\/in'/,
  },
  'a file over the limit': {
    ...config({ maxUploadSize: 1 }),
    act: async (server) => (await server.attempt()).upload('STOR a', 'abc'),
    says: /more than 1 bytes, by "maxUploadSize" in the --config file/,
  },
  'a missing script': {
    flags: ['--on-upload', './hook.sh "$FTPD_UPLOAD_FILE"'],
    says: /--on-upload command will fail: there is no file .*hook\.sh\. Correct the path/,
  },
  "a missing script of an interpreter's": {
    flags: ['--on-upload', 'echo a && node hook.js'],
    says: /there is no file .*hook\.js/,
  },
  'a script that is not executable': {
    isUnixOnly: true,
    flags: ['--on-upload', '../config'],
    config: '',
    says: /config is not executable\. Run chmod \+x/,
  },
  'a script without its folder': {
    isUnixOnly: true,
    flags: ['--on-upload', 'hook.sh'],
    files: { 'served/hook.sh': '' },
    says: /hook\.sh is not on the PATH\. Write \.\/hook\.sh/,
  },
  'seconds in the config file': {
    ...config({ idleTimeout: 300 }),
    says: /"idleTimeout" is in milliseconds.*write 300000/,
  },
  '--pasv-host 0.0.0.0': {
    flags: ['--pasv-host', '0.0.0.0'],
    says: /--pasv-host 0\.0\.0\.0 has no effect\. Give the address/,
  },
  'a misspelt variable': {
    env: { FTPD_PASV_HOTS: '192.0.2.1' },
    says: /FTPD_PASV_HOTS is ignored\. Did you mean FTPD_PASV_HOST\?/,
  },
};

function start({ login = ['--password', 'secret'], flags = [], config = '', files, env }) {
  const folder = path.join(scratchFolder({ config, served: null, ...files }), 'served');
  return ftpd([...login, ...flags], { folder, env });
}

const warnings = ({ stdout }) => stdout.match(/^\S+ warn (?!.*is in a served folder).*/gm) ?? [];

describe("the command's default log", () => {
  for (const [name, mistake] of Object.entries(MISTAKES)) {
    if (mistake.isUnixOnly && process.platform === 'win32') continue;
    it(`gives the cause and the remedy of ${name}, in one warning`, async () => {
      const server = await start(mistake);
      await mistake.act?.(server);
      await server.prints(/^\S+ warn (?!.*is in a served folder).*\n/m);
      expect(warnings(server).join('\n')).to.match(mistake.says);
      expect(warnings(server)).to.have.length(1);
    });
  }

  it('has no warning for ordinary probes, health checks and commands that a shell can run', async () => {
    const hook = `echo a/b.sh > /dev/null; "${process.execPath}" -p "'x/y.js'"; cd .. && ./elsewhere.sh || exit 0`;
    const server = await start({ flags: ['--sftp-port', '0', '--on-upload', hook] });
    for (const port of [server.port, server.portOf('sftp')]) await closed((await dial(port)).end());
    const client = await server.attempt();
    await client.codes('SIZE a', 'MDTM a', 'CWD new', 'MKD new', 'CWD new', 'XYZ', 'QUIT');
    await server.prints(/closed after/);
    expect(warnings(server)).to.deep.equal([]);
  });

  it('tells of an SFTP client that refuses the host key', async () => {
    const server = await start({ flags: ['--sftp-port', '0'] });
    sshClient(server.portOf('sftp'), { hostVerifier: () => false });
    await server.prints(/left without offering a password or a key\. It may not trust the host key/);
  });

  it('names the passive port when a retry takes over from an upload that had no data connection', async () => {
    const server = await start({});
    expect(await (await server.attempt()).codes('PASV', 'STOR a')).to.deep.equal([227, 150]);
    await (await server.attempt()).upload('STOR a', 'abc');
    await server.prints(/Its client sent nothing/);
    await server.prints(/Nobody connected.*--pasv-range.*--pasv-host/);
  });

  it('says that another program has the passive ports', async () => {
    const other = net.createServer().listen(0, '127.0.0.1');
    afterTest(() => other.close());
    await once(other, 'listening');
    const range = `${other.address().port}-${other.address().port}`;
    const server = await start({ flags: ['--pasv-range', range] });
    expect(await (await server.attempt()).codes('PASV')).to.deep.equal([425]);
    await server.prints(new RegExp(`Widen --pasv-range\\. Another program is using the ports ${range}\\.`));
  });

  it('tells a wrong password from an unknown user', async () => {
    const server = await start({});
    await server.attempt('user', 'wrong');
    await server.prints(/Login failed for user\n.*> The password is wrong\n/);
    await server.attempt('nobody');
    await server.prints(/Login failed for nobody\n.*> There is no user of that name\n/);
  });

  it('gives the cause of a failed login as a field in JSON', async () => {
    const server = await start({ flags: ['--log-format', 'json'] });
    await server.attempt('user', 'wrong');
    await server.prints(/"message":"[^"]*Login failed for user".*"cause":"The password is wrong"/);
  });

  it('leaves out repeats, and still tells of another mistake', async () => {
    const server = await start({ flags: [...TLS, '--tls-only'] });
    await (await RawClient.connect(server.port)).codes(...Array(50).fill('USER a'));
    sshClient(server.port);
    await server.prints(/speaks SSH/);
    expect(warnings(server).map((line) => /without TLS|Leaving out|SSH/.exec(line)[0])).to.deep.equal([
      ...Array(5).fill('without TLS'),
      'Leaving out',
      'SSH',
    ]);
  });
});

describe('a misspelt flag', () => {
  it('is refused with a suggestion', async function () {
    this.timeout(MANY_STARTS_MS);
    await expectMistakes([
      ['--dropbox', 'Did you mean --drop-box?'],
      ['--passive-host x', 'Did you mean --pasv-host?'],
      ['--cert x', 'Did you mean --tls-cert?'],
      ['--log-level warning', 'Did you mean warn?'],
    ]);
  });
});

describe('a mistake that stops the start', () => {
  it('is refused with its remedy', async function () {
    this.timeout(MANY_STARTS_MS);
    const cwd = scratchFolder({
      config: '{ "createParentDirectory": true }',
      users: '[{ "username": "a", "password": "secret", "root": "out" }]',
    });
    await expectMistakes(
      [
        ['--config config', 'did you mean "createParentDirectories"?'],
        ['missing', 'Create it, or set "createRoot": true in the --config file.'],
        ['--users users', 'Create it, or set "createRoot": true beside "root".'],
      ],
      { cwd },
    );
  });
});

describe('the banner', () => {
  it('shows the passive settings, and says when those ports listen on every interface', async () => {
    const elsewhere = await start({ flags: ['--pasv-host', '192.0.2.1', '--pasv-range', '40000-40009'] });
    expect(elsewhere.stdout)
      .to.include('Passive mode announces the address 192.0.2.1 and the ports 40000-40009\n')
      .and.include('passive ports listen on every interface');
    const here = await start({ flags: ['--pasv-host', '127.0.0.1'] });
    expect(here.stdout).to.include('announces the address 127.0.0.1\n').and.not.include('every interface');
  });
});
