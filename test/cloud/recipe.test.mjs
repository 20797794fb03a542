import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import ts from 'typescript';
import { PROJECT } from '../support/processes.mjs';
import { scratchFolder } from '../support/servers.mjs';

const LINKS = {
  ftpd: '.',
  '@types': 'node_modules/@types',
  '@google-cloud/storage': 'node_modules/@google-cloud/storage',
  '@google-cloud/pubsub': 'test/cloud/node_modules/@google-cloud/pubsub',
};
const IS_VALID = 'declare function isValid(username: string, password: string): Promise<boolean>;';

describe('the Pub/Sub recipe in docs/cloud.md', () => {
  it("fits the SDKs' types, as CommonJS and as an ES module", function () {
    this.timeout(180_000);
    const page = fs.readFileSync(path.join(PROJECT, 'docs/cloud.md'), 'utf8');
    const [, recipe] = [...page.matchAll(/```js\n([^]*?)```/g)].find(([, code]) => code.includes('PubSub'));
    const files = {
      'recipe.cjs': recipe,
      'recipe.mjs': recipe.replace(/const (\{.*\}) = require\((.*)\)/g, 'import $1 from $2'),
      'given.d.ts': IS_VALID,
    };
    const folder = scratchFolder({ ...files, 'node_modules/@google-cloud': null });
    for (const [name, target] of Object.entries(LINKS)) {
      fs.symlinkSync(path.join(PROJECT, target), path.join(folder, 'node_modules', name));
    }
    const program = ts.createProgram(
      Object.keys(files).map((name) => path.join(folder, name)),
      { strict: true, allowJs: true, checkJs: true, noEmit: true, skipLibCheck: true, module: ts.ModuleKind.Node16 },
    );
    const errors = ts
      .getPreEmitDiagnostics(program)
      .map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, '\n'));
    expect(errors).to.deep.equal([]);
  });
});
