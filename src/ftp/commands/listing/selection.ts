// What the argument of LIST, NLST or STAT selects: they take flags, wildcards and single files.
import { posix } from 'node:path';
import type { Directory } from '../../../files/session';
import { isKind } from '../../failure-replies';
import { hasWildcard, wildcardMatcher } from '../../wire/wildcard';
import type { Using } from '../command';

type Used = Using<'files' | 'client'>;

const LEADING_FLAGS = /^(?: *-\S*(?: |$))+/;

export interface Selection extends Directory {
  /**
   * The folder as the client typed it, with a final slash. NLST puts it before each name, so that the name can be
   * fetched.
   */
  folder: string;
  /** The names are those that match a wildcard. */
  isMatches?: boolean;
}

const NOTHING: Selection = { names: [], folder: '', describe: () => Promise.resolve([]) };

/** A missing path gives an empty listing. */
export async function select(parts: Used, argument: string): Promise<Selection> {
  const withoutFlags = argument.replace(LEADING_FLAGS, '');
  const typed = withoutFlags.trim() ? parts.files.withSlashes(withoutFlags) : '';
  const folder = typed.slice(0, typed.lastIndexOf('/') + 1);
  const lastSegment = typed.slice(folder.length);
  try {
    if (parts.client.options.noWildcards || !hasWildcard(lastSegment)) return await selectPath(parts, typed, folder);
    return await selectMatches(parts, folder, lastSegment);
  } catch (error) {
    if (isKind(error, 'missing', 'not-a-folder')) return NOTHING;
    throw error;
  }
}

async function selectPath(parts: Used, typed: string, folder: string): Promise<Selection> {
  const { files, client } = parts;
  try {
    return await selectFolder(parts, typed);
  } catch (error) {
    if (!isKind(error, 'not-a-folder')) throw error;
    const entry = { name: posix.basename(files.pathOf(typed)), info: await files.examine(typed, 'list') };
    if (client.options.hideDotFiles && entry.name.startsWith('.')) return NOTHING;
    return { names: [entry.name], folder: typed.endsWith('/') ? '' : folder, describe: () => Promise.resolve([entry]) };
  }
}

async function selectMatches(parts: Used, folder: string, pattern: string): Promise<Selection> {
  const matches = await parts.files.list(folder, wildcardMatcher(pattern));
  const [only] = matches.names.length === 1 ? await matches.describe(matches.names) : [];
  return only?.info.isDirectory ? selectFolder(parts, folder + only.name) : { ...matches, folder, isMatches: true };
}

async function selectFolder({ files }: Used, typed: string): Promise<Selection> {
  const folder = /^(\.\/?)?$/.test(typed) ? '' : typed.replace(/\/*$/, '/');
  return { ...(await files.list(typed)), folder };
}
