// SSH's binary form of a public key: its type and then its numbers, each with its length in front.
import { createHash, createPublicKey } from 'node:crypto';

/** As SSH clients show it. Throws if the private key is damaged, encrypted or of no use to SSH. */
export function fingerprintOf(privateKey: string): string {
  const publicKey = privateKey.includes('OPENSSH') ? publicPartOfOpenSsh(privateKey) : publicPartOfPem(privateKey);
  const [type = ''] = readFields(publicKey, 1);
  return `${type.toString()} SHA256:${createHash('sha256').update(publicKey).digest('base64').replace(/=+$/, '')}`;
}

export function isWholeKey(type: string, publicKey: Buffer): boolean {
  try {
    const [, ...numbers] = readFields(publicKey, type === 'ssh-ed25519' ? 2 : 3);
    return writeFields([type, ...numbers]).equals(publicKey);
  } catch {
    return false;
  }
}

/** The layout is in OpenSSH's PROTOCOL.key: three fields on the encryption, a count, and the public key. */
function publicPartOfOpenSsh(pem: string): Buffer {
  const body = Buffer.from(pem.replace(/-----.*-----/g, ''), 'base64').subarray('openssh-key-v1\0'.length);
  const encryption = readFields(body, 3);
  const [publicKey] = readFields(body.subarray(writeFields(encryption).length + 4), 1);
  if (encryption[0]?.toString() !== 'none' || !publicKey) throw new Error('The key is encrypted');
  return publicKey;
}

/** RFC 4253 (6.6), RFC 5656 (3.1) and RFC 8709 (4). */
function publicPartOfPem(pem: string): Buffer {
  if (pem.includes('ENCRYPTED')) throw new Error('The key is encrypted');
  const { kty, crv = '', ...numbers } = createPublicKey(pem).export({ format: 'jwk' });
  const bytes = (name: 'x' | 'y' | 'e' | 'n'): Buffer => Buffer.from(numbers[name] ?? '', 'base64url');
  const positive = (number: Buffer): Buffer => (number.readInt8() < 0 ? Buffer.concat([Buffer.of(0), number]) : number);
  if (kty === 'RSA') return writeFields(['ssh-rsa', positive(bytes('e')), positive(bytes('n'))]);
  if (crv === 'Ed25519') return writeFields(['ssh-ed25519', bytes('x')]);
  if (!crv.startsWith('P-')) throw new Error('SSH has no use for this curve');
  const curve = `nistp${crv.slice(2)}`;
  return writeFields([`ecdsa-sha2-${curve}`, curve, Buffer.concat([Buffer.of(4), bytes('x'), bytes('y')])]);
}

function readFields(bytes: Buffer, count: number): Buffer[] {
  if (count === 0) return [];
  const end = 4 + bytes.readUInt32BE();
  if (end > bytes.length) throw new RangeError('The field is cut short');
  return [bytes.subarray(4, end), ...readFields(bytes.subarray(end), count - 1)];
}

function writeFields(fields: (string | Buffer)[]): Buffer {
  return Buffer.concat(
    fields.flatMap((field) => {
      const length = Buffer.alloc(4);
      length.writeUInt32BE(field.length);
      return [length, Buffer.from(field)];
    }),
  );
}
