/** Where the files of an `fs` object really are. Applications make one for each login, and several may lead to the same. */
export interface Home {
  /** The same object for all that are in one store. */
  store: object;
  /** The folder of the store that is its `/`. */
  prefix: string;
}

/** Only for this package's own adapters. A wrapper around one may change its paths, and so has no entry. */
export const homes = new WeakMap<object, Home>();
