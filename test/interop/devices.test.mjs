// Clients that behave as devices do: they leave early, skip PROT, or send into a drop box.
import { createHash, randomBytes } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { buffer } from 'node:stream/consumers';
import { expect } from 'chai';
import { createInbox } from '../../dist/adapters/inbox.js';
import { until } from '../support/servers.mjs';
import { lftp } from './clients/lftp.mjs';
import { rclone } from './clients/rclone.mjs';
import { expectFiles } from './support/files.mjs';
import { openSite } from './support/site.mjs';

const DATA = randomBytes(1_500_007);
const digest = (bytes) => createHash('sha256').update(bytes).digest('hex');
const url = (site, name) => `ftp://${site.user}:${site.password}@${site.authority}/${name}`;
const settled = ({ server }) => until(() => server.stats().activeTransfers + server.stats().activeConnections === 0);

/** The same bytes each time, and of a format that is written without seeking. */
function ffmpeg(site, output) {
  const source = ['-f', 'lavfi', '-i', 'testsrc=duration=1:size=160x120:rate=27'];
  const format = ['-pix_fmt', 'yuv420p', '-f', 'yuv4mpegpipe'];
  return site.run('ffmpeg', ['-nostdin', '-loglevel', 'error', ...source, ...format, output]);
}

describe('ffmpeg, which leaves without reading the 226,', function () {
  this.timeout(120_000);
  for (const options of [{}, { permissions: 'upload-only' }, { atomicUploads: true }]) {
    it(`has ten videos stored whole and announced, with ${JSON.stringify(options)}`, async () => {
      const announced = [];
      const afterUpload = ({ path }) => announced.push(path);
      const site = await openSite({ serverOptions: { ...options, afterUpload } });
      await ffmpeg(site, 'video');
      const video = fs.readFileSync(site.localPath('video'));
      const names = Array.from({ length: 10 }, (_, index) => `${index}.y4m`);
      for (const name of names) await ffmpeg(site, url(site, name));
      await settled(site);
      expect(video.length).to.be.above(750_000);
      expectFiles(site.remoteRoot, Object.fromEntries(names.map((name) => [name, video])));
      expect(announced).to.have.members(names.map((name) => `/${name}`));
    });
  }
});

describe("Python's FTP_TLS without prot_p()", () => {
  const program = (site, steps) => `
import ftplib, ssl
ftp = ftplib.FTP_TLS(context=ssl.create_default_context(cafile=${JSON.stringify(site.caFile)}))
ftp.connect('${site.host}', ${site.port})
ftp.login('${site.user}', '${site.password}')
ftp.set_pasv(${site.isActive ? 'False' : 'True'})
${steps}`;

  for (const mode of ['passive', 'active']) {
    it(`lists, uploads and downloads in clear, ${mode}`, async () => {
      const site = await openSite(
        { security: 'explicit', hasClearData: true, mode },
        { local: { up: DATA }, remote: { a: '' } },
      );
      const steps = `print(ftp.nlst())
ftp.storbinary('STOR up', open('up', 'rb'))
with open('down', 'wb') as down: ftp.retrbinary('RETR up', down.write)`;
      expect(await site.run('python3', ['-c', program(site, steps)])).to.equal("['a']\n");
      expectFiles(site.localRoot, { up: DATA, down: DATA });
    });
  }

  it('gets 521 under requireDataTls', async () => {
    const site = await openSite({ security: 'explicit' }, { local: { up: 'small' } });
    const steps = `for action in (ftp.nlst, lambda: ftp.storbinary('STOR up', open('up', 'rb'))):
  try: action()
  except ftplib.error_perm as error: print(str(error)[:3])`;
    expect(await site.run('python3', ['-c', program(site, steps)])).to.equal('521\n521\n');
    expectFiles(site.remoteRoot, {});
  });
});

