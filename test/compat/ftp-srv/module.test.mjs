import { createRequire } from 'node:module';
import path from 'node:path';
import { expect } from 'chai';
import * as imported from 'ftpd/ftp-srv';
import { PROJECT, startNode } from '../../support/processes.mjs';
import { typeErrors } from './type-errors.mjs';

const require = createRequire(import.meta.url);

describe('the module ftpd/ftp-srv', function () {
  this.timeout(60_000);

  it('is the server class, and carries the rest', () => {
    const required = require('ftpd/ftp-srv');
    expect(new required().url.port).to.equal('21');
    expect(imported.default).to.equal(required);
    expect(imported).to.include({ FtpSrv: required, FileSystem: required.FileSystem, ftpErrors: required.ftpErrors });
    expect(require('../../../ftp-srv/src/fs')).to.equal(required.FileSystem);
    expect(require('../../../ftp-srv/src/errors')).to.deep.equal(required.ftpErrors);
  });

  it("is not loaded by require('ftpd')", async () => {
    const source = `require('ftpd'), Object.keys(require.cache).map((file) => fs.readFileSync(file)).join()`;
    const { stdout } = await startNode(['-p', source]).exited;
    expect(stdout)
      .to.include('PASV')
      .and.not.to.match(/pasv_url|getUniqueName/);
  });

  for (const file of ['written-for-ftp-srv.ts', 'written-for-this-package.ts']) {
    it(`has types that compile ${file}`, () => {
      expect(typeErrors(file, path.join(PROJECT, 'ftp-srv/index.d.ts'))).to.deep.equal([]);
    });
  }
});
