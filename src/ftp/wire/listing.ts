import type { Permission } from '../../api/account';
import { UNREADABLE, type Entry, type FileInfo } from '../../files/session';
import { formatTimestamp } from './times';

/** The Easily Parsed LIST Format. */
export function formatEplf({ name, info }: Entry): string {
  const kind = info.isDirectory ? '/' : `r,s${info.size}`;
  return `+${kind},m${Math.floor(info.modified / 1000)},up${info.mode.toString(8).padStart(3, '0')},\t${name}`;
}

export const FACTS = ['type', 'size', 'modify', 'perm', 'UNIX.mode'] as const;
export type Fact = (typeof FACTS)[number];

/** Gives the formatter of MLSD and MLST rows (RFC 3659) for a login with these permissions. */
export function factFormatter(facts: readonly Fact[], permissions: ReadonlySet<Permission>): (entry: Entry) => string {
  const letters = (table: Partial<Record<Permission, string>>, granted = permissions): string =>
    Array.from(granted, (permission) => table[permission] ?? '').join('');
  const onFiles = letters({ read: 'r', overwrite: permissions.has('write') ? 'aw' : '', delete: 'd', rename: 'f' });
  const onContents = { list: 'l', write: 'c', mkdir: 'm', delete: 'p' };
  const onDirectories = `e${letters({ ...onContents, delete: 'dp', rename: 'f' })}`;
  const values: Record<Fact, (info: FileInfo) => string> = {
    type: (info) => (info.isDirectory ? 'dir' : 'file'),
    size: (info) => `${info.size}`,
    modify: (info) => formatTimestamp(info.modified),
    perm: (info) =>
      info.permissions ? `e${letters(onContents, info.permissions)}` : info.isDirectory ? onDirectories : onFiles,
    'UNIX.mode': (info) => info.mode.toString(8).padStart(4, '0'),
  };
  return ({ name, info }) => {
    let row = '';
    for (const fact of facts) {
      if (info !== UNREADABLE || fact === 'type') row += `${fact}=${values[fact](info)};`;
    }
    return `${row} ${name}`;
  };
}
