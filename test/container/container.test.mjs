// Runs the image as compose.yaml says, behind podman's bridge, and reaches it only through the published ports.
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import { promisify } from 'node:util';
import { expect } from 'chai';
import { load } from 'js-yaml';
import ssh2 from 'ssh2';
import { afterTest } from '../support/clean-up.mjs';
import { start } from '../support/processes.mjs';
import { dial, RawClient } from '../support/raw-client.mjs';
import { IMAGES, LIMITS, podman, podmanFlags } from './podman.mjs';

const GIVEN = { FTPD_PASSWORD: 'secret', FTPD_PASV_HOST: '127.0.0.1' };
const compose = fs.readFileSync(new URL('../../sample/container/compose.yaml', import.meta.url), 'utf8');
const service = load(compose.replace(/\$\$|\$\{(\w+).*?\}/g, (_, name) => (name ? GIVEN[name] : '$'))).services.ftpd;
const asFlags = (environment) => Object.entries(environment).map(([name, value]) => `--env=${name}=${value}`);

async function startContainer(...args) {
  const id = await podman('create', ...LIMITS, ...args);
  const running = start('podman', [...podmanFlags(), 'start', '--attach', id]);
  afterTest(() => podman('rm', '--force', '--ignore', '--time=0', id));
  await running.prints(/^ {2}curl.*\n/m);
  return Object.assign(running, { id, shell: (line) => podman('exec', id, 'sh', '-c', line) });
}

/** Each test has a new volume, which all its containers share. */
function startService(environment) {
  return startContainer(
    ...asFlags({ ...service.environment, ...environment }),
    ...service.ports.map((ports) => `--publish=${ports}`),
    ...service.volumes.map((volume) => `--volume=${volume}`),
    `--stop-timeout=${parseInt(service.stop_grace_period)}`,
    `--init=${service.init}`,
    IMAGES.plain,
  );
}

const logIn = async () => (await RawClient.connect(21)).login();

async function openSftp() {
  const client = new ssh2.Client();
  afterTest(() => void client.destroy());
  let hostKey;
  const hostVerifier = (key) => Boolean((hostKey = key.toString('base64')));
  client.connect({ host: '127.0.0.1', port: 2222, username: 'user', password: 'secret', hostVerifier });
  await once(client, 'ready');
  const sftp = await promisify(client.on('error', () => {}).sftp).call(client);
  return { hostKey, write: promisify(sftp.writeFile).bind(sftp), end: () => client.end() };
}

