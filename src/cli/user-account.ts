import { posix } from 'node:path';
import type { Account, Permissions, VirtualFolder } from '../index';
import type { Config } from './config-file';
import type { Flags } from './flags';
import type { PrivateFiles } from './private-files';
import type { Store } from './store';
import { UsageError } from './usage-error';
import { foldersOf, type UserFields } from './user-fields';

export interface AccountSources {
  flags: Flags;
  store: Store;
  privateFiles: PrivateFiles;
  options: Config;
}

/** Opens a user's roots, and adds what the command imposes on everybody. Rejects if a root cannot be used. */
export async function accountFor(fields: UserFields, sources: AccountSources): Promise<Account> {
  const { flags, store, privateFiles, options } = sources;
  const complete = fields.virtualFolders ? foldersOf(fields, store) : [];
  const restrict = (permissions: Permissions | undefined): Permissions | undefined =>
    flags.isOn('read-only') ? withoutChanges(permissions) : permissions;

  async function open(path: string, folder: VirtualFolder, name: string): Promise<VirtualFolder> {
    const { root, ...rules } = folder;
    const inherited = complete.find((other) => other.path === posix.resolve(path))?.rules;
    const home = await store
      .home(root, inherited?.createRoot ?? fields.createRoot ?? options.createRoot)
      .catch((error: unknown) => {
        throw error instanceof UsageError && root ? new UsageError(`${name}: ${error.message}`) : error;
      });
    const hidden = home.root === undefined ? [] : await privateFiles.globsBelow(home.root, path);
    return { ...rules, ...home, ...(hidden.length > 0 && { deniedPaths: [...(rules.deniedPaths ?? []), ...hidden] }) };
  }

  const hasRoot = fields.root !== undefined || !fields.virtualFolders;
  const account: Account = hasRoot ? await open('/', fields, '"root"') : { ...fields };
  account.permissions = restrict(fields.permissions ?? options.permissions);
  if (!fields.virtualFolders) return account;

  const virtualFolders: Record<string, VirtualFolder> = {};
  for (const [path, given] of Object.entries(fields.virtualFolders)) {
    const folder = given.root ? await open(path, given, `"root" of the virtual folder '${path}'`) : given;
    virtualFolders[path] = { ...folder, permissions: folder.permissions && restrict(folder.permissions) };
  }
  return { ...account, virtualFolders };
}

/** `--read-only` takes permissions away, and never gives one. */
function withoutChanges(permissions: Permissions = 'read-only'): Permissions {
  if (permissions === 'read-only') return permissions;
  return typeof permissions === 'string' ? [] : permissions.filter((name) => name === 'list' || name === 'read');
}
