import { readFile } from 'node:fs/promises';
import { PERMISSIONS, type Permissions } from '../api/account';
import { parseStoredPassword, type StoredPassword } from './passwords';
import { decodeText } from './text-file';
import { plainReason, UsageError } from './usage-error';

export interface User {
  username: string;
  password: StoredPassword;
  root?: string;
  permissions?: Permissions;
}

const FIELDS = ['username', 'password', 'root', 'permissions'];
// Other fields are ignored, as ftp-srv ignores them. But a misspelt restriction would silently grant too much.
const MEANT_AS_RESTRICTION =
  /^\s*(p[er]{1,2}m|max|home|dir|folder|path)|ss?ions?\s*$|ro+t|read.?only|denied|allowed|(black|white)list/i;

/** No message quotes the file, since any part of it may be a password. */
export async function readUsers(file: string, warn: (message: string) => void): Promise<User[]> {
  const bytes = await readFile(file).catch((error: unknown) => {
    throw new UsageError(`Cannot read the users file ${file}: ${plainReason(error)}.`);
  });
  const text = decodeText(bytes);
  if (text === undefined) throw new UsageError(`${file} is neither UTF-8 nor UTF-16; save it as UTF-8.`);
  const entries = parseJson(text, file);
  if (!Array.isArray(entries)) throw new UsageError(`${file} must hold a list: [{ "username": …, "password": … }].`);

  const names = new Set<string>();
  return entries.map((entry: unknown, index) => {
    const user = toUser(entry, `${file}, entry ${index + 1}`, warn);
    if (names.has(user.username)) {
      throw new UsageError(`${file}, entry ${index + 1}: "username" repeats ${JSON.stringify(user.username)}.`);
    }
    names.add(user.username);
    return user;
  });
}

function parseJson(text: string, file: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    const line = text.slice(0, firstErrorOffset(text)).split(/\r\n|\r|\n/).length;
    throw new UsageError(`${file} is not valid JSON at line ${line}; check its commas, quotes and backslashes.`);
  }
}

/** V8 gives no position for some errors, so find the longest beginning whose only fault is that it stops. */
function firstErrorOffset(text: string): number {
  const isViable = (length: number): boolean => {
    try {
      JSON.parse(text.slice(0, length));
      return true;
    } catch (error) {
      return new RegExp(`^Unexpected end|at position ${length}\\b`).test(plainReason(error));
    }
  };
  let viable = 0;
  for (let broken = text.length + 1; broken - viable > 1;) {
    const middle = (viable + broken) >> 1;
    if (isViable(middle)) viable = middle;
    else broken = middle;
  }
  return viable;
}

function toUser(entry: unknown, position: string, warn: (message: string) => void): User {
  if (typeof entry !== 'object' || !entry || Array.isArray(entry)) {
    throw new UsageError(`${position} must be an object with "username" and "password".`);
  }
  const { username, password, root, permissions } = entry as Record<string, unknown>;
  const where = typeof username === 'string' && username ? `${position} (${JSON.stringify(username)})` : position;
  const wrong = (field: string, problem: string): UsageError =>
    new UsageError(`${where}: ${JSON.stringify(field)} ${problem}.`);

  if (typeof username !== 'string' || !username || username !== username.trim() || /\p{Cc}/u.test(username)) {
    throw wrong('username', 'must be a name in quotes, with no control character and no space at either end');
  }
  if (typeof password !== 'string') throw wrong('password', 'must be text in quotes');
  const stored = parseStoredPassword(password);
  if (stored === undefined) throw wrong('password', 'is a damaged hash; make another with ftpd hash-password');
  if (root != null && typeof root !== 'string') throw wrong('root', 'must be a path in quotes');
  if (permissions != null && !isPermissions(permissions)) {
    throw wrong('permissions', `must be "read-only", "upload-only" or a list out of ${PERMISSIONS.join(', ')}`);
  }
  for (const field of Object.keys(entry).filter((name) => !FIELDS.includes(name))) {
    if (MEANT_AS_RESTRICTION.test(field)) throw wrong(field, `is not a field; the fields are ${FIELDS.join(', ')}`);
    warn(`${where}: ignoring ${JSON.stringify(field)}.`);
  }
  return { username, password: stored, root: root || undefined, permissions: permissions ?? undefined };
}

function isPermissions(value: unknown): value is Permissions {
  if (value === 'read-only' || value === 'upload-only') return true;
  return Array.isArray(value) && value.every((name) => PERMISSIONS.some((permission) => permission === name));
}
