// The manual's programs run as printed, its links lead somewhere, and it lists every option.
import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import iconv from 'iconv-lite';
import { FtpServer } from 'ftpd';
import { certificate } from './support/certificates.mjs';
import { PROJECT, startNode } from './support/processes.mjs';
import { RawClient } from './support/raw-client.mjs';
import { scratchFolder } from './support/servers.mjs';

const read = (name) => fs.readFileSync(path.join(PROJECT, name), 'utf8').replaceAll('\r\n', '\n');
const PAGES = ['README.md', ...fs.readdirSync(path.join(PROJECT, 'docs')).map((name) => `docs/${name}`)];
const firstProgram = (markdown) => /```js\n(.*?)```/s.exec(markdown)[1];

/** Runs it in a folder as `npm init` leaves one, with the package installed. */
async function run(program) {
  const { key, cert } = await certificate();
  const manifest = '{ "name": "fresh", "type": "commonjs" }';
  const files = {
    'server.js': program,
    'package.json': manifest,
    'key.pem': key,
    'cert.pem': cert,
    node_modules: null,
  };
  const cwd = scratchFolder(files);
  fs.symlinkSync(PROJECT, path.join(cwd, 'node_modules/ftpd'), 'junction');
  fs.symlinkSync(path.join(PROJECT, 'node_modules/basic-ftp'), path.join(cwd, 'node_modules/basic-ftp'), 'junction');
  const running = startNode(['server.js'], { cwd, env: { PORT: '0', FTPS_PORT: '0', FORCE_COLOR: '0' } });
  return Object.assign(running, {
    connect: async (options) => RawClient.connect(Number((await running.prints(/port: (\d+)/))[1]), options),
    names: (folder) => fs.readdirSync(path.join(cwd, folder)),
  });
}

describe('the README', () => {
  it('opens with a queue that runs as saved, and serves nothing else', async () => {
    const server = await run(firstProgram(read('README.md')));
    for (let count = 0; count < 2; count++) {
      const client = await (await server.connect()).login('camera', 'secret');
      expect([(await client.upload('STOR a.jpg', 'abc')).code, await client.list('NLST')]).to.eql([226, ['a.jpg']]);
    }
    await server.prints(/(Got \/a.jpg, 3 bytes, as .*queue.work.a-[\w-]+.jpg\n){2}/);
  });
});

describe("the README's nodeftpd program", () => {
  it('gives each user a file system of their own', async () => {
    const server = await run(firstProgram(read('README.md').split('## A nodeftpd program')[1]));
    const [ann, bob] = [await (await server.connect()).login('ann'), await (await server.connect()).login('bob')];
    await ann.upload('STOR a', 'abc');
    expect([await ann.list('NLST'), await bob.list('NLST')]).to.deep.equal([['a'], []]);
    expect(await bob.codes('USER ann', 'PASS wrong', 'USER eve')).to.deep.equal([331, 530, 530]);
  });
});

describe("the tutorial's program", () => {
  it('insists on TLS, says so in its log, and announces the public address', async () => {
    const server = await run(firstProgram(read('docs/tutorial.md')).replace('2121 }', "2121, host: '127.0.0.1' }"));
    const client = await server.connect();
    expect(await client.code('USER gate')).to.equal(530);
    await server.prints(/WARNING: .*without TLS, by the tlsOnly option/);
    await (await client.authTls()).login('gate', 'secret-1');
    expect((await client.send('PASV')).text).to.include('(203,0,113,7,');
  });
});

