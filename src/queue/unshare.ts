import fs from 'node:fs';
import { ignore } from '../support/errors';
import { copyStart, flush, isSameFile, remove } from './files';
import type { QueueHost } from './host';

/**
 * Puts a new file with the first `keep` bytes in the place of one that has other links, so that a change does not reach
 * those. `allowedLink` is a link that does not count.
 */
export async function unshare(
  path: string,
  { keep, spare, allowedLink }: { keep: number; spare: string; allowedLink?: string },
  { fsync, replace }: QueueHost,
): Promise<void> {
  const examine = (file: string): Promise<fs.BigIntStats> => fs.promises.lstat(file, { bigint: true });
  const old = await examine(path);
  if (!old.isFile() || old.nlink < 2) return;
  const allowed = old.nlink === 2n && allowedLink && (await examine(allowedLink).catch(ignore));
  if (allowed && isSameFile(old, allowed)) return;
  try {
    await (keep > 0 ? copyStart(path, spare, keep) : fs.promises.writeFile(spare, '', { flag: 'wx' }));
    // Only root may give a file away, and some mounts have neither owners nor modes.
    await fs.promises.chown(spare, Number(old.uid), Number(old.gid)).catch(ignore);
    await fs.promises.utimes(spare, old.atime, old.mtime).catch(ignore);
    if (fsync && keep > 0) await flush(spare, 'file');
    await fs.promises.chmod(spare, Number(old.mode) & 0o777).catch(ignore);
    // A client may have deleted or moved the file during the copy, and it must not come back.
    await examine(path);
    await replace(spare, path);
  } catch (error) {
    await remove(spare).catch(ignore);
    throw error;
  }
}
