// Which entries a listing holds, and in which order.
import { posix } from 'node:path';
import { toFailure } from '../core/failure';
import type { Branch } from '../core/folder-tree';
import { listingOrder } from '../core/settings/loose-options';
import type { Client } from '../core/client';
import { isHidden } from '../storage/hidden-names';
import type { Directory, Entry, FileInfo } from '../storage/storage';
import { ignore } from '../support/errors';
import { childPath, foldName } from '../support/paths';
import { sortInTurns } from '../support/sort';
import { nextTurn } from '../support/waiting';
import { newInfo } from './context';
import type { Target } from './resolve';

const ENTRIES_PER_BATCH = 512;
const NAMES_FILTERED_PER_TURN = 2048;
/** From this many names on, what a listing holds in memory matters. */
const MANY_NAMES = 8192;
/** Joins names. It is in no name on a disk. */
const SEPARATOR = '\0';

/** Adds entries to a folder, in the place of any with the same names. Of the stored ones, it describes those that `isShown`. */
export function withEntries(
  added: Map<string, FileInfo>,
  stored: Directory | undefined,
  isShown: (entry: Entry) => boolean = () => true,
): Directory {
  const isStored = (name: string): boolean => !added.has(name);
  const describe = async (names: string[]): Promise<Entry[]> => {
    const found = (await stored?.describe(names.filter(isStored))) ?? [];
    const byName = new Map(found.filter(isShown).map((entry) => [entry.name, entry]));
    return names.flatMap((name) => {
      const info = added.get(name);
      return info ? { name, info } : (byName.get(name) ?? []);
    });
  };
  return { names: [...added.keys(), ...(stored?.names.splice(0).filter(isStored) ?? [])], describe };
}

/** A virtual folder, or a folder above one, is there whatever its storage holds. */
export function describeBranch({ folder }: Branch): FileInfo {
  return { ...newInfo(true, 0), permissions: folder.policy.permissions };
}

export async function listBranch({ children }: Branch, listing: Promise<Directory>): Promise<Directory> {
  const stored = await listing.catch((error: unknown) => {
    if (['missing', 'not-a-folder'].includes(toFailure(error).kind)) return undefined;
    throw error;
  });
  if (stored) stored.names = stored.names.splice(0).filter((name) => !children.has(foldName(name)));
  const shown = [...children.values()].filter(({ path, folder }) => !folder.policy.hides(path));
  return withEntries(new Map(shown.map((child) => [posix.basename(child.path), describeBranch(child)])), stored);
}

/** Empties `all`, so that whoever keeps the folder for describing its entries does not keep their names too. */
export function selectNames(
  { options, hub }: Client,
  { policy, path, storagePath, storage }: Target,
  all: string[],
  matches?: (name: string) => boolean,
): Promise<string[]> {
  const select = async (): Promise<string[]> => {
    const names: string[] = [];
    const queues = storage.traits.isAtomic ? undefined : hub.queue?.namesIn(storagePath);
    let seen = 0;
    for (const name of all.splice(0)) {
      const isDenied =
        queues?.includes(name) === true || (policy.deniesPaths ? policy.hides(childPath(path, name)) : isHidden(name));
      if (!isDenied && !(options.hideDotFiles && name.startsWith('.')) && (!matches || matches(name))) names.push(name);
      if (++seen % NAMES_FILTERED_PER_TURN === 0) await nextTurn();
    }
    const order = listingOrder(options);
    return order ? sortInTurns(names, order) : names;
  };
  return all.length < MANY_NAMES ? select() : hub.backEnds.disk.largeFolders.run('sort', select);
}

/**
 * Examines one batch ahead of the client, so that memory stays small and a slow client holds the work back. It takes the
 * names out of `directory`.
 */
export function describeInBatches(directory: Directory): AsyncGenerator<Entry[]> {
  const names = directory.names.splice(0);
  const batches: (string[] | Buffer)[] = [];
  for (let start = 0; start < names.length; start += ENTRIES_PER_BATCH) {
    const batch = names.slice(start, start + ENTRIES_PER_BATCH);
    batches.push(names.length < MANY_NAMES ? batch : pack(batch));
  }
  return describeEach(directory, batches);
}

async function* describeEach(directory: Directory, batches: (string[] | Buffer)[]): AsyncGenerator<Entry[]> {
  const describeNext = (): Promise<Entry[]> | undefined => {
    const batch = batches.shift();
    const entries = batch && directory.describe(Array.isArray(batch) ? batch : batch.toString().split(SEPARATOR));
    entries?.catch(ignore);
    return entries;
  };
  for (let next = describeNext(); next;) {
    const entries = await next;
    next = describeNext();
    // Before the yield, so that storage has the next request while this batch is being sent.
    if (next) await nextTurn();
    yield entries;
  }
}

/** As bytes, names that wait for a slow client take a third of the memory, and none of the heap. */
function pack(names: string[]): string[] | Buffer {
  const text = names.join(SEPARATOR);
  const bytes = Buffer.from(text);
  const survives = bytes.toString() === text && !names.some((name) => name.includes(SEPARATOR));
  return survives ? bytes : names;
}
