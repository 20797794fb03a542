import { stat } from 'node:fs/promises';
import { resolve } from 'node:path';
import type { Account } from '../index';
import type { Flags } from './flags';
import { openObjectStorage } from './object-storage';
import { plainReason, UsageError } from './usage-error';

/** What is being served. */
export interface Store {
  name: string;
  /** The files of a user with this `root`, or of one with none. */
  home(root?: string): Promise<Pick<Account, 'root' | 'fs'>>;
}

export async function openStore(flags: Flags): Promise<Store> {
  const [folder = flags.text('folder'), extra] = flags.positionals;
  if (extra !== undefined)
    throw new UsageError(`Only one folder can be served, but ${JSON.stringify(extra)} follows it.`);
  const url = flags.text('storage');
  if (url) {
    if (folder !== undefined) throw new UsageError('Give either a folder or --storage.');
    const below = await openObjectStorage(flags, url);
    return { name: url, home: (root) => Promise.resolve({ fs: below(root) }) };
  }
  const name = await requireFolder(folder ?? '.');
  return { name, home: async (root) => ({ root: root === undefined ? name : await requireFolder(root) }) };
}

async function requireFolder(path: string): Promise<string> {
  const stats = await stat(path).catch((error: unknown) => {
    throw new UsageError(`Cannot serve the folder ${path}: ${plainReason(error)}.`);
  });
  if (!stats.isDirectory()) throw new UsageError(`Cannot serve ${path}: it is not a folder.`);
  return resolve(path);
}
