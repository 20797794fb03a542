import { stat } from 'node:fs/promises';
import { posix, resolve } from 'node:path';
import type { Account, PathEvent } from '../index';
import { errorCode } from '../support/errors';
import type { Flags } from './flags';
import { openObjectStorage, withoutOption } from './object-storage';
import { plainReason, UsageError } from './usage-error';

/** What is being served. */
export interface Store {
  name: string;
  isDisk: boolean;
  /** The files of a user with this `root`, or of one with none. */
  home(root?: string): Promise<Pick<Account, 'root' | 'fs'>>;
  /** The name by which another program finds a client's file: its path on the disk, or its URL. */
  locate(file: PathEvent): string;
}

export async function openStore(flags: Flags, { createRoot = false } = {}): Promise<Store> {
  const [folder = flags.text('folder'), extra] = flags.positionals;
  if (extra !== undefined)
    throw new UsageError(`Only one folder can be served, but ${JSON.stringify(extra)} follows it.`);
  const url = flags.text('storage');
  if (url && folder !== undefined) throw new UsageError('Give either a folder or --storage.');
  if (url) return openBucket(flags, url);

  const name = await requireFolder(folder ?? '.', createRoot);
  return {
    name,
    isDisk: true,
    home: async (root) => ({ root: root === undefined ? name : await requireFolder(root, createRoot) }),
    locate: ({ storagePath }) => storagePath,
  };
}

async function openBucket(flags: Flags, url: string): Promise<Store> {
  const below = await openObjectStorage(flags, url);
  const name = withoutOption(url);
  const roots = new WeakMap<object, string>();
  return {
    name,
    isDisk: false,
    home(root = '') {
      const fs = below(root);
      roots.set(fs, posix.resolve('/', root));
      return Promise.resolve({ fs });
    },
    locate: ({ connection, path }) => name.replace(/\/+$/, '') + posix.join(roots.get(connection.fs) ?? '/', path),
  };
}

async function requireFolder(path: string, mayBeMissing: boolean): Promise<string> {
  const stats = await stat(path).catch((error: unknown) => {
    if (mayBeMissing && errorCode(error) === 'ENOENT') return undefined;
    throw new UsageError(`Cannot serve the folder ${path}: ${plainReason(error)}.`);
  });
  if (stats && !stats.isDirectory()) throw new UsageError(`Cannot serve ${path}: it is not a folder.`);
  return resolve(path);
}
