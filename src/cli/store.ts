import { stat } from 'node:fs/promises';
import { posix, resolve, sep } from 'node:path';
import type { Account, PathEvent } from '../index';
import { errorCode } from '../support/errors';
import type { Flags } from './flags';
import {
  Buckets,
  formatStorageUrl,
  parseStorageUrl,
  STORAGE_URLS,
  withoutOption,
  type StorageUrl,
} from './object-storage';
import { plainReason, UsageError } from './usage-error';

export type Home = Pick<Account, 'root' | 'fs'>;

/** What is being served, and the other folders and buckets that users have. */
export class Store {
  private readonly buckets = new Buckets();
  private readonly urls = new WeakMap<object, StorageUrl>();

  constructor(
    readonly name: string,
    /** Set with `--storage`. */
    private readonly url?: StorageUrl,
  ) {}

  get isDisk(): boolean {
    return this.url === undefined;
  }

  /** What a user's `root` stands for: a folder on the disk, or one in a bucket. Without one, it is what is served. */
  resolve(root?: string): string | StorageUrl {
    const { url } = this;
    const own = root === undefined ? undefined : parseStorageUrl(root);
    if (own) return own;
    if (!url) return root ?? this.name;
    return { ...url, prefix: posix.resolve(url.prefix, `.${posix.resolve('/', root ?? '')}`) };
  }

  /** Rejects if the folder is missing, or its store does not answer. */
  async home(root: string | undefined, createRoot = false): Promise<Home> {
    const place = this.resolve(root);
    if (typeof place === 'string') return { root: await requireFolder(place, createRoot, 'beside "root"') };
    const fs = await this.buckets.open(place);
    this.urls.set(fs, place);
    return { fs };
  }

  /** The name by which another program finds a client's file: its path on the disk, or its URL. */
  locate({ fs, storagePath }: PathEvent): string {
    const url = this.urls.get(fs);
    if (!url) return storagePath;
    return formatStorageUrl({ ...url, prefix: posix.join(url.prefix, storagePath.replaceAll(sep, '/')) });
  }
}

export async function openStore(flags: Flags, { createRoot = false } = {}): Promise<Store> {
  const [folder = flags.text('folder'), extra] = flags.positionals;
  if (extra !== undefined)
    throw new UsageError(`Only one folder can be served, but ${JSON.stringify(extra)} follows it.`);
  const given = flags.text('storage');
  if (!given) return new Store(await requireFolder(folder ?? '.', createRoot, 'in the --config file'));
  if (folder !== undefined) throw new UsageError('Give either a folder or --storage.');
  const url = parseStorageUrl(given);
  if (!url) throw flags.wrong('storage', STORAGE_URLS);
  const store = new Store(withoutOption(given), url);
  await store.home(undefined);
  return store;
}

/** `whereToSet` tells the operator where `createRoot` goes for this folder. */
async function requireFolder(path: string, mayBeMissing: boolean, whereToSet: string): Promise<string> {
  const stats = await stat(path).catch((error: unknown) => {
    const isMissing = errorCode(error) === 'ENOENT';
    if (mayBeMissing && isMissing) return undefined;
    const remedy = isMissing ? ` Create it, or set "createRoot": true ${whereToSet}.` : '';
    throw new UsageError(`Cannot serve the folder ${path}: ${plainReason(error)}.${remedy}`);
  });
  if (stats && !stats.isDirectory()) throw new UsageError(`Cannot serve ${path}: it is not a folder.`);
  return resolve(path);
}
