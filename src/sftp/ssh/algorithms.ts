import type { Algorithms, CipherAlgorithm, KexAlgorithm } from 'ssh2';
import { FieldReader } from '../wire/fields';

/** ssh2 offers group exchange but cannot do it, and its larger groups would hold up the event loop. */
const KEY_EXCHANGES: KexAlgorithm[] = [
  // The client's order decides. But Dropbear 2020.79 to 2024.86 hangs if the server's first is Curve25519, as its own is.
  'ecdh-sha2-nistp256',
  'curve25519-sha256',
  'curve25519-sha256@libssh.org',
  'ecdh-sha2-nistp384',
  'ecdh-sha2-nistp521',
  'diffie-hellman-group14-sha256',
  'diffie-hellman-group16-sha512',
];

/** OpenSSH would take ChaCha20, which ssh2 computes far more slowly than AES. */
const CIPHERS: CipherAlgorithm[] = [
  'aes128-gcm@openssh.com',
  'aes256-gcm@openssh.com',
  'aes128-ctr',
  'aes192-ctr',
  'aes256-ctr',
];

// With zlib, a write after a disconnect throws where nobody can catch it.
export const MODERN_ALGORITHMS: Algorithms = { kex: KEY_EXCHANGES, cipher: CIPHERS, compress: ['none'] };

export const WITH_LEGACY_ALGORITHMS: Algorithms = {
  ...MODERN_ALGORITHMS,
  kex: [...KEY_EXCHANGES, 'diffie-hellman-group14-sha1'],
  cipher: [...CIPHERS, 'aes128-cbc', 'aes192-cbc', 'aes256-cbc'],
};

/** ssh2's words for the lists of a KEXINIT message, in their order (RFC 4253, section 7.1). */
const LISTS = [
  'key exchange',
  'host key',
  ...['cipher', 'MAC', 'compression'].flatMap((kind) => [`C->S ${kind}`, `S->C ${kind}`]),
];
/** The packet's length, the padding's length, the message's type and its cookie. */
const BYTES_BEFORE_LISTS = 4 + 1 + 1 + 16;
const MOST_CHARACTERS_SHOWN = 1000;

/**
 * If ssh2 has found no algorithm in common with the client, gives an error that says what the client has offered.
 * `opening` is the client's first bytes, which are its version line and its KEXINIT, and are not encrypted.
 */
export function explainMismatch(error: Error, opening: Buffer[], algorithms: Algorithms): Error {
  const index = LISTS.findIndex((list) => error.message.includes(`no matching ${list}`));
  const offered = index < 0 ? undefined : readList(Buffer.concat(opening), index);
  const kind = LISTS[index]?.replace(/^.->. /, '');
  if (offered === undefined || !kind) return error;
  return new Error(`no ${kind} algorithm in common. It offers ${offered}. ${adviceOn(kind, algorithms)}`);
}

function adviceOn(kind: string, algorithms: Algorithms): string {
  if (kind === 'compression') return 'Turn compression off in the client.';
  if (kind === 'host key') {
    return 'Add such a host key. Old clients need an RSA key, and often legacyAlgorithms. The flag --sftp-legacy-algorithms gives both, unless --host-key is set.';
  }
  return algorithms === WITH_LEGACY_ALGORITHMS
    ? 'Even legacyAlgorithms has none of these.'
    : 'The option legacyAlgorithms (--sftp-legacy-algorithms) adds diffie-hellman-group14-sha1 and AES-CBC.';
}

function readList(opening: Buffer, index: number): string | undefined {
  const reader = new FieldReader([opening.subarray(opening.indexOf('\n') + 1 + BYTES_BEFORE_LISTS)]);
  try {
    for (let skipped = 0; skipped < index; skipped++) reader.string();
    return reader.string().toString('latin1', 0, MOST_CHARACTERS_SHOWN);
  } catch {
    // Some other message came before the KEXINIT.
    return undefined;
  }
}
