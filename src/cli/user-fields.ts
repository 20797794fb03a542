// The fields of a user other than the credentials. A file that an earlier release has loaded must still load, so a
// mistake in a field that was then ignored gives a warning. Where that could let more in, it also keeps the user out.
import { isDeepStrictEqual } from 'node:util';
import { ACCOUNT_CHECKS } from '../core/settings/account';
import { checkAll } from '../core/settings/checks';
import { completeFolders, type CompleteFolder } from '../core/settings/virtual-folders';
import type { Account, VirtualFolder } from '../index';
import { findSimilar } from '../support/spelling';
import { hasLostBackslash, isComment, isRecord, LOST_BACKSLASH } from './json-file';
import { formatStorageUrl, parseStorageUrl, STORAGE_URLS } from './object-storage';
import type { Home, Store } from './store';
import { plainReason, UsageError, type Warn } from './usage-error';

/** An account whose roots are still as the file has them. */
export type UserFields = Omit<Account, 'fs'>;

const ACCOUNT_FIELDS = Object.keys(ACCOUNT_CHECKS).filter((name) => name !== 'fs') as (keyof UserFields)[];
const FIELDS: string[] = ['username', 'password', 'publicKeys', 'disabled', 'enabled', ...ACCOUNT_FIELDS];
/** A wrong value of one of these is ignored. */
const HARMLESS = ['cwd', 'partialNames', 'idleTimeout'];
/** These decide who gets in and where, so nothing about them is guessed. */
const DECISIVE = ['disabled', 'enabled', 'allowedAddresses', 'virtualFolders'];
const YES = /^"?(true|yes|on|1)"?$/i;
// Other fields are ignored, as ftp-srv ignores them. But a misspelt restriction would silently grant too much.
const MEANT_AS_RESTRICTION =
  /^\s*(p[er]{1,2}m|max|home|dir|folder|path)|ss?ions?\s*$|ro+t|read.?only|denied|allowed|(black|white)list/i;

/** One object of the users file, and what there is to say about it. */
export class Entry {
  /** With the user's name, if there is one. */
  readonly position: string;
  isKeptOut = false;

  constructor(
    readonly given: Record<string, unknown>,
    position: string,
    private readonly tell: Warn,
  ) {
    const { username } = given;
    this.position = typeof username === 'string' && username ? `${position} (${JSON.stringify(username)})` : position;
  }

  wrong(field: string, problem: string): UsageError {
    return new UsageError(`${this.position}: ${JSON.stringify(field)} ${problem}.`);
  }

  warn(problem: string): void {
    this.tell(`${this.position}: ${problem}.`);
  }

  keepOut(problem: string): void {
    this.isKeptOut = true;
    this.warn(`${problem}. This user cannot log in`);
  }
}

/** `repeated` are the fields that occur twice, or hold a key that does. */
export function readFields(entry: Entry, repeated: string[], store: Store): UserFields {
  for (const [field, value] of Object.entries(entry.given)) {
    if (field === 'disabled' || field === 'enabled') readSwitch(entry, field, field, value);
    else if (!FIELDS.includes(field)) readUnknown(entry, field, value);
  }
  const doubled = repeated.find((field) => DECISIVE.includes(field));
  if (doubled) entry.keepOut(`"${doubled}" is unclear, since a key is repeated`);

  const fields: UserFields = {};
  for (const field of ACCOUNT_FIELDS) {
    try {
      Object.assign(fields, checkField(field, entry.given[field]));
    } catch (error) {
      if (field === 'virtualFolders') entry.keepOut(plainReason(error));
      else if (HARMLESS.includes(field)) entry.warn(`${plainReason(error)}, and is ignored`);
      else throw new UsageError(`${entry.position}: ${plainReason(error)}.`);
    }
  }
  if (fields.idleTimeout && fields.idleTimeout < 1000)
    entry.warn(`"idleTimeout" is in milliseconds, so ${fields.idleTimeout} is less than a second`);
  if (!fields.root) delete fields.root;
  if (fields.virtualFolders) checkFolders(entry, fields, store);
  else if (!fields.root && !entry.isKeptOut) {
    const empty = ['root', 'virtualFolders'].find((field) => field in entry.given);
    if (empty)
      entry.warn(`"${empty}" is ${JSON.stringify(entry.given[empty])}, so this user gets all of ${store.name}`);
  }
  return fields;
}

