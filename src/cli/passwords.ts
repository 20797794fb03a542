import { createHash, randomBytes, scrypt, timingSafeEqual } from 'node:crypto';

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

/**
 * `decoy` is any hash in use. It is computed for users with a plain password and for unknown names too, so that the
 * time taken says nothing about which names exist.
 */
export async function verifyPassword(
  password: string,
  stored: StoredPassword | undefined,
  decoy: PasswordHash | undefined,
): Promise<boolean> {
  if (typeof stored === 'object') return timingSafeEqual(await derive(password, stored.salt, stored), stored.key);
  if (decoy) await derive(password, decoy.salt, decoy);
  const digest = (text: string): Buffer => createHash('sha256').update(text).digest();
  return timingSafeEqual(digest(password), digest(stored ?? '')) && stored !== undefined;
}

function derive(password: string, salt: Buffer, { logN, r, p }: Cost): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const options = { N: 2 ** logN, r, p, maxmem: 2 * MOST_MEMORY };
    scrypt(password, salt, 32, options, (error, key) => (error ? reject(error) : resolve(key)));
  });
}