describe('PHP', () => {
  const php = (site, code) => site.run('php', ['-d', 'display_errors=stderr', '-r', code]);

  for (const security of ['plain', 'explicit']) {
    it(`uploads, lists, fetches what is listed and tells folders by their size, ${security}`, async () => {
      const site = await openSite({ security }, { local: { up: DATA }, remote: { out: null } });
      const output = await php(
        site,
        `$ftp = ${security === 'plain' ? 'ftp_connect' : 'ftp_ssl_connect'}('${site.host}', ${site.port});
        ftp_login($ftp, '${site.user}', '${site.password}') && ftp_pasv($ftp, true) && ftp_alloc($ftp, 100) or exit(1);
        ftp_put($ftp, 'out/a', 'up', FTP_BINARY) or exit(2);
        ftp_get($ftp, 'down', ftp_nlist($ftp, 'out')[0], FTP_BINARY) or exit(3);
        echo ftp_size($ftp, 'out'), ' ', ftp_size($ftp, 'out/a');`,
      );
      expect(output).to.equal(`-1 ${DATA.length}`);
      expectFiles(site.localRoot, { up: DATA, down: DATA });
    });
  }

  it('uploads through an ftp:// URL, with upload-only', async () => {
    const site = await openSite({ serverOptions: { permissions: 'upload-only' } }, { local: { up: DATA } });
    await php(site, `file_put_contents('${url(site, 'a')}', file_get_contents('up')) or exit(1);`);
    await settled(site);
    expectFiles(site.remoteRoot, { a: DATA });
  });

  it('works under requireTlsSessionReuse with the cap that the log names', async () => {
    const transfers = (site) =>
      php(
        site,
        `$ftp = ftp_ssl_connect('${site.host}', ${site.port});
        ftp_login($ftp, '${site.user}', '${site.password}') && ftp_pasv($ftp, true) or exit(1);
        foreach (['a', 'b', 'c'] as $name) echo (int) @ftp_put($ftp, $name, 'up', FTP_BINARY);`,
      );
    const open = (tlsVersion) =>
      openSite(
        { security: 'explicit', tlsVersion, serverOptions: { requireTlsSessionReuse: true } },
        { local: { up: 'x' } },
      );
    const modern = await open('TLSv1.3');
    const isExplained = (await transfers(modern)) === '111' || modern.log().some((line) => line.includes("'TLSv1.2'"));
    expect([isExplained, await transfers(await open('TLSv1.2'))]).to.deep.equal([true, '111']);
  });
});

describe('lftp in windows-1251', () => {
  it('stores and fetches names with the letter that Telnet doubles', async () => {
    const local = { 'моя.txt': 'mine', 'синяя.txt': 'blue' };
    const site = await openSite({ serverOptions: { encoding: 'windows-1251' } }, { local });
    await lftp.script(site, 'set ftp:charset windows-1251', 'put моя.txt', 'put синяя.txt', 'get синяя.txt -o back');
    expectFiles(site.remoteRoot, local);
    expectFiles(site.localRoot, { ...local, back: 'blue' });
  });
});

const DELIVERIES = {
  'lftp with xfer:use-temp-file': (site) =>
    lftp.script(
      site,
      'set xfer:use-temp-file yes',
      'set xfer:temp-file-name *.part',
      'mkdir -p -f in/today',
      'put file -o in/today/file',
    ),
  rclone: (site) => rclone.copy(site, 'file', ':ftp:in/today/file'),
  'curl with --ftp-create-dirs': (site) =>
    site.run('curl', ['-sS', '--ftp-create-dirs', '-T', 'file', url(site, 'in/today/file')]),
  async ffmpeg(site) {
    fs.rmSync(site.localPath('file'));
    await ffmpeg(site, 'file');
    await ffmpeg(site, url(site, 'in/today/file'));
  },
};

for (const [client, deliver] of Object.entries(DELIVERIES)) {
  describe(`${client} delivers the same name twice`, function () {
    this.timeout(60_000);

    async function deliverTwice(serverOptions) {
      const site = await openSite({ serverOptions }, { local: { file: DATA } });
      for (let count = 0; count < 2; count++) await deliver(site).then(() => settled(site));
      return { site, sum: digest(fs.readFileSync(site.localPath('file'))) };
    }

    it('into a drop box', async () => {
      const seen = [];
      const afterUpload = ({ path, storagePath }) =>
        seen.push([path.replace(/-\w{12}$/, '-*'), digest(fs.readFileSync(storagePath))]);
      const { site, sum } = await deliverTwice({ permissions: 'drop-box', afterUpload });
      expect(seen).to.deep.equal([
        ['/in/today/file', sum],
        ['/in/today/file-*', sum],
      ]);
      expect(fs.readdirSync(path.join(site.remoteRoot, 'in/today'))).to.have.length(2);
    });

    it('into a drop box whose hook takes each file away', async () => {
      const seen = [];
      const afterUpload = ({ path, storagePath }) => seen.push(path) && fs.promises.unlink(storagePath);
      await deliverTwice({ permissions: 'drop-box', afterUpload });
      expect(seen).to.deep.equal(['/in/today/file', '/in/today/file']);
    });

    it('into an inbox', async () => {
      const seen = [];
      const inbox = createInbox(async ({ path, stream }) => seen.push([path, digest(await buffer(stream))]));
      const { sum } = await deliverTwice({ account: { fs: inbox } });
      expect(seen).to.deep.equal(Array(2).fill(['/in/today/file', sum]));
    });
  });
}

describe('rclone with a folder of files', function () {
  this.timeout(60_000);

  it('delivers each once into a drop box, when held to one connection', async () => {
    const local = Object.fromEntries(Array.from({ length: 20 }, (_, index) => [`d${index % 3}/${index}`, `${index}`]));
    const site = await openSite({ serverOptions: { permissions: 'drop-box' } }, { local });
    await rclone.copyFolder(site, '.', ':ftp:', '--ftp-concurrency=1');
    expectFiles(site.remoteRoot, local);
    expect(site.uploads).to.have.length(20);
  });
});
