import type { Account } from '../../api/server';
import { getOrAdd } from '../../support/maps';
import { RecentMap } from '../../support/recent';
import { addressList } from './allowed-addresses';
import { checkAll, isObject, text } from './checks';
import { describeNearMiss, findMeant, findMisspeltRestriction, isMistake, suggestions } from './near-miss';
import { commandList, RESTRICTION_CHECKS, RULE_CHECKS, STORAGE_CHECKS } from './rules';
import { completeFolders, folderMap, hasStorage } from './virtual-folders';

const MOST_FIELDS_REMEMBERED = 1000;
/** A misspelling of these refuses the login. Released programs may have fields of their own that look like the newer ones. */
const ACCOUNT_RESTRICTIONS = { ...RESTRICTION_CHECKS, allowedCommands: commandList };
const NEWER_CHECKS = { allowedAddresses: addressList, virtualFolders: folderMap };
export const ACCOUNT_CHECKS = {
  ...RULE_CHECKS,
  ...ACCOUNT_RESTRICTIONS,
  ...NEWER_CHECKS,
  ...STORAGE_CHECKS,
  cwd: text,
};
const ACCOUNT_FIELDS = Object.keys(ACCOUNT_CHECKS);

/** The entries of `virtualFolders` are left for when the account's own root is known. */
export function checkAccount(given: object, owner: string): Account {
  const nearMiss = findMisspeltRestriction(ACCOUNT_RESTRICTIONS, given);
  if (nearMiss) throw new TypeError(`In ${owner}, ${nearMiss.sentence}`);
  return checkAll(ACCOUNT_CHECKS, given, (name) => `'${name}' of ${owner}`);
}

/** Checks an account that cannot fall back on `getRoot`. A forgotten root must not give the client the whole disk. */
export function checkRootedAccount(given: unknown, owner: string): Account {
  const account = isObject(given) ? checkAccount(given, owner) : {};
  if (account.virtualFolders) completeFolders(account, owner);
  if (hasStorage(account) || account.virtualFolders) return account;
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
      const meant = getOrAdd(this.meanings, field, () => findMeant(field, ACCOUNT_FIELDS) ?? '');
      if (!meant || !isMistake({ field, meant }, account)) continue;
      this.meanings.set(field, '');
      this.report(`In the account of ${username}, ${describeNearMiss({ field, meant })}`);
    }
  }
}
