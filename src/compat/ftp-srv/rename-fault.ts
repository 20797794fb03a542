import { access, constants, lstat } from 'node:fs/promises';
import { basename, dirname, posix } from 'node:path';

/**
 * Whether a rename has failed over its source. RNFR has found that, so the target is the likelier cause. Node's error
 * names both and does not say which, and the program's `get` must not be called where ftp-srv would not call it.
 */
export async function isSourceAtFault(thrown: unknown, source: string): Promise<boolean> {
  const { path, dest } = Object(thrown) as { path?: unknown; dest?: unknown };
  if (typeof path !== 'string') return false;
  if (dest === undefined) return basename(path) === posix.basename(source);
  return Promise.all([lstat(path), access(dirname(path), constants.W_OK)]).then(
    () => false,
    () => true,
  );
}
