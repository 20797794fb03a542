import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { flush, ifThere, readText } from './files';
import { isLockName, lockFolder, type Unlock } from './lock';

const FORMAT_VERSION = '1';

/**
 * An entry is a record, `ID.json`, and for an upload on the disk its bytes, `ID.data`. Its state is the folder of its
 * record: `tmp` before the client's reply, then `waiting`, and at last `failed`, or `done` until `removeAfter` is over.
 * The bytes are under `waiting` from the start, so that one rename queues an entry. `work` has the handlers' files.
 */
const SUBFOLDERS = ['tmp', 'waiting', 'failed', 'done', 'work'] as const;
export type Subfolder = (typeof SUBFOLDERS)[number];

/** Creates the queue's folder if need be, and locks it. */
export async function openFolder(given: string, fsync: boolean): Promise<{ path: string; unlock: Unlock }> {
  await fs.promises.mkdir(dirname(given), { recursive: true });
  await fs.promises.mkdir(given, { recursive: true, mode: 0o700 });
  const path = await fs.promises.realpath(given);
  const isNew = await checkFormat(path);
  const unlock = await lockFolder(path);
  try {
    if (isNew) {
      await fs.promises.writeFile(join(path, 'version'), `${FORMAT_VERSION}\n`);
      await flush(join(path, 'version'), 'file');
    }
    for (const name of SUBFOLDERS) await fs.promises.mkdir(join(path, name), { recursive: true, mode: 0o700 });
    if (fsync) for (const folder of [path, dirname(path)]) await flush(folder, 'folder');
    return { path, unlock };
  } catch (error) {
    await unlock();
    throw error;
  }
}

/** Resolves to whether the folder is new. Somebody else's is refused, since the queue deletes what it finds in its own. */
async function checkFormat(path: string): Promise<boolean> {
  const names = await fs.promises.readdir(path);
  const version = (await ifThere(readText(join(path, 'version'))))?.trim();
  if (version === FORMAT_VERSION) return false;
  if (version)
    throw new Error(`its format version is ${version.slice(0, 20)}, and this release knows only ${FORMAT_VERSION}`);
  const foreign = names.find((name) => !/^(\.|version$|lost\+found$)/.test(name) && !isLockName(name));
  if (foreign) throw new Error(`it holds ${foreign} and is not a queue, which needs a folder of its own`);
  return true;
}
