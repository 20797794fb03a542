// Which entries a listing holds, and in which order.
import type { NodeftpdOptions } from '../../api/options';
import { childPath, type Directory, type Entry } from '../../storage/storage';
import { isTemporary } from '../../storage/temporary';
import { ignore } from '../../support/errors';
import { sortInTurns } from '../../support/sort';
import { nextTurn } from '../../support/waiting';
import type { Scope } from './scope';

const ENTRIES_PER_BATCH = 512;
const NAMES_FILTERED_PER_TURN = 2048;

export async function selectNames(
  { policy, visitor: { options } }: Scope,
  path: string,
  all: string[],
  matches?: (name: string) => boolean,
): Promise<string[]> {
  const names: string[] = [];
  let seen = 0;
  for (const name of all) {
    const isDenied = policy.deniesPaths ? policy.hides(childPath(path, name)) : isTemporary(name);
    const isHidden = isDenied || (options.hideDotFiles && name.startsWith('.'));
    if (!isHidden && (!matches || matches(name))) names.push(name);
    if (++seen % NAMES_FILTERED_PER_TURN === 0) await nextTurn();
  }
  return sortNames(names, options);
}

async function sortNames(names: string[], options: NodeftpdOptions): Promise<string[]> {
  const { dontSortFilenames, filenameSortMap, filenameSortFunc } = options;
  if (dontSortFilenames) return names;
  const defaultKey = (name: string): string => (filenameSortMap === false ? name : name.toUpperCase());
  const toKey = typeof filenameSortMap === 'function' ? filenameSortMap : defaultKey;
  const keyed = names.map((name) => ({ name, key: toKey(name) }));
  const sorted = await sortInTurns(keyed, (a, b) =>
    filenameSortFunc ? filenameSortFunc(a.key, b.key) : a.key.localeCompare(b.key),
  );
  return sorted.map(({ name }) => name);
}

/** Examines one batch ahead of the client, so that memory stays small and a slow client holds the work back. */
export async function* describeInBatches(directory: Directory): AsyncGenerator<Entry[]> {
  const describeFrom = (start: number): Promise<Entry[]> | undefined => {
    const names = directory.names.slice(start, start + ENTRIES_PER_BATCH);
    const entries = names.length > 0 ? directory.describe(names) : undefined;
    entries?.catch(ignore);
    return entries;
  };
  for (let start = 0, next = describeFrom(0); next;) {
    const entries = await next;
    start += ENTRIES_PER_BATCH;
    next = describeFrom(start);
    yield entries;
    if (next) await nextTurn();
  }
}
