import { PERMISSIONS, type Permissions } from '../api/account';
import { hasLostBackslash, isRecord, LOST_BACKSLASH, readJson } from './json-file';
import { doubtAbout, parseStoredPassword, type StoredPassword } from './passwords';
import { isWholeKey } from './ssh-keys';
import { UsageError, type Warn } from './usage-error';

export interface User {
  username: string;
  /** Nothing for a user who logs in with a key alone. */
  password?: StoredPassword;
  /** Lines as in `authorized_keys`. */
  publicKeys?: string[];
  root?: string;
  permissions?: Permissions;
}

const FIELDS = ['username', 'password', 'publicKeys', 'root', 'permissions'];
const PUBLIC_KEY = /^(?:.*\s)?(ssh-ed25519|ssh-rsa|ecdsa-sha2-nistp\d+)\s+(\S+)(?:\s.*)?$/;
// Other fields are ignored, as ftp-srv ignores them. But a misspelt restriction would silently grant too much.
const MEANT_AS_RESTRICTION =
  /^\s*(p[er]{1,2}m|max|home|dir|folder|path)|ss?ions?\s*$|ro+t|read.?only|denied|allowed|(black|white)list/i;

export async function readUsers(file: string, warn: Warn): Promise<User[]> {
  const entries = await readJson(file, 'the users file', warn);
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

function toUser(entry: unknown, position: string, warn: Warn): User {
  if (!isRecord(entry)) {
    throw new UsageError(`${position} must be an object with "username" and "password".`);
  }
  const { username, password, publicKeys, root, permissions } = entry;
  const where = typeof username === 'string' && username ? `${position} (${JSON.stringify(username)})` : position;
  const wrong = (field: string, problem: string): UsageError =>
    new UsageError(`${where}: ${JSON.stringify(field)} ${problem}.`);

  if (typeof username !== 'string' || !username || username !== username.trim() || /\p{Cc}/u.test(username)) {
    throw wrong('username', 'must be a name in quotes, with no control character and no space at either end');
  }
  const keys = readPublicKeys(publicKeys, (problem) => wrong('publicKeys', problem));
  let stored: StoredPassword | undefined;
  if (password != null || keys.length === 0) {
    if (typeof password !== 'string') throw wrong('password', 'must be text in quotes');
    stored = parseStoredPassword(password);
    if (stored === undefined) throw wrong('password', 'is a damaged hash; make another with ftpd hash-password');
    const doubt = doubtAbout(password);
    if (doubt) warn(`${where}: "password" ${doubt}.`);
  }
  if (root != null && typeof root !== 'string') throw wrong('root', 'must be a path in quotes');
  if (hasLostBackslash(root)) throw wrong('root', LOST_BACKSLASH);
  if (permissions != null && !isPermissions(permissions)) {
    throw wrong(
      'permissions',
      `must be "read-only", "upload-only", "drop-box" or a list out of ${PERMISSIONS.join(', ')}`,
    );
  }
  for (const field of Object.keys(entry).filter((name) => !FIELDS.includes(name))) {
    if (MEANT_AS_RESTRICTION.test(field)) throw wrong(field, `is not a field; the fields are ${FIELDS.join(', ')}`);
    warn(`${where}: ignoring ${JSON.stringify(field)}.`);
  }
  return {
    username,
    password: stored,
    publicKeys: keys,
    root: root || undefined,
    permissions: permissions ?? undefined,
  };
}

function readPublicKeys(given: unknown, wrong: (problem: string) => UsageError): string[] {
  return [given ?? []].flat().map((line: unknown, index) => {
    const [, type, base64 = ''] = (typeof line === 'string' && PUBLIC_KEY.exec(line.trim())) || [];
    if (!type)
      throw wrong(`must hold lines as in authorized_keys, of Ed25519, ECDSA or RSA keys, and key ${index + 1} is none`);
    if (!isWholeKey(type, Buffer.from(base64, 'base64'))) throw wrong(`has key ${index + 1} cut short or damaged`);
    return String(line);
  });
}

function isPermissions(value: unknown): value is Permissions {
  if (value === 'read-only' || value === 'upload-only' || value === 'drop-box') return true;
  return Array.isArray(value) && value.every((name) => PERMISSIONS.some((permission) => permission === name));
}
