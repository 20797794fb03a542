import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import ts from 'typescript';
import { PROJECT, startNode } from './support/processes.mjs';

function typeErrors(file, options) {
  const settings = {
    strict: true,
    noEmit: true,
    skipLibCheck: true,

    module: ts.ModuleKind.Node16,
    target: ts.ScriptTarget.ES2022,
    ...options,
  };
  const program = ts.createProgram([path.join(PROJECT, 'test/types', file)], settings);
  return ts
    .getPreEmitDiagnostics(program)
    .map(
      ({ file, start, messageText }) =>
        `${file?.getLineAndCharacterOfPosition(start).line + 1}: ${ts.flattenDiagnosticMessageText(messageText, '\n')}`,
    );
}

describe('the type declarations', function () {
  this.timeout(60_000);

  it('accept code that was written against @types/ftpd', () => {
    const paths = { ftpd: [path.join(PROJECT, 'node_modules/types-nodeftpd/index.d.ts')] };
    expect(typeErrors('written-for-types-ftpd.ts', { paths })).to.deep.equal([]);
    expect(typeErrors('written-for-types-ftpd.ts')).to.deep.equal([]);
  });

  it('type the new API and its events', () => {
    expect(typeErrors('written-for-this-package.ts')).to.deep.equal([]);
  });
});

describe('the source', () => {
  it('has no import cycle, types included', () => {
    const source = path.join(PROJECT, 'src');
    const importsOf = (file) =>
      ts
        .preProcessFile(fs.readFileSync(file, 'utf8'))
        .importedFiles.filter(({ fileName }) => fileName.startsWith('.'))
        .map(({ fileName }) => `${path.resolve(path.dirname(file), fileName.replace(/\.js$/, ''))}.ts`);
    const cleared = new Set();
    const visit = (file, trail) => {
      expect(trail, `a cycle through ${file}`).not.to.include(file);
      if (!cleared.has(file)) for (const imported of importsOf(file)) visit(imported, [...trail, file]);
      cleared.add(file);
    };
    const files = fs.readdirSync(source, { recursive: true }).filter((name) => name.endsWith('.ts'));
    for (const name of files) visit(path.join(source, name), []);
    expect(cleared.size).to.equal(files.length);
  });
});

describe('the build', () => {
  it('loads a few files and no dependency', async () => {
    const { stdout } = await startNode(['-p', "require('ftpd'), JSON.stringify(Object.keys(require.cache))"]).exited;
    const loaded = JSON.parse(stdout).map((file) => path.relative(PROJECT, file));
    expect(loaded.filter((file) => !file.startsWith('dist'))).to.deep.equal([]);
    expect(loaded.length).to.be.within(1, 8);
  });
});
