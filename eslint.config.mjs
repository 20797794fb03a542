import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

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
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      // These load on first use, so that programs which never need them start sooner.
      '@typescript-eslint/no-require-imports': [
        'error',
        { allow: ['^node:', '^async/', '^iconv-lite$', '^minimatch$', '^memfs$', '^@aws-sdk/', '^@azure/'] },
      ],
    },
  },
);
