// The stored layout: the file /a/b is the object `<prefix>/a/b`, and the folder /a is whatever begins `<prefix>/a/`.
import { toError } from '../../support/errors';
import { FsError } from './errors';
import type { ObjectStore } from './store';

/** Neither URLs nor XML listings carry these faithfully. */
const UNSTORABLE = /[\x00-\x1f\x7f\ufffe\uffff\p{Surrogate}]/u;

/** The key of `/` is the prefix without slashes at its ends. */
export function rootKey(store: ObjectStore, prefix: unknown = ''): string {
  if (typeof prefix !== 'string') throw new TypeError("The option 'prefix' must be a string");
  const root = prefix.replace(/^\/|\/$/g, '');
  try {
    if (root) checkKey(store, root);
    return root;
  } catch (cause) {
    throw new TypeError(`The option 'prefix' is unusable: ${toError(cause).message}`, { cause });
  }
}

export function checkKey(store: ObjectStore, key: string): void {
  if (UNSTORABLE.test(key) || !key.split('/').every(isName)) {
    throw new FsError('EINVAL', `${JSON.stringify(key)} cannot be a key`);
  }
  store.checkKey?.(key);
  const { mostKeyBytes = Infinity } = store.traits;
  if (Buffer.byteLength(key) <= mostKeyBytes) return;
  throw new FsError('ENAMETOOLONG', `A key can have at most ${mostKeyBytes} bytes`);
}

/** What the keys in a folder begin with. It is also the key of the folder's marker. */
export function inside(folder: string): string {
  return folder ? `${folder}/` : '';
}

export function parentOf(key: string): string {
  return key.slice(0, Math.max(0, key.lastIndexOf('/')));
}

/** Other programs can store keys such as `a//b` and `a/../b`, which no path leads to. */
export function isName(segment: string): boolean {
  return segment !== '' && segment !== '.' && segment !== '..';
}
