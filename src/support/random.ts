let crypto: typeof import('node:crypto') | undefined;

export const loadCrypto = (): typeof import('node:crypto') =>
  (crypto ??= require('node:crypto') as typeof import('node:crypto'));

/** `length` hexadecimal digits that nobody can predict. */
export function randomToken(length: number): string {
  return loadCrypto().randomBytes(length).toString('hex').slice(0, length);
}

export function randomBelow(limit: number): number {
  return loadCrypto().randomInt(limit);
}