describe('the container', () => {
  beforeEach(() => afterTest(() => podman('volume', 'rm', '--all', '--force')));

  it('takes uploads over FTP, FTPS and SFTP, without root', async () => {
    const container = await startService();
    expect((await (await logIn()).upload('STOR ftp', 'one')).code).to.equal(226);
    const secure = await (await (await RawClient.connect(21)).authTls()).login();
    expect((await secure.upload('STOR ftps', 'two')).code).to.equal(226);
    await (await openSftp()).write('sftp', 'three');
    expect(await container.shell('cd /data/files && cat ftp ftps sftp')).to.equal('onetwothree');
    expect(await container.shell('stat -c %u /data/files/* /proc/1')).to.equal('1000\n1000\n1000\n1000');
    expect((await secure.list('NLST')).sort()).to.deep.equal(['ftp', 'ftps', 'sftp']);
    expect(container.stdout).not.to.match(/\b(warn|error) /);
  });

  it('announces only passive ports that are published, at the public address', async () => {
    await startService();
    const client = await logIn();
    for (let count = 0; count < 25; count++) {
      const [, address, high, low] = /\(([\d,]+),(\d+),(\d+)\)/.exec((await client.send('PASV')).text);
      expect(address).to.equal('127,0,0,1');
      (await dial(high * 256 + Number(low))).end('x');
      expect([await client.code(`STOR ${count}`), (await client.reply()).code]).to.deep.equal([150, 226]);
    }
  });

  it('keeps its files and keys for the next container', async () => {
    const meet = async () => {
      const container = await startService();
      const { hostKey, end } = await openSftp();
      end();
      const certificate = await container.shell('cat /data/keys/self-signed.pem');
      const files = await container.shell('ls && touch kept');
      await podman('stop', container.id);
      return { keys: [hostKey, certificate], files };
    };
    const [first, second] = [await meet(), await meet()];
    expect([second.keys, first.files, second.files]).to.deep.equal([first.keys, '', 'kept']);
  });

  it('runs the hook from the queue, on a hard link, also for a container that was killed', async () => {
    const first = await startService({ FTPD_ON_UPLOAD: 'echo "Links: $(stat -c %h "$FTPD_UPLOAD_FILE")"; sleep 60' });
    expect((await (await logIn()).upload('STOR a.jpg', 'x')).code).to.equal(226);
    expect(Number((await first.prints(/Links: (\d+)/))[1])).to.be.above(1);
    await podman('rm', '--force', '--time=0', first.id);
    await (await startService()).prints(/Received \/a\.jpg/);
  });

  it('is healthy until SIGTERM, then finishes a transfer and exits with 0', async () => {
    expect(parseInt(service.stop_grace_period)).to.be.above(Number(service.environment.FTPD_GRACE));
    const container = await startService();
    const check = () => podman('healthcheck', 'run', container.id).catch((error) => error.stdout.trim());
    expect(await check()).to.equal('');
    const client = await logIn();
    const data = await dial(Number(/\|(\d+)\|/.exec((await client.send('EPSV')).text)[1]));
    await client.must('STOR slow', 150);
    await podman('kill', '--signal=TERM', container.id);
    await container.prints(/Stopping/);
    expect(await check()).to.equal('unhealthy');
    data.end('late');
    expect([(await client.reply()).code, (await container.exited).code]).to.deep.equal([226, 0]);
  });

  it('starts with no settings at all, and stops on SIGTERM as process 1', async () => {
    const container = await startContainer('--network=none', IMAGES.plain);
    await podman('stop', '--time=30', container.id);
    expect((await container.exited).code).to.equal(0);
  });

  it('holds no SDK, no build tool and no npm setting', async () => {
    const shell = (line) =>
      podman('run', '--rm', '--network=none', '--user=0', ...LIMITS, '--entrypoint=sh', IMAGES.plain, '-c', line);
    const packages = (await shell('ls /opt/ftpd/node_modules')).split('\n');
    expect(packages).to.include.members(['ftpd', 'ssh2']);
    expect(packages.filter((name) => /aws|azure|google|typescript/.test(name))).to.deep.equal([]);
    expect(await shell('find /root -type f -size +0')).to.equal('');
    expect(await shell('cat /opt/ftpd/package-lock.json')).not.to.match(/"resolved": "http/);
  });

  it('serves FTPD_STORAGE when it is built with an SDK', async () => {
    const written = [];
    const store = http.createServer((request, response) => {
      const name = new URL(request.url, 'http://store').searchParams.get('name');
      if (name) written.push(name);
      const answer = name ? { size: '1', generation: '1' } : { kind: 'storage#objects' };
      request.resume().on('end', () => response.end(JSON.stringify(answer)));
    });
    afterTest(() => store.close().closeAllConnections());
    await once(store.listen(0, '127.0.0.1'), 'listening');
    const environment = {
      ...GIVEN,
      FTPD_STORAGE: 'gs://bucket/in',
      STORAGE_EMULATOR_HOST: `http://127.0.0.1:${store.address().port}`,
      METADATA_SERVER_DETECTION: 'none',
    };
    await startContainer('--network=host', ...asFlags(environment), IMAGES.withSdk);
    const client = await (await RawClient.connect(2121)).login();
    expect([(await client.upload('STOR a', 'x')).code, written]).to.deep.equal([226, ['in/a']]);
  });
});
