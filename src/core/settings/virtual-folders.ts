// Checks an account's virtual folders, and fills in what each leaves out. Nothing here touches storage.
import nodeFs from 'node:fs';
import nativePath, { posix } from 'node:path';
import type { FtpFileSystem } from '../../api/file-system';
import type { Account, VirtualFolder } from '../../api/server';
import { storageBehind } from '../../storage/back-ends';
import { isRealDisk } from '../../storage/disk/recognise';
import { DISK_IGNORES_CASE, foldName, isNormal, isWithin } from '../../support/paths';
import { checkAll, where } from './checks';
import { checkFileSystem, RULE_CHECKS, STORAGE_CHECKS } from './rules';

const { permissions, deniedPaths, partialNames, maxUploadSize, createRoot } = RULE_CHECKS;
const FOLDER_CHECKS = { ...STORAGE_CHECKS, permissions, deniedPaths, partialNames, maxUploadSize, createRoot };

/** A `Map` or a list has no fields of the kind that is looked for, and would pass for a folder without rules. */
const isPlain = (value: unknown): value is object => Object.prototype.toString.call(value) === '[object Object]';

export const folderMap = where<NonNullable<Account['virtualFolders']>>(
  "an object such as { '/in': { root } }",
  isPlain,
);

export interface FolderStorage {
  /** Where the client sees `root`. */
  path: string;
  root: string;
  fs: Partial<FtpFileSystem>;
}

export interface CompleteFolder {
  path: string;
  /** Its own, or that of the folder around it if it only changes rules. */
  storage: FolderStorage;
  /** Its own and those of the entries around it. They apply on top of the account's. */
  rules: Omit<VirtualFolder, 'root' | 'fs'>;
}

type Complain = (path: string, problem: string) => TypeError;

export function hasStorage({ root, fs }: VirtualFolder): boolean {
  return Boolean(root) || (fs !== undefined && !isRealDisk(fs));
}

/** Gives each folder after those around it, beginning with `/` if the account has a root. Throws for a bad entry. */
export function completeFolders(account: Account, owner: string): CompleteFolder[] {
  const describe = (path: string): string => `the virtual folder '${path}' of ${owner}`;
  const complain: Complain = (path, problem) => new TypeError(`${describe(path)} ${problem}`);
  const given = Object.entries<unknown>(account.virtualFolders ?? {});
  const entries = checkPaths(given, complain).sort(([a], [b]) => a.length - b.length);
  const folders: CompleteFolder[] = [];
  if (hasStorage(account)) folders.push({ path: '/', storage: storageOf('/', account), rules: {} });

  for (const [path, entry] of entries) {
    const { root, fs, ...own } = checkEntry(entry, describe(path));
    const around = folders.findLast((folder) => isWithin(folder.path, path));
    const hasOwnStorage = hasStorage({ root, fs });
    const storage = hasOwnStorage ? storageOf(path, { root, fs }) : around?.storage;
    if (!storage) throw complain(path, "needs a 'root' or an 'fs', since no folder around it has one");
    if (around?.path === path) {
      if (hasOwnStorage) throw complain(path, "cannot have storage beside the account's own 'root' or 'fs'");
      folders.pop();
    }
    const rival = hasOwnStorage && folders.find((other) => overlap(other.storage, storage));
    if (rival) throw complain(path, `has a root that overlaps that of '${rival.storage.path}'`);
    const denied = [...(around?.rules.deniedPaths ?? []), ...(own.deniedPaths ?? [])];
    folders.push({ path, storage, rules: { ...around?.rules, ...own, deniedPaths: denied } });
  }
  if (folders.length === 0) throw new TypeError(`${owner} needs a 'root', an 'fs' or an entry in 'virtualFolders'`);
  return folders;
}

/** Whether some file lies in both. Of a custom file system, only the object itself is known to be the same. */
function overlap(one: FolderStorage, other: FolderStorage): boolean {
  const [a, b] = [locate(one), locate(other)];
  return a.store === b.store && (isWithin(a.folder, b.folder) || isWithin(b.folder, a.folder));
}

function locate({ fs, root }: FolderStorage): { store: object; folder: string } {
  if (isRealDisk(fs)) {
    const folder = posix.resolve('/', nativePath.resolve(root).replaceAll(nativePath.sep, '/'));
    return { store: nodeFs, folder: DISK_IGNORES_CASE ? foldName(folder) : folder };
  }
  const { home = fs, key = root } = storageBehind(fs, root)?.identify?.('/') ?? {};
  return { store: home, folder: posix.resolve('/', key) };
}

function storageOf(path: string, { root, fs }: VirtualFolder): FolderStorage {
  return { path, root: root || '/', fs: fs ?? nodeFs };
}

/** Drops a slash at the end. Clients' paths are matched whatever their case, so each folder must have one spelling. */
function checkPaths(entries: [string, unknown][], complain: Complain): [string, unknown][] {
  const named = new Map<string, string>();
  const spellings = new Map<string, { folder: string; key: string }>();
  return entries.map(([key, entry]) => {
    const path = key.replace(/(?<=[^/])\/$/, '');
    if (!path.startsWith('/')) throw complain(key, 'needs a path that starts with a slash');
    if ((path !== '/' && !isNormal(path)) || /[\\\p{Cc}]|\s(\/|$)/u.test(path)) {
      throw complain(key, "needs a path with no '.', '..', '//', backslash, control character or space after a name");
    }
    const twin = named.get(foldName(path));
    if (twin) throw complain(key, `is the same folder as '${twin}'`);
    named.set(foldName(path), key);
    for (let folder = path; folder !== '/'; folder = posix.dirname(folder)) {
      const first = spellings.get(foldName(folder)) ?? { folder, key };
      if (first.folder !== folder) throw complain(key, `spells '${folder}' differently from '${first.key}'`);
      spellings.set(foldName(folder), first);
    }
    return [path, entry];
  });
}

function checkEntry(given: unknown, name: string): VirtualFolder {
  if (!isPlain(given)) throw new TypeError(`${name} must be an object such as { root, permissions }`);
  const unknown = Object.keys(given).find((field) => !Object.hasOwn(FOLDER_CHECKS, field));
  if (unknown !== undefined) {
    const fields = Object.keys(FOLDER_CHECKS).join(', ');
    throw new TypeError(`${name} has the unknown field '${unknown}'. The fields are ${fields}`);
  }
  const entry = checkAll(FOLDER_CHECKS, given, (field) => `'${field}' of ${name}`);
  if (entry.root === '') throw new TypeError(`${name} has an empty 'root'`);
  if (entry.fs && !hasStorage(entry)) throw new TypeError(`${name} needs a 'root', since its 'fs' is the real disk`);
  if (entry.fs) checkFileSystem(entry.fs);
  return entry;
}
