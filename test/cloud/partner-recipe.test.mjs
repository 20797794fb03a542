// The recipe's program and its users file, as printed, with real clients.
import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { lftp } from '../interop/clients/lftp.mjs';
import { sftp } from '../interop/sftp/openssh.mjs';
import { lines, runProgram } from '../interop/support/programs.mjs';
import { PROJECT, startNode } from '../support/processes.mjs';
import { scratchFolder } from '../support/servers.mjs';
import { S3_CREDENTIALS } from './support/emulators.mjs';
import { openS3 } from './support/s3.mjs';

const HOST = '127.0.0.1';
const page = fs.readFileSync(path.join(PROJECT, 'docs/recipes.md'), 'utf8');
const recipe = page.split('\n## ').find((section) => section.startsWith('Exchange files with a partner'));
const block = (language) => new RegExp(`\`\`\`${language}\\n(.*?)\`\`\``, 's').exec(recipe)[1];

/** Each resolves to the ports of FTP and SFTP. */
const FORMS = {
  async program(cwd, env) {
    await runProgram('sh', ['-c', /`(ssh-keygen .*?)`/.exec(recipe)[1]], { home: cwd });
    const server = startNode(['server.js'], { cwd, env: { ...env, PORT: '0', SFTP_PORT: '0', FORCE_COLOR: '0' } });
    return (await server.prints(/port: (\d+)[^]*port: (\d+)/)).slice(1);
  },
  async 'users file'(cwd, env) {
    const args = /`ftpd (.*?)`/.exec(recipe)[1].replace('2222', '0').split(' ');
    const server = startNode([path.join(PROJECT, 'dist/cli/main.js'), ...args, '--port', '0'], { cwd, env });
    return (await server.prints(/ftp:\/\/[\d.]+:(\d+).*sftp:\/\/[\d.]+:(\d+)/)).slice(1);
  },
};

async function openSite(form) {
  const store = await openS3({ name: 'exchange' });
  const cwd = scratchFolder({ 'server.js': block('js'), 'users.json': block('json'), node_modules: null });
  fs.symlinkSync(PROJECT, path.join(cwd, 'node_modules/ftpd'));
  fs.symlinkSync(path.join(PROJECT, 'node_modules/@aws-sdk'), path.join(cwd, 'node_modules/@aws-sdk'));
  const [ftpPort, port] = await FORMS[form](cwd, {
    AWS_ENDPOINT_URL: store.gateway.url,
    AWS_REGION: 'us-east-1',
    AWS_ACCESS_KEY_ID: S3_CREDENTIALS.accessKeyId,
    AWS_SECRET_ACCESS_KEY: S3_CREDENTIALS.secretAccessKey,
  });
  const home = scratchFolder({ askpass: '#!/bin/sh\necho secret\n', 'order.csv': 'an order' });
  fs.chmodSync(path.join(home, 'askpass'), 0o700);
  const knownHostsFile = path.join(home, 'known_hosts');
  fs.writeFileSync(knownHostsFile, await runProgram('ssh-keyscan', ['-p', port, HOST], { home }));
  const site = {
    ...{ host: HOST, port, authority: `${HOST}:${ftpPort}`, user: 'acme', password: 'secret' },
    ...{ security: 'plain', caFile: '', home, knownHostsFile },
    run: (command, args, options) => runProgram(command, args, { home, ...options }),
  };
  return { store, cwd, site };
}

for (const form of Object.keys(FORMS)) {
  describe(`the partner recipe as a ${form}`, () => {
    for (const [client, list, rename] of [
      [lftp, 'cls -1', 'mv'],
      [sftp, 'ls -1', 'rename'],
    ]) {
      it(`works with ${client.name}`, async () => {
        const { store, cwd, site } = await openSite(form);
        const names = async (folder) =>
          lines(await client.script(site, `cd ${folder}`, list)).map((name) => name.replace(/\/$/, ''));
        expect([await names('/'), await names('/out')]).to.deep.equal([['in', 'out'], []]);

        await store.put('acme/invoice.pdf', 'an invoice');
        await store.put('rival/invoice.pdf', 'not theirs');
        await client.script(site, 'cd in', 'put order.csv', 'cd ../out', 'get invoice.pdf');
        expect(fs.readFileSync(path.join(cwd, 'in/acme/order.csv'), 'utf8')).to.equal('an order');
        expect(fs.readFileSync(path.join(site.home, 'invoice.pdf'), 'utf8')).to.equal('an invoice');
        expect(await names('/out')).to.deep.equal(['invoice.pdf']);

        for (const commands of [
          ['lcd .', 'put order.csv'],
          ['cd out', 'put order.csv'],
          ['cd in', 'put order.csv'],
          ['get in/order.csv'],
          ['rm in/order.csv'],
          ['get out/../../rival/invoice.pdf'],
          [`${rename} in/order.csv out/order.csv`],
          [`${rename} out/invoice.pdf in/invoice.pdf`],
          [`${rename} in open`],
          ['mkdir more'],
        ]) {
          const preamble = client === lftp ? ['set xfer:clobber yes'] : [];
          const outcome = await client.script(site, ...preamble, ...commands).catch(({ message }) => message);
          expect(outcome, commands.join()).to.match(/exited with 1\n[^]*(550|denied|not found|Failure)/);
        }
        await client.script(site, 'rm out/invoice.pdf');
        expect([await store.keys(), await names('/out')]).to.deep.equal([['acme/', 'rival/invoice.pdf'], []]);
        expect(fs.readdirSync(path.join(cwd, 'in/acme'))).to.deep.equal(['order.csv']);
      });
    }
  });
}
