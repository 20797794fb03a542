import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { createMemoryFileSystem } from 'ftpd/memory';
import { PROJECT, startNode } from '../support/processes.mjs';
import { scratchFolder, serve } from '../support/servers.mjs';

const FILES = { '/a/inner/kept': '1', '/file': '2', '/full/kept': '3' };
const REFUSED = [
  ['/a', '/a/inner/deeper', 'EINVAL'],
  ['/a', '/file', 'ENOTDIR'],
  ['/file', '/a', 'EISDIR'],
  ['/a', '/full', 'ENOTEMPTY'],
];
const ADAPTER = JSON.stringify(path.join(PROJECT, 'dist/adapters/memory.js'));

describe('ftpd/memory', () => {
  for (const [from, to] of REFUSED) {
    it(`refuses to rename ${from} to ${to}, and loses nothing`, async () => {
      const memory = createMemoryFileSystem(FILES);
      const client = await (await serve({ account: { fs: memory } })).login();
      expect(await client.codes(`RNFR ${from}`, `RNTO ${to}`)).to.deep.equal([350, 550]);
      for (const [name, contents] of Object.entries(FILES))
        expect(memory.readFileSync(name, 'utf8')).to.equal(contents);
    });
  }

  it('refuses the same with the paths of Windows', async () => {
    const program = `
      const Module = require('node:module');
      const { win32 } = require('node:path');
      const { promisify } = require('node:util');
      const load = Module._load;
      Module._load = (name, ...rest) => (/^(node:)?path$/.test(name) ? win32 : load(name, ...rest));
      Object.defineProperty(process, 'platform', { value: 'win32' });
      const memory = require(${ADAPTER}).createMemoryFileSystem(${JSON.stringify(FILES)});
      const rename = (root) => ([from, to]) =>
        promisify(memory.rename)(win32.join(root, from), win32.join(root, to)).catch((error) => error.code);
      const renames = ['/', 'C:/'].flatMap((root) => ${JSON.stringify(REFUSED)}.map(rename(root)));
      Promise.all(renames).then((codes) => console.log(JSON.stringify(codes)));`;
    const { stdout, stderr } = await startNode(['-e', program]).exited;
    const codes = REFUSED.map(([, , code]) => code);
    expect(stdout.trim(), stderr).to.equal(JSON.stringify([...codes, ...codes]));
  });
});

describe('an old peer', () => {
  /** Loads an entry point beside a package that is nothing but its version. */
  async function warningOf(entryPoint, name, version) {
    const cwd = scratchFolder({
      [`node_modules/${name}/package.json`]: JSON.stringify({ version }),
      [`node_modules/${name}/index.js`]: '',
    });
    fs.cpSync(path.join(PROJECT, 'dist'), path.join(cwd, 'dist'), { recursive: true });
    const { code, stderr } = await startNode(['-e', `require('./dist/adapters/${entryPoint}.js')`], { cwd }).exited;
    expect(code, stderr).to.equal(0);
    return stderr;
  }

  for (const [entryPoint, name, old, needed, newer] of [
    ['memory', 'memfs', '4.6.0', '4.25.1', '4.100.0'],
    ['s3', '@aws-sdk/client-s3', '3.600.0', '3.700.0', '3.1000.0'],
  ]) {
    it(`makes ftpd/${entryPoint} warn, and name the version of ${name} that it needs`, async () => {
      expect(await warningOf(entryPoint, name, old)).to.include(`needs ${name} ${needed} or later, but ${old} is`);
      for (const version of [needed, newer]) expect(await warningOf(entryPoint, name, version)).to.equal('');
    });
  }
});