const RECIPES = {
  async 'A camera drop box'(server) {
    const client = await (await server.connect()).login('gate', 'secret-1');
    await client.upload('STOR snap.jpg.tmp', 'abc');
    expect(await client.codes('RNFR snap.jpg.tmp', 'RNTO snap.jpg', 'SIZE snap.jpg')).to.deep.equal([350, 250, 213]);
    expect([server.names('pictures').join(), server.names('inbox/gate')].join()).to.match(/^\d+-gate-[\w-]+\.jpg,$/);
    expect(await client.codes('USER nobody', 'PASS')).to.deep.equal([331, 530]);
  },
  async 'A folder and a quota for each user'(server) {
    const client = await (await server.connect()).login('ann');
    const codes = [];
    for (const name of ['a', 'b', 'a']) codes.push((await client.upload(`STOR ${name}`, Buffer.alloc(600_000))).code);
    expect([codes, server.names('homes/ann')]).to.deep.equal([[226, 552, 226], ['a']]);
  },
  async 'Explicit and implicit TLS together'(server) {
    const [, , implicitPort] = await server.prints(/port: (\d+)[^]*port: (\d+)/);
    await (await (await (await server.connect()).authTls()).login()).upload('STOR a', 'x');
    const implicit = await (await RawClient.connect(Number(implicitPort), { implicitTls: {} })).login();
    expect(await implicit.list('NLST')).to.deep.equal(['a']);
  },
  async 'An old device'(server) {
    const client = await (
      await server.connect()
    ).authTls({ minVersion: 'TLSv1', maxVersion: 'TLSv1', ciphers: 'DEFAULT@SECLEVEL=0' });
    await (await client.login()).upload(iconv.encode('STOR \\почта\\отчёт.pdf', 'windows-1251'), 'x');
    expect(server.names('scans/почта')).to.deep.equal(['отчёт.pdf']);
  },
  async 'A test fixture'({ exited }) {
    const { code, stdout } = await exited;
    expect([code, /pass 1/.test(stdout)], stdout).to.deep.equal([0, true]);
  },
};

describe('the recipe', () => {
  for (const section of read('docs/recipes.md').split('\n## ').slice(1)) {
    const title = section.slice(0, section.indexOf('\n'));
    // This one needs a bucket, and so its test is in test/cloud.
    if (title === 'Exchange files with a partner') continue;
    it(`"${title}" runs as printed`, async () => RECIPES[title](await run(firstProgram(section))));
  }
});

describe('the manual', () => {
  it('lists every option that the server reads, on one page', () => {
    const asked = new Set();
    new FtpServer(new Proxy({ authenticate() {} }, { get: (given, name) => asked.add(name) && given[name] }));
    const declared = read('src/api/options.ts').matchAll(/^ {2}(\w+)\?:/gm);
    const page = read('docs/options.md');
    const names = [...asked, ...Array.from(declared, ([, name]) => name)];
    expect([names.length > 50, names.filter((name) => !page.includes(`\`${name}\``))]).to.deep.equal([true, []]);
  });

  it('names every event', () => {
    const events = Array.from(read('src/api/server.ts').matchAll(/^ {2}'([\w:-]+)': \[/gm), ([, name]) => name);
    const manual = PAGES.map(read).join();
    expect([events.length > 15, events.filter((name) => !manual.includes(`\`${name}\``))]).to.deep.equal([true, []]);
  });

  it('has no link that leads nowhere, or out of the installed package', () => {
    const pages = [...PAGES, 'sample/ingest/README.md'];
    const shipped = [...JSON.parse(read('package.json')).files, 'README.md', 'LICENSE'];
    const anchorsOf = (page) =>
      Array.from(read(page).matchAll(/^#+ (.*)/gm), ([, title]) =>
        title
          .toLowerCase()
          .replace(/[^\w -]/g, '')
          .replaceAll(' ', '-'),
      );
    const dead = pages.flatMap((page) =>
      Array.from(read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)).flatMap(([link, file, anchor]) => {
        const target = file ? path.posix.join(path.posix.dirname(page), file) : page;
        const isAlive = fs.existsSync(path.join(PROJECT, target)) && (!anchor || anchorsOf(target).includes(anchor));
        return isAlive && shipped.includes(target.split('/')[0]) ? [] : `${page}: ${link}`;
      }),
    );
    expect(dead).to.deep.equal([]);
  });
});
