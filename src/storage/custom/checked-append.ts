// Some file systems ignore the flag `a`, and so replace the file that a client wants to resume.
import { now } from '../../support/clock';
import { pause } from '../../support/waiting';
import { StorageError } from '../storage';
import type { AdapterHabits } from './habits';

/** A stream may finish before its store has the bytes, as webdav-fs's does. A file that is too short gets this long to grow. */
const SETTLE_MS = 1000;
const CHECK_MS = 50;

/** Call after an append of `added` bytes to a file that had `before`. Rejects if only the added bytes are left. */
export async function verifyAppend(
  readSize: () => Promise<number | undefined>,
  { before, added }: { before: number; added: number },
  habits: AdapterHabits,
): Promise<void> {
  const deadline = now() + SETTLE_MS;
  let size = await readSize();
  for (; (size ?? 0) < before + added && now() < deadline; size = await readSize()) {
    await pause(CHECK_MS);
  }
  if (size !== added) return;
  habits.ignoresAppend = true;
  throw new StorageError(
    undefined,
    `The file system was asked to append, and has replaced the first ${before} bytes. Its later appends are refused. ` +
      'Give it ftpFeatures: { append: false }, so that they are refused from the start.',
  );
}
