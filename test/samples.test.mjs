import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { certificate } from './support/certificates.mjs';
import { startNode } from './support/processes.mjs';
import { RawClient } from './support/raw-client.mjs';
import { scratchFolder } from './support/servers.mjs';

async function startSample(...args) {
  const sample = startNode(args, { env: { PORT: '0', FTP_PASSWORD: 'secret' } });
  const port = Number((await sample.prints(/:(\d+)\//))[1]);
  return Object.assign(sample, { connect: () => RawClient.connect(port) });
}

describe('the samples', () => {
  it('basic.js takes an upload', async () => {
    const root = scratchFolder();
    const sample = await startSample('sample/basic.js', root);
    await (await (await sample.connect()).login()).upload('STOR a', 'abc');
    await sample.prints(/Received \/a \(3 bytes\)/);
    expect(fs.readFileSync(path.join(root, 'a'), 'utf8')).to.equal('abc');
  });

  it('ftps.js serves over TLS only', async () => {
    const folder = scratchFolder(await certificate());
    const sample = await startSample('sample/ftps.js', `${folder}/key`, `${folder}/cert`, scratchFolder({ a: '' }));
    const client = await sample.connect();
    expect(await client.code('USER user')).to.equal(530);
    expect(await (await (await client.authTls()).login()).list('NLST')).to.deep.equal(['a']);
  });

  it('virtual-file-systems.js keeps its users apart', async () => {
    const sample = await startSample('sample/virtual-file-systems.js');
    const [alice, bob] = [await (await sample.connect()).login('alice'), await (await sample.connect()).login('bob')];
    await alice.upload('STOR diary', 'x');
    expect([await alice.list('NLST'), await bob.list('NLST')]).to.deep.equal([
      ['diary', 'welcome.txt'],
      ['welcome.txt'],
    ]);
    expect((await bob.download('RETR welcome.txt')).data.toString()).to.equal('Hello, bob\n');
  });
});
