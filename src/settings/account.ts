import nodeFs from 'node:fs';
import { PERMISSIONS, type Account, type Permissions } from '../api/account';
import type { FtpFileSystem } from '../api/file-system';
import { checkAll, count, isFunction, isListOf, isObject, milliseconds, text, where } from './checks';

const commandList = where<string[]>('a list of verbs', (value) => isListOf(value, (verb) => verb.trim() !== ''));

export const RULE_CHECKS = {
  permissions: where<Permissions>(
    `'read-only', 'upload-only' or a list out of ${PERMISSIONS.join(', ')}`,
    (value) =>
      value === 'read-only' ||
      value === 'upload-only' ||
      isListOf(value, (name) => PERMISSIONS.some((permission) => permission === name)),
  ),
  deniedCommands: commandList,
  deniedPaths: where<string[]>('a list of globs', (value) => isListOf(value, (glob) => /[^/]/.test(glob))),
  maxUploadSize: count,
  maxBytesPerSecond: count,
  idleTimeout: milliseconds,
};

const ACCOUNT_CHECKS = {
  ...RULE_CHECKS,
  allowedCommands: commandList,
  root: text,
  cwd: text,
  fs: where<Partial<FtpFileSystem>>('an fs-shaped object', (value) => isObject(value) || isFunction(value)),
  maxConnections: count,
};

export function checkAccount(given: object, owner: string): Account {
  return checkAll(ACCOUNT_CHECKS, given, (name) => `'${name}' of ${owner}`);
}

/** For an account that has no `getRoot` behind it. A forgotten root must not turn into the whole disk. */
export function checkRootedAccount(given: unknown, owner: string): Account {
  const account = isObject(given) ? checkAccount(given, owner) : {};
  if (account.root || (account.fs && !isRealDisk(account.fs))) return account;
  throw new TypeError(`${owner} needs a 'root' or an 'fs' of its own`);
}

/** `import * as fs` gives another object than `require('fs')`, with the real one as its default. */
export function isRealDisk(fs: object): boolean {
  return fs === nodeFs || ('default' in fs && fs.default === nodeFs && Symbol.toStringTag in fs);
}
