import { devNull } from 'node:os';
import nativePath, { posix } from 'node:path';
import type { FtpFileSystem } from '../api/file-system';
import type { Account } from '../api/server';
import type { Borders } from '../storage/disk/confinement';
import { childPath, foldName } from '../support/paths';
import { Policy } from './policy';
import { completeFolders, hasStorage } from './settings/virtual-folders';

const findNothing = (path: string, callback: (error: Error) => void): void =>
  callback(Object.assign(new Error(`${path} is in no virtual folder`), { code: 'ENOENT' }));

/** The `fs` of an account that has virtual folders and nothing else. */
export const NO_FILES = Object.freeze({ stat: findNothing, readdir: findNothing }) as Partial<FtpFileSystem>;

/**
 * An account with only virtual folders gets no root from anywhere else, such as from `getRoot`. Its paths lead below the
 * null device, since a program may pass a `storagePath` to the disk.
 */
export function withOwnRoot(account: Account): Account {
  return account.virtualFolders && !hasStorage(account) ? { ...account, root: devNull, fs: NO_FILES } : account;
}

/** A part of what a login sees, with one storage and one set of rules. */
export interface Folder {
  path: string;
  policy: Policy;
  /** Absent for the account's own storage, which is read from the connection. */
  storage?: { fs: Partial<FtpFileSystem>; root: string };
  /** For one that only changes rules: the folder whose storage it is a part of. */
  host?: Folder;
  /** Set at the login, for those on the disk. */
  borders?: Borders;
}

/** A virtual folder, or a folder above one. */
export interface Branch {
  path: string;
  /** The innermost that it lies in. */
  folder: Folder;
  /** By their folded names. */
  children: Map<string, Branch>;
}

/** The folders of one login. Without virtual ones there is only `/`. */
export class FolderTree {
  /** Each comes after those around it. */
  readonly all: [Folder, ...Folder[]];
  private readonly top?: Branch;

  /** `ownRoot` may have come from `getRoot`. Throws for a bad entry. */
  constructor(given: Account, ownRoot: string, policy: Policy) {
    this.all = [{ path: '/', policy }];
    if (!given.virtualFolders) return;
    const account = hasStorage(given) ? { ...given, root: ownRoot } : given;
    if (!hasStorage(account)) this.all[0].policy = new Policy({ permissions: ['list'], createRoot: false }, policy);
    this.top = { path: '/', folder: this.all[0], children: new Map() };

    for (const { path, storage, rules } of completeFolders(account, 'the account')) {
      const host = storage.path === path ? undefined : this.all.find((other) => other.path === storage.path);
      const root = host ? nativePath.join(storage.root, posix.relative(host.path, path)) : storage.root;
      const isAccountRoot = path === '/' && hasStorage(account);
      const folder = {
        path,
        host,
        policy: new Policy(rules, policy),
        storage: isAccountRoot ? undefined : { fs: storage.fs, root },
      };
      if (path === '/') this.all[0] = folder;
      else this.all.push(folder);
      grow(this.top, path).folder = folder;
    }
  }

  get isVirtual(): boolean {
    return this.top !== undefined;
  }

  /**
   * Finds the innermost folder of a normal path, and the branch if it is one. Case does not count, since a disk may ignore
   * it. The path comes back as the entries spell it, so that their rules never apply to a folder with a similar name.
   */
  locate(given: string): { path: string; folder: Folder; branch?: Branch } {
    let branch = this.top;
    if (!branch) return { path: given, folder: this.all[0] };
    const names = namesOf(given);
    for (const [index, name] of names.entries()) {
      const child: Branch | undefined = branch.children.get(foldName(name));
      if (!child) return { path: childPath(branch.path, names.slice(index).join('/')), folder: branch.folder };
      branch = child;
    }
    return { path: branch.path, folder: branch.folder, branch };
  }
}

function namesOf(path: string): string[] {
  return path === '/' ? [] : path.slice(1).split('/');
}

function grow(top: Branch, path: string): Branch {
  return namesOf(path).reduce((parent, name) => {
    const known = parent.children.get(foldName(name));
    const branch = known ?? { path: childPath(parent.path, name), folder: parent.folder, children: new Map() };
    parent.children.set(foldName(name), branch);
    return branch;
  }, top);
}
