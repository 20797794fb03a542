import { createHmac, randomBytes, scrypt, timingSafeEqual } from 'node:crypto';
import { availableParallelism } from 'node:os';
import { Limiter } from '../support/limiter';

interface Cost {
  logN: number;
  r: number;
  p: number;
}

export interface PasswordHash extends Cost {
  salt: Buffer;
  key: Buffer;
}

export type StoredPassword = PasswordHash | string;

const COST: Cost = { logN: 15, r: 8, p: 1 };
const MOST_MEMORY = 512 * 1024 * 1024;
// The PHC string format. It carries its own cost, so old hashes keep working when COST goes up.
const HASH = /^\$scrypt\$ln=([1-9]\d?),r=([1-9]\d?),p=([1-9]\d?)\$([A-Za-z0-9+/]{11,})\$([A-Za-z0-9+/]{43})$/;
// crypt(3) and PHC (bcrypt, argon2, apr1 …), LDAP and htpasswd, Django and Werkzeug, and a bare MD5 or SHA in hex.
const FOREIGN_HASH =
  /^(\$[\w,=-]+\$.{20,}|\{[\w.-]+\}.{13,}|(pbkdf2|scrypt|bcrypt|argon2|sha\d+|md5)[\w:]*\$.{20,}|\*?([\da-f]{32}|[\da-f]{40}|[\da-f]{64}|[\da-f]{128}))$/i;

// scrypt shares Node's four worker threads with the disk. Transfers keep two of them, and a processor.
const hashing = new Limiter(availableParallelism() > 2 ? 2 : 1);
// Devices log in again for every file, and so a password that has matched its hash once need not wait for a turn.
const provenDigests = new WeakMap<PasswordHash, Buffer>();
const DIGEST_KEY = randomBytes(32);

export async function hashPassword(password: string): Promise<string> {
  const salt = randomBytes(16);
  const encode = (bytes: Buffer): string => bytes.toString('base64').replace(/=+$/, '');
  return `$scrypt$ln=${COST.logN},r=${COST.r},p=${COST.p}$${encode(salt)}$${encode(await derive(password, salt, COST))}`;
}

/** Gives nothing for a damaged hash, which must not pass for a plain password. */
export function parseStoredPassword(text: string): StoredPassword | undefined {
  if (!text.trimStart().startsWith('$scrypt$')) return text;
  const [, logN, r, p, salt, key] = HASH.exec(text.trim()) ?? [];
  const cost = { logN: Number(logN), r: Number(r), p: Number(p) };
  if (!salt || !key || 128 * cost.r * 2 ** cost.logN >= MOST_MEMORY) return undefined;
  return { ...cost, salt: Buffer.from(salt, 'base64'), key: Buffer.from(key, 'base64') };
}

/** Why a plain password may not be what the operator meant. It is still used, since some devices have such a one. */
export function doubtAbout(password: string): string | undefined {
  if (password === '') return 'is empty, so anybody who knows the name can log in';
  if (HASH.test(password.trim()) || !FOREIGN_HASH.test(password.trim())) return undefined;
  return "looks like another program's hash, but is taken as the password itself; make a hash with ftpd hash-password";
}

export interface Attempt {
  password: string;
  /** Nothing for a name that does not exist. */
  stored: StoredPassword | undefined;
  /** Any hash in use. A refusal always costs one, so that the time taken says nothing about which names exist. */
  decoy: PasswordHash | undefined;
  /** A client that has left while it waited for its turn is not worth a hash. */
  hasLeft: () => boolean;
  /** The login will be refused whatever the password, and the time taken must not tell a right one. */
  isBarred?: boolean;
}

export async function verifyPassword({ password, stored, decoy, hasLeft, isBarred }: Attempt): Promise<boolean> {
  const digest = quickDigest(password);
  const isKnownRight = (): boolean => {
    const right = typeof stored === 'string' ? quickDigest(stored) : stored && provenDigests.get(stored);
    return right !== undefined && timingSafeEqual(digest, right);
  };
  const hash = typeof stored === 'object' ? stored : decoy;
  if (!hash) return isKnownRight();
  if (!isBarred && isKnownRight()) return true;
  return hashing.run(async () => {
    if (!isBarred && isKnownRight()) return true;
    if (hasLeft()) return false;
    const matches = timingSafeEqual(await derive(password, hash.salt, hash), hash.key);
    if (matches && hash === stored) provenDigests.set(hash, digest);
    return isKnownRight();
  });
}

function quickDigest(password: string): Buffer {
  return createHmac('sha256', DIGEST_KEY).update(password).digest();
}

function derive(password: string, salt: Buffer, { logN, r, p }: Cost): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const options = { N: 2 ** logN, r, p, maxmem: 2 * MOST_MEMORY };
    scrypt(password, salt, 32, options, (error, key) => (error ? reject(error) : resolve(key)));
  });
}
