import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

const PARTS = [
  'server',
  'index',
  'api',
  'support',
  'storage',
  'queue',
  'files',
  'core',
  'ftp',
  'sftp',
  'compat',
  'adapters',
  'cli',
];

/** What each part of the source may import, besides itself. */
const LAYERS = {
  api: [],
  support: ['api'],
  storage: ['api', 'support'],
  queue: ['api', 'support'],
  files: ['api', 'support', 'storage', 'queue', 'core'],
  core: ['api', 'support', 'storage', 'queue', 'files'],
  ftp: ['api', 'support', 'core'],
  sftp: ['api', 'support', 'core'],
  compat: ['api', 'support', 'storage', 'files', 'core', 'ftp'],
  adapters: ['api', 'support', 'storage'],
  cli: ['api', 'support', 'index', 'adapters'],
};

/** Goes by where an import leads, so that it holds at any depth, and for `import()` too. */
const direction = {
  create(context) {
    const partOf = (url) => /\/src\/([^/.]+)(?!.*\/src\/)/.exec(url.pathname)?.[1];
    const file = new URL(`file:///${context.filename.replaceAll('\\', '/')}`);
    const own = partOf(file);
    const check = ({ source }) => {
      const imported = source?.value?.startsWith('.') ? partOf(new URL(source.value, file)) : undefined;
      if (!PARTS.includes(imported) || imported === own || !LAYERS[own] || LAYERS[own].includes(imported)) return;
      // A protocol reaches files through the session, and so neither storage nor the locks on names.
      if (own.endsWith('ftp') && source.value.endsWith('/files/session')) return;
      // The command checks its users file with the rules that the library has for accounts.
      if (own === 'cli' && source.value.includes('/core/settings/')) return;
      context.report({ node: source, message: `${own} must not import ${imported}.` });
    };
    return { 'ImportDeclaration, ImportExpression, ExportNamedDeclaration, ExportAllDeclaration': check };
  },
};

const FAKED_BY_TESTS = 'setTimeout clearTimeout setInterval clearInterval setImmediate queueMicrotask performance';

const FOREIGN_VALUES = {
  selector: "BinaryExpression[operator='instanceof'][right.name=/^(Promise|Uint8Array|Function|Object|Array)$/]",
  message: 'This fails for values from another library or realm.',
};
const LONG_LIVED_CLOSURES = {
  selector: "AssignmentExpression[left.type='MemberExpression'] > :function",
  message: 'V8 makes this function in the old heap, where it keeps a finished transfer alive. Name it first.',
};

const BEHIND_THE_SESSION = {
  selector:
    ':matches(MemberExpression[object.name=hub], MemberExpression[object.property.name=hub])' +
    '[property.name=/^(names|history|backEnds)$/], MemberExpression[property.name=gate]',
  message: 'A protocol reaches files only through the session.',
};

export default defineConfig(
  { ignores: ['dist', 'build', '**/node_modules'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { eqeqeq: ['error', 'smart'], 'no-control-regex': 'off' } },
  { files: ['test/**/*.mjs'], languageOptions: { globals: globals.mocha } },
  { files: ['test/**/*.ts'], extends: [typescript.configs.recommended] },
  {
    files: ['src/**/*.ts'],
    extends: [typescript.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    plugins: { layers: { rules: { direction } } },
    rules: {
      'layers/direction': 'error',
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      // These load on first use, so that programs which never need them start sooner.
      '@typescript-eslint/no-require-imports': [
        'error',
        { allow: ['^node:', '^async/', '^(iconv-lite|minimatch|memfs|ssh2)$', '^@(aws-sdk|azure|google-cloud)/'] },
      ],
    },
  },
  {
    // The library runs among a host program's fake timers, replaced globals and, under Jest, second realm.
    files: ['src/**/*.ts'],
    ignores: ['src/cli/**'],
    rules: {
      'no-restricted-globals': [
        'error',
        ...FAKED_BY_TESTS.split(' ').map((name) => ({ name, message: 'Use support/clock.' })),
      ],
      'no-restricted-properties': ['error', { object: 'process', property: 'nextTick', message: 'Use support/clock.' }],
      'no-restricted-syntax': ['error', FOREIGN_VALUES],
    },
  },
  {
    files: ['src/ftp/**/*.ts'],
    rules: { 'no-restricted-syntax': ['error', FOREIGN_VALUES, LONG_LIVED_CLOSURES, BEHIND_THE_SESSION] },
  },
  { files: ['src/sftp/**/*.ts'], rules: { 'no-restricted-syntax': ['error', FOREIGN_VALUES, BEHIND_THE_SESSION] } },
  {
    files: ['src/{core,files}/**/*.ts'],
    rules: {
      'no-restricted-syntax': [
        'error',
        FOREIGN_VALUES,
        LONG_LIVED_CLOSURES,
        { selector: 'Literal[raw=/^[1-5][2-5][0-5]$/]:not([value=255])', message: 'The core knows no reply code.' },
      ],
    },
  },
);
