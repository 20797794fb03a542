import { PERMISSIONS, type Permissions } from '../../api/account';
import type { FtpFileSystem } from '../../api/file-system';
import type { Account, UploadLimit } from '../../api/server';
import { isRealDisk } from '../../storage/disk/recognise';
import { boolean, checkAll, count, isFunction, isListOf, isObject, milliseconds, size, text, where } from './checks';
import type { Check } from './checks';
import { findNearMiss } from './near-miss';

const PRESETS: unknown[] = ['read-only', 'upload-only', 'drop-box'];
const commandList = where<string[]>('a list of verbs', (value) => isListOf(value, (verb) => verb.trim() !== ''));
const isGlobList = (value: unknown): boolean => isListOf(value, (glob) => /[^/\\]/.test(glob));

/** Those that hold a client back, on the server or on an account. */
export const RESTRICTION_CHECKS = {
  permissions: where<Permissions>(
    `'read-only', 'upload-only', 'drop-box' or a list out of ${PERMISSIONS.join(', ')}`,
    (value) =>
      PRESETS.includes(value) || isListOf(value, (name) => PERMISSIONS.some((permission) => permission === name)),
  ),
  deniedCommands: commandList,
  deniedPaths: where<string[]>('a list of globs', isGlobList),
  maxUploadSize: {
    takes: 'a number of bytes, or a function that gives one',
    accept: (value) => (isFunction(value) ? (value as UploadLimit) : size.accept(value)),
  } satisfies Check<UploadLimit>,
  maxBytesPerSecond: count,
  maxConnections: count,
  idleTimeout: milliseconds,
};

export const RULE_CHECKS = {
  ...RESTRICTION_CHECKS,
  partialNames: where<boolean | string[]>(
    'true, false or a list of globs',
    (value) => typeof value === 'boolean' || isGlobList(value),
  ),
  createRoot: boolean,
};

const ACCOUNT_RESTRICTIONS = { ...RESTRICTION_CHECKS, allowedCommands: commandList };
const ACCOUNT_CHECKS = {
  ...RULE_CHECKS,
  ...ACCOUNT_RESTRICTIONS,
  root: text,
  cwd: text,
  fs: where<Partial<FtpFileSystem>>('an fs-shaped object', (value) => isObject(value) || isFunction(value)),
};

export function checkAccount(given: object, owner: string): Account {
  const nearMiss = findNearMiss(ACCOUNT_RESTRICTIONS, given);
  if (nearMiss) throw new TypeError(`In ${owner}, ${nearMiss}`);
  return checkAll(ACCOUNT_CHECKS, given, (name) => `'${name}' of ${owner}`);
}

/** For an account that has no `getRoot` behind it. A forgotten root must not turn into the whole disk. */
export function checkRootedAccount(given: unknown, owner: string): Account {
  const account = isObject(given) ? checkAccount(given, owner) : {};
  if (account.root || (account.fs && !isRealDisk(account.fs))) return account;
  throw new TypeError(`${owner} needs a 'root' or an 'fs' of its own`);
}

/** A copy of `fs/promises`, or memfs's `promises`, would never call back. */
export function checkFileSystem(fs: object): void {
  if ('mkdtemp' in fs && !('close' in fs) && !('createReadStream' in fs) && !isRealDisk(fs)) {
    throw new TypeError("The 'fs' has the promise methods of fs/promises. Pass the one whose methods take callbacks.");
  }
}
