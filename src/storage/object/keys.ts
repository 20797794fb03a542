// The stored layout: the file /a/b is the object `<prefix>/a/b`, and the folder /a is whatever begins `<prefix>/a/`.
import { posix, sep } from 'node:path';
import { toError } from '../../support/errors';
import { FsError } from './errors';
import type { ObjectStore } from './store';

/** Neither URLs nor XML listings carry these faithfully. */
const UNSTORABLE = /[\x00-\x1f\x7f\ufffe\uffff\p{Surrogate}]/u;

export class Keys {
  /** The key of `/`: the prefix without slashes at its ends. */
  readonly root: string;

  constructor(
    private readonly store: ObjectStore,
    prefix: unknown = '',
  ) {
    if (typeof prefix !== 'string') throw new TypeError("The option 'prefix' must be a string");
    this.root = prefix.replace(/^\/|\/$/g, '');
    try {
      if (this.root) this.check(this.root);
    } catch (cause) {
      throw new TypeError(`The option 'prefix' is unusable: ${toError(cause).message}`, { cause });
    }
  }

  /** `..` stops at the root, as on a disk. */
  of(path: string): string {
    const relative = posix.resolve('/', path.replaceAll(sep, '/')).slice(1);
    if (!relative) return this.root;
    const key = inside(this.root) + relative;
    this.check(key);
    return key;
  }

  check(key: string): void {
    if (UNSTORABLE.test(key) || !key.split('/').every(isName)) {
      throw new FsError('EINVAL', `${JSON.stringify(key)} cannot be a key`);
    }
    this.store.checkKey(key);
  }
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
