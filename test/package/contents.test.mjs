import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { scratchFolder } from '../support/servers.mjs';
import { CHECKOUT, run } from './installation.mjs';

describe('the packed sample of a container', () => {
  it('leaves out the password and the keys of whoever has run it in the clone', async () => {
    const { name, version, files } = JSON.parse(fs.readFileSync(path.join(CHECKOUT, 'package.json'), 'utf8'));
    const clone = scratchFolder({
      'package.json': JSON.stringify({ name, version, files }),
      'sample/container/compose.yaml': '',
      'sample/container/.env': 'FTPD_PASSWORD=secret',
      'sample/container/data/keys/key.pem': '',
    });
    const [packed] = JSON.parse(await run(clone, 'npm', 'pack', '--dry-run', '--json'));
    expect(packed.files.map((file) => file.path)).to.have.members(['package.json', 'sample/container/compose.yaml']);
  });
});
