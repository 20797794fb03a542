import { expect } from 'chai';
import { RawClient } from '../support/raw-client.mjs';
import { scratchFolder } from '../support/servers.mjs';
import { expectMistakes, ftpd, MANY_STARTS_MS } from './support.mjs';

function configured(config, flags = [], { files, env } = {}) {
  const contents = Buffer.isBuffer(config) ? config : JSON.stringify(config);
  return ftpd(['--config', 'config', '--password', 'secret', ...flags], { files: { config: contents, ...files }, env });
}

describe('the config file', () => {
  it("sets the library's options", async () => {
    const config = {
      '// why': 'A comment',
      greeting: 'Hello',
      maxUploadSize: 5,
      encoding: 'windows-1251',
      deniedPaths: ['*.bak'],
      hideDotFiles: true,
      stallTimeout: null,
    };
    const server = await configured(config, [], { files: { 'a.bak': '', '.dot': '', я: '' } });
    const client = await server.attempt();
    expect(client.greeting.text).to.equal('220 Hello');
    expect([...(await client.download('NLST')).data]).to.deep.equal([0xff, 13, 10]);
    expect((await client.upload('STOR big', '123456')).code).to.equal(552);
  });

  it('yields to flags and the environment, and keeps what they do not set', async () => {
    const config = { pasvHost: '10.0.0.1', maxConnections: 1, tlsOnly: true };
    const overruled = await configured(config, ['--pasv-host', '10.0.0.2'], { env: { FTPD_TLS_ONLY: 'false' } });
    expect((await (await overruled.attempt()).send('PASV')).text).to.include('(10,0,0,2,');
    expect((await RawClient.connect(overruled.port)).greeting.code).to.equal(421);
    expect(await (await configured(config, ['--tls-self-signed'])).attempt()).to.equal(false);
  });

  it('gives permissions to users who have none, which --read-only never widens', async () => {
    for (const [flags, upload] of [
      [[], 226],
      [['--read-only'], 550],
    ]) {
      const client = await (await configured({ permissions: 'upload-only' }, flags, { files: { a: '' } })).attempt();
      expect([(await client.upload('STOR b', '')).code, (await client.download('RETR a')).code]).to.deep.equal([
        upload,
        550,
      ]);
    }
  });

  it("lets a user's folder be missing with createRoot", async () => {
    const files = {
      config: '{ "createRoot": true }',
      users: '[{ "username": "user", "password": "secret", "root": "new" }]',
    };
    const server = await ftpd(['--config', 'config', '--users', 'users'], { files });
    expect([(await (await server.attempt()).upload('STOR a', 'x')).code, server.read('new/a')]).to.deep.equal([
      226,
      'x',
    ]);
  });

  it('lets an old device use TLS 1.0', async () => {
    const old = { minVersion: 'TLSv1', ciphers: 'DEFAULT@SECLEVEL=0' };
    const { port } = await configured({ tlsOptions: old }, ['--tls-self-signed']);
    const { socket } = await (await RawClient.connect(port)).authTls({ ...old, maxVersion: 'TLSv1' });
    expect(socket.getProtocol()).to.equal('TLSv1');
  });

  it('warns of a key that is repeated', async () => {
    const text = '{ "#": 1, "#": 2, "deniedPaths": ["a"], "greeting": "{ \\"greeting\\": ",\n"deniedPaths": ["b"] }';
    const { stdout } = await configured(Buffer.from(text));
    expect(stdout.match(/config, line .*/g)).to.deep.equal([
      'config, line 2: "deniedPaths" is repeated, and only the last counts.',
    ]);
  });

  it('reads UTF-16', async () => {
    const { port } = await configured(Buffer.from('\ufeff{\r\n  "greeting": "Grüße"\r\n}\r\n', 'utf16le'));
    expect((await RawClient.connect(port)).greeting.text).to.equal('220 Grüße');
  });

  it('names the key of a mistake', async () => {
    const MISTAKES = [
      [{ maxUploadSize: '1 GB' }, '"maxUploadSize" takes'],
      [{ encoding: 'klingon' }, '"encoding" takes the name of'],
      [{ pasvHost: '::' }, '"pasvHost" takes'],
      [{ hideDotFiles: 'false' }, '"hideDotFiles" takes true or false'],
      [{ allowedCommands: 'STOR' }, '"allowedCommands" takes a list'],
      [{ maxUplaodSize: 1 }, '"maxUplaodSize" is not an option; did you mean "maxUploadSize"?'],
      [{ 'idle-timeout': 1 }, '"idle-timeout" is not an option; did you mean "idleTimeout"?'],
      [{ logLevel: 1 }, '"logLevel" cannot be set here; use --log-level'],
      [{ deniedPaths: ['private\temp'] }, '"deniedPaths" holds a control character; write each backslash twice'],
      [{ constructor: 1 }, '"constructor" is not an option'],
      [{ pasvPortRangeStart: 50000 }, '"pasvPortRangeStart" and "pasvPortRangeEnd" go together'],
      [{ tlsOptions: { key: 'key.pem' } }, '"tlsOptions.key" cannot be set here; use --tls-key'],
      [{ tlsOptions: { minVersion: 1.2 } }, '"tlsOptions.minVersion" takes'],
      [{ requireDataTls: true }, '"requireDataTls" needs --tls-cert'],
      [{ tlsOptions: { ciphers: 'none' } }, '"tlsOptions" are unusable', ' --tls-self-signed'],
    ];
    for (const [config, message, flags = ''] of MISTAKES) {
      const cwd = scratchFolder({ config: JSON.stringify(config) });
      await expectMistakes([[`--port 0 --config config${flags}`, `config: ${message}`]], { cwd });
    }
    await expectMistakes(
      [
        ['--config list', 'list must hold an object'],
        ['--config broken', 'broken is not valid JSON at line 3'],
        ['--config missing', 'Cannot read the config file missing'],
      ],
      { cwd: scratchFolder({ list: '[]', broken: '{\n"a": 1\n"b": 2 }' }) },
    );
  }).timeout(MANY_STARTS_MS);
});
