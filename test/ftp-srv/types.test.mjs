import { createRequire } from 'node:module';
import { expect } from 'chai';
import { typeErrors } from '../compat/ftp-srv/type-errors.mjs';

describe('the program that tests our declarations', function () {
  this.timeout(60_000);

  it("compiles against ftp-srv's own", () => {
    const declarations = createRequire(import.meta.url).resolve('ftp-srv/ftp-srv.d.ts');
    expect(typeErrors('written-for-ftp-srv.ts', declarations)).to.deep.equal([]);
  });
});
