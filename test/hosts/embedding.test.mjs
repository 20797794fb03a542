// The programs of docs/embedding.md run as printed.
import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { PROJECT, startNode } from '../support/processes.mjs';
import { RawClient } from '../support/raw-client.mjs';
import { scratchFolder } from '../support/servers.mjs';

const page = fs.readFileSync(path.join(PROJECT, 'docs/embedding.md'), 'utf8');
const programOf = (title) => /```[jt]s\n(.*?)```/s.exec(page.split(`## ${title}`)[1])[1];
const LINKS = {
  ftpd: '.',
  '@types': 'node_modules/@types',
  express: 'test/hosts/node_modules/express',
  fastify: 'test/hosts/node_modules/fastify',
};

function makeProject(files) {
  const project = scratchFolder({ ...files, node_modules: null });
  for (const [name, target] of Object.entries(LINKS))
    fs.symlinkSync(path.join(PROJECT, target), path.join(project, 'node_modules', name), 'junction');
  return project;
}

async function runAndLogIn(cwd) {
  const running = startNode(['server.js'], { cwd, env: { PORT: '0', HTTP_PORT: '0', FORCE_COLOR: '0' } });
  const [, port] = await running.prints(/port: (\d+)/);
  return { running, client: await (await RawClient.connect(Number(port))).login() };
}

describe('the recipe', function () {
  this.timeout(120_000);

  it('for TypeScript compiles strictly, and runs as an ES module', async () => {
    const cwd = makeProject({
      'server.ts': programOf('TypeScript'),
      'package.json': '{ "type": "module" }',
      'tsconfig.json': '{ "compilerOptions": { "module": "nodenext", "strict": true, "types": ["node"] } }',
    });
    const { code, stdout } = await startNode([path.join(PROJECT, 'node_modules/typescript/bin/tsc')], { cwd }).exited;
    expect(code, stdout).to.equal(0);
    const { running, client } = await runAndLogIn(cwd);
    await client.upload('STOR a', 'abc');
    await running.prints(/north sent \/a/);
  });

  for (const framework of ['Express', 'Fastify']) {
    it(`for ${framework} finishes an upload at SIGTERM, and then exits`, async () => {
      const cwd = makeProject({ 'server.js': programOf(`Beside ${framework}`) });
      const { running, client } = await runAndLogIn(cwd);
      const idle = await RawClient.connect(client.socket.remotePort);
      const data = await client.begin('STOR a');
      running.child.kill('SIGTERM');
      expect(await idle.remainingCodes()).to.deep.equal([421]);
      data.end('whole');
      expect(await client.remainingCodes()).to.deep.equal([226, 421]);
      const { code, stdout } = await running.exited;
      expect([code, stdout.endsWith('Stopped\n')]).to.deep.equal([0, true]);
      expect(fs.readFileSync(path.join(cwd, 'inbox/a'), 'utf8')).to.equal('whole');
    });
  }
});
