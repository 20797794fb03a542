// The data types of RFC 4251, section 5, of which SFTP packets and SSH keys are made.
import { ByteQueue, joined } from './byte-queue';
import { Status, StatusError } from './status';

const TWO_TO_THE_32 = 2 ** 32;

export class FieldReader {
  private readonly bytes: ByteQueue;

  constructor(parts: readonly Buffer[]) {
    this.bytes = new ByteQueue(parts);
  }

  get remaining(): number {
    return this.bytes.length;
  }

  byte(): number {
    return joined(this.take(1)).readUInt8();
  }

  uint32(): number {
    return joined(this.take(4)).readUInt32BE();
  }

  uint64(): number {
    const value = this.uint32() * TWO_TO_THE_32 + this.uint32();
    if (!Number.isSafeInteger(value)) throw new StatusError(Status.BAD_MESSAGE, 'A size or position is too large');
    return value;
  }

  string(): Buffer {
    return joined(this.stringInPieces());
  }

  stringInPieces(): Buffer[] {
    return this.take(this.uint32());
  }

  private take(count: number): Buffer[] {
    if (count > this.bytes.length) throw new StatusError(Status.BAD_MESSAGE, 'The packet ends inside a field');
    return this.bytes.take(count);
  }
}

/** A number is a uint32. Text and bytes are strings, which get their length in front. */
export type Field = number | string | Buffer;

export function uint64(value: number): Field[] {
  return [Math.floor(value / TWO_TO_THE_32), value % TWO_TO_THE_32];
}

/** Leaves `headroom` bytes in front, for the caller to fill. */
export function encodeFields(fields: readonly Field[], headroom = 0): Buffer {
  let length = headroom;
  for (const field of fields) length += typeof field === 'number' ? 4 : 4 + Buffer.byteLength(field);
  const encoded = Buffer.allocUnsafe(length);
  let position = headroom;
  for (const field of fields) {
    if (typeof field === 'number') {
      position = encoded.writeUInt32BE(field, position);
    } else {
      const size = typeof field === 'string' ? encoded.write(field, position + 4) : field.copy(encoded, position + 4);
      position = encoded.writeUInt32BE(size, position) + size;
    }
  }
  return encoded;
}
