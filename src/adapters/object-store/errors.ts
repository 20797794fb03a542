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
