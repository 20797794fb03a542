import { expect } from 'chai';
import { certificate } from '../support/certificates.mjs';
import { start, startNode } from '../support/processes.mjs';
import { scratchFolder } from '../support/servers.mjs';

describe('the curl line that the command prints', () => {
  for (const flags of [[], ['--anonymous'], ['--tls-only'], ['--implicit-tls']]) {
    it(`works as printed, with [${flags}]`, async () => {
      const folder = scratchFolder({ 'hello.txt': '', ...(await certificate()) });
      const tlsFlags = /tls/.test(flags[0]) ? ['--tls-cert', `${folder}/cert`, '--tls-key', `${folder}/key`] : [];
      const server = startNode(['dist/cli/main.js', folder, '--port', '0', ...flags, ...tlsFlags]);
      const [line] = await server.prints(/curl .*\n/);
      const { code, stdout } = await start('sh', ['-c', line], { env: { no_proxy: '*' } }).exited;
      expect([code, stdout.includes('hello.txt')]).to.deep.equal([0, true]);
    });
  }
});
