// Disk work that takes several calls in a row, or very many. A job takes and gives plain data, so that it can run
// through the thread pool or, in one piece, on the worker thread.
import { constants } from 'node:fs';
import { byteLength } from '../../support/batches';
import { errorCode, ignore } from '../../support/errors';
import { runFileCalls } from '../../support/file-calls';
import { offsetPastEnd, StorageError, type FileInfo } from '../storage';
import { disk, requireRegularFile } from './calls';
import { followLinks, resolveEntry, resolveTarget, type Root } from './confinement';
import { statEntries, toFileInfo } from './file-info';
import { checkWrite, openToWrite } from './open-for-writing';

const { O_RDONLY, O_NONBLOCK } = constants;
/** Absent on Windows. */
const { O_NOFOLLOW = 0 } = constants as { O_NOFOLLOW?: number };

/** Up to this size, copying bytes between threads costs less than another trip to the thread pool. */
export const SMALL_FILE = 32 * 1024;

const jobs = { stat, statEntries, openToRead, checkWrite, openToWrite, write, close: disk.close, runFileCalls };

export type JobName = keyof typeof jobs;
export type JobArguments<Name extends JobName> = Parameters<(typeof jobs)[Name]>;
export type JobResult<Name extends JobName> = Awaited<ReturnType<(typeof jobs)[Name]>>;

export function runJob(name: JobName, args: unknown[]): Promise<unknown> {
  return (jobs[name] as (...args: unknown[]) => Promise<unknown>)(...args);
}

async function stat(root: Root, path: string): Promise<FileInfo> {
  return toFileInfo(await disk.stat(await resolveTarget(root, path)));
}

/** Gives the bytes of a small file, and the descriptor of any other. */
async function openToRead(root: Root, path: string, start: number): Promise<Uint8Array | { fd: number; size: number }> {
  const fd = await openEntry(root, await resolveEntry(root, path));
  let isHandedOver = false;
  try {
    const { size } = requireRegularFile(await disk.fstat(fd));
    if (start > size) throw offsetPastEnd();
    if (size - start <= SMALL_FILE) {
      const bytes = Buffer.allocUnsafeSlow(size - start);
      if (bytes.length === 0 || (await disk.read(fd, bytes, start)) === bytes.length) return bytes;
    }
    isHandedOver = true;
    return { fd, size };
  } finally {
    if (!isHandedOver) disk.close(fd).catch(ignore);
  }
}

/** Without O_NONBLOCK, opening a FIFO would wait for a writer. */
async function openEntry(root: Root, entry: string): Promise<number> {
  const flags = O_RDONLY | O_NONBLOCK | O_NOFOLLOW;
  try {
    if (O_NOFOLLOW) return await disk.open(entry, flags);
  } catch (error) {
    // It is a link. FreeBSD says so with EMLINK.
    if (errorCode(error) !== 'ELOOP' && errorCode(error) !== 'EMLINK') throw error;
  }
  return disk.open(await followLinks(root, entry), flags);
}

/** Without a position, it appends. */
export async function write(fd: number, batch: Uint8Array[], position: number | undefined): Promise<void> {
  const length = byteLength(batch);
  // A write that fills the disk is cut short without an error. The next one names the cause.
  for (let done = 0; done < length;) {
    const rest = done === 0 ? batch : [Buffer.concat(batch).subarray(done)];
    const written = await disk.writev(fd, rest, position === undefined ? undefined : position + done);
    if (written === 0) throw new StorageError('EIO', 'The disk took no bytes');
    done += written;
  }
}
