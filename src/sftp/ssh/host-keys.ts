import { createPrivateKey, type KeyObject } from 'node:crypto';
import type { ParsedKey } from 'ssh2';
import type { HostKey } from '../../api/sftp';
import { toError } from '../../support/errors';
import { encodeFields } from '../wire/fields';
import type { Ssh2 } from './library';

const ADVICE = 'Make one with: ssh-keygen -t ecdsa -N "" -f host_key';

/** Checks the `hostKeys` option, so that a bad key fails `start()` and not the first client. */
export function parseHostKeys(ssh2: Ssh2, hostKeys: unknown): ParsedKey[] {
  if (!Array.isArray(hostKeys) || hostKeys.length === 0) {
    throw new TypeError(`SFTP needs hostKeys, an array with the contents of at least one private key file. ${ADVICE}`);
  }
  return hostKeys.map((hostKey: HostKey, index) => {
    try {
      return parseHostKey(ssh2, hostKey);
    } catch (cause) {
      throw new TypeError(`hostKeys[${index}] cannot be used: ${toError(cause).message}. ${ADVICE}`, { cause });
    }
  });
}

function parseHostKey(ssh2: Ssh2, hostKey: HostKey | null | undefined): ParsedKey {
  const { key, passphrase } = isText(hostKey) ? { key: hostKey, passphrase: undefined } : { ...hostKey };
  if (!isText(key)) throw new Error('it is neither a string nor a Buffer');
  const text = key.toString();
  if (!text.trim().includes('\n')) throw new Error('it is one line, like a path or a public key, and no private key');

  const isPkcs8 = /-----BEGIN (ENCRYPTED )?PRIVATE KEY-----/.test(text);
  const result = ssh2.utils.parseKey(isPkcs8 ? fromPkcs8(createPrivateKey({ key, passphrase })) : text, passphrase);
  const [parsed] = [result].flat();
  if (!parsed || 'message' in parsed) throw new Error(parsed?.message ?? 'the file holds no key');
  if (!parsed.isPrivateKey()) throw new Error('it is a public key');
  if (parsed.type === 'ssh-dss') throw new Error('DSA keys are too weak');
  return parsed;
}

function isText(value: unknown): value is string | Buffer {
  return typeof value === 'string' || Buffer.isBuffer(value);
}

/** OpenSSL and Node write PKCS#8 by default, and ssh2 cannot read it. */
function fromPkcs8(key: KeyObject): string | Buffer {
  if (key.asymmetricKeyType === 'rsa') return key.export({ type: 'pkcs1', format: 'pem' });
  if (key.asymmetricKeyType === 'ec') return key.export({ type: 'sec1', format: 'pem' });
  if (key.asymmetricKeyType === 'ed25519') return ed25519ForOpenSsh(key);
  throw new Error(`SSH has no use for a key of type ${key.asymmetricKeyType ?? 'unknown'}`);
}

/** The layout is in OpenSSH's PROTOCOL.key. */
function ed25519ForOpenSsh(key: KeyObject): string {
  const { x = '', d = '' } = key.export({ format: 'jwk' });
  const point = Buffer.from(x, 'base64url');
  const secret = encodeFields([0, 0, 'ssh-ed25519', point, Buffer.concat([Buffer.from(d, 'base64url'), point]), '']);
  const padding = Buffer.from([1, 2, 3, 4, 5, 6, 7]).subarray(0, -secret.length & 7);
  const publicKey = encodeFields(['ssh-ed25519', point]);
  const body = encodeFields(['none', 'none', '', 1, publicKey, Buffer.concat([secret, padding])]);
  const base64 = Buffer.concat([Buffer.from('openssh-key-v1\0'), body]).toString('base64');
  return `-----BEGIN OPENSSH PRIVATE KEY-----\n${base64}\n-----END OPENSSH PRIVATE KEY-----`;
}