function checkField(field: keyof UserFields, value: unknown): UserFields {
  const check = { [field]: ACCOUNT_CHECKS[field] };
  // Some languages write an empty object as an empty list.
  const folders = isDeepStrictEqual(value, []) ? {} : withoutComments(value);
  const given = { [field]: field === 'virtualFolders' ? folders : value };
  const checked = checkAll(check, given, () => `"${field}"`, 'must be');
  const problem = findBadPath(checked);
  if (problem) throw new TypeError(problem);
  return checked;
}

function withoutComments(value: unknown): unknown {
  if (!isRecord(value)) return value;
  // An object under a key such as "//in" is a misspelt folder.
  const entries = Object.entries(value).filter(([key, inner]) => !isComment(key) || isRecord(inner));
  return Object.fromEntries(entries.map(([key, inner]) => [key, withoutComments(inner)]));
}

function findBadPath({ root, deniedPaths }: { root?: unknown; deniedPaths?: unknown }): string | undefined {
  if (hasLostBackslash(root)) return `"root" ${LOST_BACKSLASH}`;
  if ([deniedPaths].flat().some(hasLostBackslash)) return `"deniedPaths" ${LOST_BACKSLASH}`;
  const isOtherUrl = typeof root === 'string' && /^\s*\w{2,}:\/\//.test(root) && !parseStorageUrl(root);
  return isOtherUrl ? `"root" must be a folder, ${STORAGE_URLS}` : undefined;
}

function checkFolders(entry: Entry, fields: UserFields, store: Store): void {
  try {
    foldersOf(fields, store);
  } catch (error) {
    entry.keepOut(plainReason(error));
  }
}

/** As the library will see them, but with an empty object in place of each bucket, which is opened only later. */
export function foldersOf(fields: UserFields, store: Store): CompleteFolder[] {
  const buckets = new Map<string, object>();
  const homeOf = (root: unknown): Home => {
    if (typeof root !== 'string' || !root) return {};
    const place = store.resolve(root);
    if (typeof place === 'string') return { root: place };
    const bucket = formatStorageUrl({ ...place, prefix: '/' });
    if (!buckets.has(bucket)) buckets.set(bucket, {});
    return { root: place.prefix, fs: buckets.get(bucket) };
  };
  const folders = Object.entries<unknown>(fields.virtualFolders ?? {}).map(([path, folder]) => {
    if (!isRecord(folder)) return [path, folder];
    const problem = 'fs' in folder ? '"fs" is for programs; give a storage URL as "root"' : findBadPath(folder);
    if (problem) throw new TypeError(`in the virtual folder '${path}', ${problem}`);
    return [path, { ...folder, ...homeOf(folder.root) }];
  });
  const virtualFolders = Object.fromEntries(folders) as Record<string, VirtualFolder>;
  return completeFolders({ ...homeOf(fields.root), virtualFolders }, 'this user');
}

/** Only a plain yes leaves a user enabled, and any truthy value disables one. */
function readSwitch(entry: Entry, field: string, meaning: 'disabled' | 'enabled', value: unknown): void {
  const isOff = meaning === 'disabled' ? Boolean(value) : value !== null && !YES.test(JSON.stringify(value));
  if (!isOff) return;
  if (field === meaning && typeof value === 'boolean') entry.isKeptOut = true;
  else {
    const found = `${JSON.stringify(field)}: ${JSON.stringify(value)}`;
    entry.keepOut(`${found} is taken as "disabled": true. Write that, or "disabled": false`);
  }
}

function readUnknown(entry: Entry, field: string, value: unknown): void {
  const name = JSON.stringify(field);
  const meant = findSimilar(field.replace(/^is/i, ''), FIELDS);
  if (MEANT_AS_RESTRICTION.test(field)) {
    const suggestion = meant ? ` (did you mean "${meant}"?)` : '';
    throw entry.wrong(field, `is not a field${suggestion}; the fields are ${FIELDS.join(', ')}`);
  }
  const hasContent = Boolean(value) && (typeof value !== 'object' || Object.keys(value as object).length > 0);
  if (meant === 'disabled' || meant === 'enabled') readSwitch(entry, field, meant, value);
  else if (meant && DECISIVE.includes(meant) && hasContent) entry.keepOut(`${name} should be "${meant}"`);
  if (!entry.isKeptOut) entry.warn(`ignoring ${name}${meant ? `, which is not "${meant}"` : ''}`);
}
