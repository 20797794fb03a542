import { generateKeyPairSync } from 'node:crypto';
import ssh2 from 'ssh2';

const BITS = { rsa: 2048, ecdsa: 256 };
const made = new Map();

/** `{ private, public }` in OpenSSH's formats, and the same pair for the same arguments. */
export function keyPair(type = 'ed25519', name = '', bits = BITS[type]) {
  const id = `${type} ${name} ${bits}`;
  while (!made.has(id)) {
    const pair = ssh2.utils.generateKeyPairSync(type, { bits });
    // One Ed25519 key in 256 comes out broken.
    if (!(ssh2.utils.parseKey(pair.private) instanceof Error)) made.set(id, pair);
  }
  return made.get(id);
}

export const hostKeys = () => [keyPair('ed25519', 'host').private, keyPair('ecdsa', 'host').private];

export function pkcs8Key(type, options, encryption) {
  return generateKeyPairSync(type, options).privateKey.export({ type: 'pkcs8', format: 'pem', ...encryption });
}
