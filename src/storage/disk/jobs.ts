// Disk work that takes several calls in a row, or very many. A job takes and gives plain data, so that it can run
// through the thread pool or, in one piece, on the worker thread.
import fs from 'node:fs';
import { sep } from 'node:path';
import { byteLength } from '../../support/batches';
import { errorCode, ignore } from '../../support/errors';
import { runFileCalls } from '../../support/file-calls';
import { isMissing, offsetPastEnd, StorageError, type FileInfo } from '../storage';
import { disk, requireRegularFile } from './calls';
import { Confinement, type LinkRules } from './confinement';
import { InfoTable, toFileInfo } from './info-table';
import { examineTarget, openForWriting, type DiskWrite, type OpenFile, type SharedFile } from './open-for-writing';

const { O_RDONLY, O_NONBLOCK } = fs.constants;
/** Absent on Windows. */
const { O_NOFOLLOW = 0 } = fs.constants as { O_NOFOLLOW?: number };

/** Up to this size, copying bytes between threads costs less than another trip to the thread pool. */
export const SMALL_FILE = 32 * 1024;

export const jobs = {
  async stat(root: string, links: LinkRules, path: string): Promise<FileInfo> {
    return toFileInfo(await disk.stat(await new Confinement(root, links).target(path)));
  },

  /** Gives the rows of an `InfoTable`. */
  async describe(root: string, links: LinkRules, path: string, names: string[]): Promise<Float64Array> {
    const confinement = new Confinement(root, links);
    const directory = await confinement.target(path);
    const table = InfoTable.ofLength(names.length);
    const followed: Promise<void>[] = [];
    // Plain callbacks, all in flight at once: a promise for each entry would double the cost of a listing.
    await new Promise<void>((resolve) => {
      let pending = names.length;
      if (pending === 0) resolve();
      names.forEach((name, index) => {
        const entry = directory + sep + name;
        fs.lstat(entry, (error, stats) => {
          if (error && !isMissing(error)) table.setUnreadable(index);
          else if (!error && !stats.isSymbolicLink()) table.set(index, stats);
          else if (!error) followed.push(describeLink(confinement, entry, (target) => table.set(index, target)));
          if (--pending === 0) resolve();
        });
      });
    });
    await Promise.all(followed);
    return table.rows;
  },

  /** Gives the bytes of a small file, and the descriptor of any other. */
  async openToRead(
    root: string,
    links: LinkRules,
    path: string,
    start: number,
  ): Promise<Uint8Array | { fd: number; size: number }> {
    const fd = await openForReading(new Confinement(root, links), path);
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
  },

  async checkWrite(root: string, links: LinkRules, path: string, write: DiskWrite): Promise<void> {
    const confinement = new Confinement(root, links);
    await examineTarget(confinement, await confinement.entry(path), write);
  },

  async openToWrite(root: string, links: LinkRules, path: string, write: DiskWrite): Promise<OpenFile | SharedFile> {
    const confinement = new Confinement(root, links);
    return openForWriting(confinement, await confinement.entry(path), write);
  },

  /** Without a position, it appends. */
  async write(fd: number, batch: Uint8Array[], position: number | undefined): Promise<void> {
    const length = byteLength(batch);
    // A write that fills the disk is cut short without an error. The next one names the cause.
    for (let done = 0; done < length;) {
      const rest = done === 0 ? batch : [Buffer.concat(batch).subarray(done)];
      const written = await disk.writev(fd, rest, position === undefined ? undefined : position + done);
      if (written === 0) throw new StorageError('EIO', 'The disk took no bytes');
      done += written;
    }
  },

  close: disk.close,
  fileCalls: runFileCalls,
};

export type JobName = keyof typeof jobs;
export type JobArguments<Name extends JobName> = Parameters<(typeof jobs)[Name]>;
export type JobOutcome<Name extends JobName> = ReturnType<(typeof jobs)[Name]>;

export function runJob(name: JobName, args: unknown[]): Promise<unknown> {
  return (jobs[name] as (...args: unknown[]) => Promise<unknown>)(...args);
}

/** A link that leads nowhere, or out of the root, is left out. */
function describeLink(confinement: Confinement, link: string, record: (target: fs.Stats) => void): Promise<void> {
  return confinement.follow(link).then(disk.stat).then(record, ignore);
}

/** O_NONBLOCK, or opening a FIFO would wait for a writer. */
async function openForReading(confinement: Confinement, path: string): Promise<number> {
  const flags = O_RDONLY | O_NONBLOCK | O_NOFOLLOW;
  const entry = await confinement.entry(path);
  try {
    if (O_NOFOLLOW) return await disk.open(entry, flags);
  } catch (error) {
    // It is a link. FreeBSD says so with EMLINK.
    if (errorCode(error) !== 'ELOOP' && errorCode(error) !== 'EMLINK') throw error;
  }
  return disk.open(await confinement.follow(entry), flags);
}
