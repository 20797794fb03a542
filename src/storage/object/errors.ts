import { toError } from '../../support/errors';
import type { ObjectStore } from './store';

export class FsError extends Error {
  constructor(
    readonly code: string,
    message: string,
    options?: ErrorOptions,
  ) {
    super(`${code}: ${message}`, options);
  }
}

/** Whatever the store does not recognise is EIO, even if it has a code: a missing credentials file is no missing path. */
export function toFsError(store: ObjectStore, thrown: unknown): FsError {
  if (thrown instanceof FsError) return thrown;
  const cause = toError(thrown);
  return new FsError(store.errnoOf(cause) ?? 'EIO', `${cause.name}: ${cause.message}`, { cause });
}

export const taken = (key: string, cause?: unknown): FsError => new FsError('EEXIST', `${key} exists`, { cause });
export const missing = (key: string): FsError => new FsError('ENOENT', `${key} does not exist`);

/** A status of 200 proves little: S3 can follow it with an error, and a proxy can make it up. */
export function requireProof(proof: string | undefined, action: string): string {
  if (proof) return proof;
  throw new FsError('EIO', `The store's answer does not confirm ${action}`);
}
