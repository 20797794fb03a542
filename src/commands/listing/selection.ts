// Which entries a listing holds, and in which order.
import { posix } from 'node:path';
import type { NodeftpdOptions } from '../../api/options';
import type { Entry } from '../../protocol/listing';
import { childPath, isTemporary } from '../../protocol/paths';
import { hasWildcard, wildcardMatcher } from '../../protocol/wildcard';
import { admit, locate } from '../../session/path-gate';
import type { Session } from '../../session/session';
import { isMissing, type Directory } from '../../storage/storage';
import { errorCode, ignore } from '../../support/errors';
import { sortInTurns } from '../../support/sort';
import { nextTurn } from '../../support/waiting';

const ENTRIES_PER_BATCH = 512;
const NAMES_FILTERED_PER_TURN = 2048;
const LEADING_FLAGS = /^(?: *-\S*(?: |$))+/;

export interface Selection extends Directory {
  /** For wildcard matches: the directory as the client typed it, which NLST puts back in front of each name. */
  prefix?: string;
}

const NOTHING: Selection = { names: [], describe: () => Promise.resolve([]) };

/** For LIST, NLST and STAT, which take flags, wildcards and single files, and give a missing path an empty listing. */
export async function selectLoosely(session: Session, argument: string): Promise<Selection> {
  const withoutFlags = argument.replace(LEADING_FLAGS, '');
  const typed = withoutFlags.trim() ? withoutFlags : '';
  const prefix = typed.slice(0, typed.lastIndexOf('/') + 1);
  const lastSegment = typed.slice(prefix.length);
  try {
    if (session.options.noWildcards || !hasWildcard(lastSegment)) return await selectPath(session, typed);
    return await selectMatches(session, prefix, lastSegment);
  } catch (error) {
    if (isMissing(error)) return NOTHING;
    throw error;
  }
}

async function selectPath(session: Session, typed: string): Promise<Selection> {
  try {
    return await selectDirectory(session, typed);
  } catch (error) {
    if (errorCode(error) !== 'ENOTDIR') throw error;
    const { path } = locate(session, typed);
    const entry = { name: posix.basename(path), info: await session.storage.stat(path) };
    if (session.options.hideDotFiles && entry.name.startsWith('.')) return NOTHING;
    return { names: [entry.name], describe: () => Promise.resolve([entry]) };
  }
}

async function selectMatches(session: Session, prefix: string, pattern: string): Promise<Selection> {
  const matches = await selectDirectory(session, prefix, wildcardMatcher(pattern));
  const [only] = matches.names.length === 1 ? await matches.describe(matches.names) : [];
  return only?.info.isDirectory ? selectDirectory(session, prefix + only.name) : { ...matches, prefix };
}

export async function selectDirectory(
  session: Session,
  typed: string,
  matches?: (name: string) => boolean,
): Promise<Selection> {
  const { path } = await admit(session, typed, 'list');
  const { policy, options } = session;
  const directory = await session.storage.list(path);
  const names: string[] = [];
  let seen = 0;
  for (const name of directory.names) {
    const isDenied = policy.deniesPaths ? policy.hides(childPath(path, name)) : isTemporary(name);
    const isHidden = isDenied || (options.hideDotFiles && name.startsWith('.'));
    if (!isHidden && (!matches || matches(name))) names.push(name);
    if (++seen % NAMES_FILTERED_PER_TURN === 0) await nextTurn();
  }
  return { names: await sortNames(names, options), describe: (some) => directory.describe(some) };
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
export async function* describeInBatches(selection: Selection): AsyncGenerator<Entry[]> {
  const describeFrom = (start: number): Promise<Entry[]> | undefined => {
    const names = selection.names.slice(start, start + ENTRIES_PER_BATCH);
    const entries = names.length > 0 ? selection.describe(names) : undefined;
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
