// Where the write path meets the upload queue.
import { Failure } from '../core/failure';
import type { PreparedEntry, UploadQueue } from '../queue/upload-queue';
import { identifyOnDisk } from '../storage/disk/disk-storage';
import { ignore, toError } from '../support/errors';
import type { Context } from './context';
import type { Name } from './name';
import { lostName } from './names';
import type { Target } from './resolve';

/** A client that compares sizes would never send a stored file again, so a file that cannot be queued is not begun. */
export async function requireQueueRoom(queue: UploadQueue, { storage }: Target): Promise<void> {
  if (storage.traits.keepsNothing) return;
  await queue.checkWritable().catch((error: unknown) => {
    const explanation = `The queue's folder cannot be written: ${toError(error).message}`;
    throw new Failure('full', { message: 'No upload can be taken now. Try again later.', explanation });
  });
}

/** The name of the file at this real path, which is another than the target's if a link has led there. */
export function realName({ name, storagePath }: Target, realPath: string): Name {
  return realPath === storagePath ? name : { ...name, key: identifyOnDisk(realPath).key };
}

/** The real names of those targets that are reached through a link. */
export async function findLinkedNames(targets: Target[]): Promise<Name[]> {
  const find = async (target: Target): Promise<Name[]> => {
    const path = await target.storage.realPath?.(target.inner).catch(ignore);
    return path ? [realName(target, path)].filter(({ key }) => key !== target.name.key) : [];
  };
  return (await Promise.all(targets.map(find))).flat();
}

/** `realPath` saves a look at the disk. */
export async function prepareEntry(
  queue: UploadQueue,
  { visitor, sender, names }: Context,
  { path, storagePath, storage, inner, name }: Target,
  { bytes, confirmed, offset, size }: { bytes: number; confirmed: boolean; offset?: number; size?: number },
  realPath?: string,
): Promise<PreparedEntry | undefined> {
  if (storage.traits.keepsNothing) {
    queue.warnOfInbox();
    return undefined;
  }
  const hold = names.holderOf(name);
  const overtakenBefore = hold?.overtakenAs;
  const { username, address: remoteAddress } = sender;
  const { protocol } = visitor.connection;
  const upload = { path, storagePath, username, remoteAddress, protocol, size, offset, bytes, confirmed };
  const original = storage.realPath && (realPath ?? (await storage.realPath(inner)));
  const preparing = queue.prepare(upload, { original, url: storage.urlOf?.(inner) });
  const entry = await preparing.catch(() => undefined);
  if (original === undefined || hold?.overtakenAs === overtakenBefore) return preparing;
  // The link may be to another file, which has taken the name since the commit.
  await entry?.discard();
  throw lostName();
}
