// A client's key is read here, and never by ssh2's `parseKey`, which crafted text can keep busy (CVE-2025-70034).
import { createHash, createPublicKey, verify, type JsonWebKey, type KeyObject } from 'node:crypto';
import type { PublicKey } from '../../api/sftp';
import { FieldReader } from '../wire/fields';
import { findKey } from './authorized-keys';

const LEAST_RSA_BITS = 1024;
const MOST_RSA_BITS = 16384;
const MOST_RSA_EXPONENT_BYTES = 8;

interface KeyType {
  /** For RSA this is only the default: the client may name another. */
  hash: string | null;
  read(fields: FieldReader): JsonWebKey;
}

const KEY_TYPES = new Map<string, KeyType>([
  ['ssh-ed25519', { hash: null, read: (fields) => ({ kty: 'OKP', crv: 'Ed25519', x: base64url(fields.string()) }) }],
  ['ecdsa-sha2-nistp256', { hash: 'sha256', read: (fields) => readPoint(fields, 'P-256') }],
  ['ecdsa-sha2-nistp384', { hash: 'sha384', read: (fields) => readPoint(fields, 'P-384') }],
  ['ecdsa-sha2-nistp521', { hash: 'sha512', read: (fields) => readPoint(fields, 'P-521') }],
  ['ssh-rsa', { hash: 'sha1', read: readRsa }],
]);

export class ClientKey {
  private constructor(
    private readonly type: string,
    private readonly data: Buffer,
    private readonly keyObject: KeyObject,
    private readonly hash: string | null,
  ) {}

  /** Gives nothing for a key that is malformed, too weak, or not of the type that the client has named. */
  static read(type: string, data: Buffer): ClientKey | undefined {
    const keyType = KEY_TYPES.get(type);
    try {
      const fields = new FieldReader([data]);
      if (!keyType || fields.string().toString('latin1') !== type) return undefined;
      const key = keyType.read(fields);
      if (fields.remaining > 0) return undefined;
      return new ClientKey(type, data, createPublicKey({ key, format: 'jwk' }), keyType.hash);
    } catch {
      return undefined;
    }
  }

  equals(other: ClientKey): boolean {
    return this.data.equals(other.data);
  }

  /** ssh2 checks no signature. It hands over ECDSA's in DER, and the others as they are. */
  hasSigned(message: Buffer, signature: Buffer, rsaHash?: string): boolean {
    const { modulusLength } = this.keyObject.asymmetricKeyDetails ?? {};
    try {
      if (!modulusLength) return verify(this.hash, message, this.keyObject, signature);
      // PuTTY leaves out an RSA signature's leading zeros, which one in 256 has.
      const zeros = Buffer.alloc(Math.max(0, Math.ceil(modulusLength / 8) - signature.length));
      return verify(rsaHash ?? this.hash, message, this.keyObject, Buffer.concat([zeros, signature]));
    } catch {
      return false;
    }
  }

  /** What the application gets. `onObstacle` hears of an option that has kept a line from matching. */
  describe(onObstacle: (option: string) => void): PublicKey {
    const { type, data } = this;
    return {
      type,
      data: Buffer.from(data),
      fingerprint: `SHA256:${createHash('sha256').update(data).digest('base64').replace(/=+$/, '')}`,
      matches(authorizedKeys) {
        const { isListed, obstacle } = findKey([authorizedKeys ?? []].flat().join('\n'), type, data);
        if (obstacle !== undefined) onObstacle(obstacle);
        return isListed;
      },
      toString: () => `${type} ${data.toString('base64')}`,
    };
  }
}

function readPoint(fields: FieldReader, crv: string): JsonWebKey {
  fields.string();
  const coordinates = fields.string().subarray(1);
  const half = coordinates.length / 2;
  return { kty: 'EC', crv, x: base64url(coordinates.subarray(0, half)), y: base64url(coordinates.subarray(half)) };
}

function readRsa(fields: FieldReader): JsonWebKey {
  const exponent = unsigned(fields.string());
  const modulus = unsigned(fields.string());
  const bits = modulus.length * 8;
  if (bits < LEAST_RSA_BITS || bits > MOST_RSA_BITS || exponent.length > MOST_RSA_EXPONENT_BYTES) {
    throw new RangeError('The RSA key is too small or too large');
  }
  return { kty: 'RSA', e: base64url(exponent), n: base64url(modulus) };
}

function unsigned(integer: Buffer): Buffer {
  return integer.subarray(integer.findIndex((byte) => byte !== 0));
}

function base64url(bytes: Buffer): string {
  return bytes.toString('base64url');
}
