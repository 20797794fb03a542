import { PERMISSIONS, type Permissions } from '../../api/account';
import type { FtpFileSystem } from '../../api/file-system';
import type { Account, UploadLimit } from '../../api/server';
import { isRealDisk } from '../../storage/disk/recognise';
import { RecentMap } from '../../support/recent';
import { boolean, checkAll, count, isFunction, isListOf, isObject, milliseconds, size, text, where } from './checks';
import type { Check } from './checks';
import { describeNearMiss, findMeant, findMisspeltRestriction, isMistake, suggestions } from './near-miss';

const MOST_FIELDS_REMEMBERED = 1000;
const PRESETS = ['read-only', 'upload-only', 'drop-box'];
const commandList = where<string[]>('a list of verbs', (value) => isListOf(value, (verb) => verb.trim() !== ''));
const isGlobList = (value: unknown): boolean => isListOf(value, (glob) => /[^/\\]/.test(glob));

/** Those that hold a client back, on the server or on an account. */
export const RESTRICTION_CHECKS = {
  permissions: where<Permissions>(
    `'read-only', 'upload-only', 'drop-box' or a list out of ${PERMISSIONS.join(', ')}`,
    (value) =>
      PRESETS.some((preset) => preset === value) ||
      isListOf(value, (name) => PERMISSIONS.some((permission) => permission === name)),
    [...PRESETS, ...PERMISSIONS],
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
const ACCOUNT_FIELDS = Object.keys(ACCOUNT_CHECKS);

export function checkAccount(given: object, owner: string): Account {
  const nearMiss = findMisspeltRestriction(ACCOUNT_RESTRICTIONS, given);
  if (nearMiss) throw new TypeError(`In ${owner}, ${nearMiss.sentence}`);
  return checkAll(ACCOUNT_CHECKS, given, (name) => `'${name}' of ${owner}`);
}

/** For an account that has no `getRoot` behind it. A forgotten root must not turn into the whole disk. */
export function checkRootedAccount(given: unknown, owner: string): Account {
  const account = isObject(given) ? checkAccount(given, owner) : {};
  if (account.root || (account.fs && !isRealDisk(account.fs))) return account;
  throw new TypeError(
    `${owner} needs a 'root' or an 'fs' of its own${isObject(given) ? suggestions(given, ACCOUNT_FIELDS) : ''}`,
  );
}

/** Reports each misspelt field of a server's accounts once, however many logins have it. */
export class AccountMisspellings {
  /** What each field is a near miss of. The value is empty for an unrelated field, and after the report. */
  private readonly meanings = new RecentMap<string, string>(MOST_FIELDS_REMEMBERED);

  constructor(private readonly report: (message: string) => void) {}

  check(account: object, username: string): void {
    for (const field of Object.keys(account)) {
      const meant = this.meanings.get(field) ?? this.meanings.add(field, findMeant(field, ACCOUNT_FIELDS) ?? '');
      if (!meant || !isMistake({ field, meant }, account)) continue;
      this.meanings.set(field, '');
      this.report(`In the account of ${username}, ${describeNearMiss({ field, meant })}`);
    }
  }
}

/** A copy of `fs/promises`, or memfs's `promises`, would never call back. */
export function checkFileSystem(fs: object): void {
  if ('mkdtemp' in fs && !('close' in fs) && !('createReadStream' in fs) && !isRealDisk(fs)) {
    throw new TypeError("The 'fs' has the promise methods of fs/promises. Pass the one whose methods take callbacks.");
  }
}
