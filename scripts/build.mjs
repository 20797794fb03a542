// Builds dist/, which is shipped, and build/, which holds the same modules one to a file for tests to import.
import fs from 'node:fs';
import path from 'node:path';
import { rolldown } from 'rolldown';
import ts from 'typescript';

process.chdir(path.join(import.meta.dirname, '..'));

const sources = fs
  .readdirSync('src', { recursive: true })
  .map((name) => `src/${name.replaceAll('\\', '/')}`)
  .filter((file) => file.endsWith('.ts'));
const libraryEntries = sources.filter((file) => /^src\/(index|adapters\/[^/]+|compat\/ftp-srv\/index)\.ts$/.test(file));
const programEntries = sources.filter((file) => file === 'src/cli/main.ts' || file.endsWith('.worker.ts'));

/** What every entry point builds on. Split by who needs what, it would be many small files, and load slowly. */
const ENGINE = {
  name: 'engine',
  test: /src[\\/](api|support|storage|queue|files|core|ftp)[\\/](?!object[\\/]|.*\.worker\.ts$)/,
};

/**
 * Old versions of Jest know no `node:` prefix, and a program bundled as an ES module has no `require`. So the output
 * asks for Node's own modules by their plain names, and falls back to `process.getBuiltinModule`.
 */
const portableBuiltins = {
  name: 'portable-builtins',
  renderChunk(code) {
    const portable = code.replace(/require\("node:([\w/]+)"\)/g, 'loadBuiltin("$1", () => require("$1"))');
    if (portable === code) return null;
    return `${portable}
function loadBuiltin(name, load) {
\ttry {
\t\treturn load();
\t} catch {
\t\treturn process.getBuiltinModule(name);
\t}
}
`;
  },
};

/** One file for each entry point, and one for each set of modules that several share: few files load fast. */
async function writeCode(entries, output) {
  const bundle = await rolldown({
    input: Object.fromEntries(entries.map((file) => [file.slice('src/'.length, -'.ts'.length), file])),
    platform: 'node',
    external: (id) => !id.startsWith('.') && !id.startsWith('src/') && !path.isAbsolute(id),
    plugins: [portableBuiltins],
  });
  await bundle.write({
    format: 'cjs',
    exports: 'named',
    esModule: true,
    strict: true,
    comments: false,
    dynamicImportInCjs: false,
    chunkFileNames: 'parts/[name].js',
    ...output,
  });
  await bundle.close();
}

/** Only the declarations that an entry point's own lead to. */
function writeDeclarations(entries) {
  const { config } = ts.readConfigFile('tsconfig.json', ts.sys.readFile);
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, '.');
  const program = ts.createProgram(entries, { ...options, noEmit: false, emitDeclarationOnly: true });
  const needed = new Set(entries);
  for (const file of needed) {
    const write = (name, text) => {
      ts.sys.writeFile(name, text);
      for (const { fileName } of ts.preProcessFile(text).importedFiles) {
        if (fileName.startsWith('.')) needed.add(`${path.posix.join(path.posix.dirname(file), fileName)}.ts`);
      }
    };
    if (program.emit(program.getSourceFile(file), write).emitSkipped) throw new Error(`No declarations for ${file}`);
  }
}

for (const folder of ['dist', 'build']) fs.rmSync(folder, { recursive: true, force: true });
await writeCode([...libraryEntries, ...programEntries], { dir: 'dist', codeSplitting: { groups: [ENGINE] } });
await writeCode(sources, { dir: 'build', preserveModules: true, preserveModulesRoot: 'src' });
// The types of ftpd/ftp-srv are written by hand, in ftp-srv/.
writeDeclarations(libraryEntries.filter((file) => !file.startsWith('src/compat/')));
fs.chmodSync('dist/cli/main.js', 0o755);
