// Loads the package in every way there is, and prints what each gave.
import { createRequire } from 'node:module';
import byDefault, { FtpServer } from 'ftpd';
import * as namespace from 'ftpd';

const require = createRequire(import.meta.url);
const required = require('ftpd').FtpServer;
const imported = { default: byDefault.FtpServer, named: FtpServer, namespace: namespace.FtpServer };

console.log(
  JSON.stringify({
    file: require.resolve('ftpd'),
    type: typeof required,
    sameAsRequired: Object.keys(imported).filter((way) => imported[way] === required),
  }),
);
