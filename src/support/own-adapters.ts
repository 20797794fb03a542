// What this package's own adapters tell the core, beyond the interface that every `fs` object has.

/** Where the files of an `fs` object really are. Applications make one for each login, and several may lead to the same. */
export interface Home {
  /** The same object for all that are in one store. */
  store: object;
  /** The folder of the store that is its `/`. */
  prefix: string;
}

/** By `fs` object. A wrapper around one may change its paths, and so has no entry. */
export const homes = new WeakMap<object, Home>();

/** Resolves to whether the file that now has the name is the one that a certain write has made. */
export type Proof = () => Promise<boolean>;

/** By the error of a commit that may have worked after all. */
export const doubtfulCommits = new WeakMap<object, Proof>();
