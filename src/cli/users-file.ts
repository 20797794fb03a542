import { isRecord, readJson } from './json-file';
import { doubtAbout, parseStoredPassword, type StoredPassword } from './passwords';
import { isWholeKey } from './ssh-keys';
import type { Store } from './store';
import { UsageError, type Warn } from './usage-error';
import { Entry, readFields, type UserFields } from './user-fields';

export interface User {
  username: string;
  /** Nothing for a user who logs in with a key alone. */
  password?: StoredPassword;
  /** Lines as in `authorized_keys`, less their comments. */
  publicKeys: string[];
  fields: UserFields;
}

/** A user, and the words by which a message points to their entry. */
export interface ListedUser {
  user: User;
  position: string;
}

const PUBLIC_KEY = /^((?:.*\s)?(ssh-ed25519|ssh-rsa|ecdsa-sha2-nistp\d+)\s+(\S+))(?:\s.*)?$/;

/** Leaves out those who cannot log in, because they are disabled or it is not clear what they may do. */
export async function readUsers(file: string, store: Store, warn: Warn): Promise<ListedUser[]> {
  const repeated: string[][] = [];
  const list = await readJson(file, 'the users file', warn, (index, field) => (repeated[index] ??= []).push(field));
  if (!Array.isArray(list)) throw new UsageError(`${file} must hold a list: [{ "username": …, "password": … }].`);

  const names = new Set<string>();
  return list.flatMap((given: unknown, index) => {
    const position = `${file}, entry ${index + 1}`;
    if (!isRecord(given)) throw new UsageError(`${position} must be an object with "username" and "password".`);
    const entry = new Entry(given, position, warn);
    const user = { ...readCredentials(entry), fields: readFields(entry, repeated[index] ?? [], store) };
    if (names.has(user.username)) {
      throw new UsageError(`${position}: "username" repeats ${JSON.stringify(user.username)}.`);
    }
    names.add(user.username);
    return entry.isKeptOut ? [] : { user, position: entry.position };
  });
}

function readCredentials(entry: Entry): Omit<User, 'fields'> {
  const { username, password, publicKeys } = entry.given;
  if (typeof username !== 'string' || !username || username !== username.trim() || /\p{Cc}/u.test(username)) {
    throw entry.wrong('username', 'must be a name in quotes, with no control character and no space at either end');
  }
  const keys = readPublicKeys(publicKeys, (problem) => entry.wrong('publicKeys', problem));
  if (password == null && keys.length > 0) return { username, publicKeys: keys };
  if (typeof password !== 'string') throw entry.wrong('password', 'must be text in quotes');
  const stored = parseStoredPassword(password);
  if (stored === undefined) throw entry.wrong('password', 'is a damaged hash; make another with ftpd hash-password');
  const doubt = doubtAbout(password);
  if (doubt) entry.warn(`"password" ${doubt}`);
  return { username, password: stored, publicKeys: keys };
}

function readPublicKeys(given: unknown, wrong: (problem: string) => UsageError): string[] {
  return [given ?? []].flat().map((line: unknown, index) => {
    const [, key = '', type, base64 = ''] = (typeof line === 'string' && PUBLIC_KEY.exec(line.trim())) || [];
    if (!type)
      throw wrong(`must hold lines as in authorized_keys, of Ed25519, ECDSA or RSA keys, and key ${index + 1} is none`);
    if (!isWholeKey(type, Buffer.from(base64, 'base64'))) throw wrong(`has key ${index + 1} cut short or damaged`);
    return key;
  });
}
