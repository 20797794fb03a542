import type { StatsFs } from 'node:fs';
import { MOST_DATA_BYTES, MOST_HANDLES, MOST_PACKET_BYTES } from '../bounds';
import { attributeFields, clamped, type Attributes } from './attributes';
import { encodeFields, uint64, type Field } from './fields';
import { EXTENSION_NAMES } from './requests';
import { Status } from './status';

const VERSION = 2;
const STATUS = 101;
const HANDLE = 102;
const DATA = 103;
const NAME = 104;
const ATTRS = 105;
const EXTENDED_REPLY = 201;

/** The packet's length and type, the request id, and the data's length. */
export const DATA_HEADER_BYTES = 13;

export interface Name {
  name: Buffer;
  /** A line as `ls -l` prints it, which several clients show as it is. */
  longName: Buffer;
  attributes?: Attributes;
}

function packet(type: number, fields: readonly Field[]): Buffer {
  const encoded = encodeFields(fields, 5);
  encoded.writeUInt32BE(encoded.length - 4);
  encoded[4] = type;
  return encoded;
}

/** Where statvfs is announced and then refused, `df` on a mount fails. Otherwise sshfs makes figures up. */
export function versionReply(hasStatvfs: boolean): Buffer {
  const announce = (name: string): string[] =>
    !name.includes('statvfs') ? [name, '1'] : hasStatvfs ? [name, '2'] : [];
  return packet(VERSION, [3, ...EXTENSION_NAMES.flatMap(announce)]);
}

export function statusReply(id: number, status: Status, message: string): Buffer {
  return packet(STATUS, [id, status, message, 'en']);
}

export function okReply(id: number): Buffer {
  return statusReply(id, Status.OK, 'OK');
}

export function endReply(id: number): Buffer {
  return statusReply(id, Status.EOF, 'End of file');
}

export function handleReply(id: number, handle: number): Buffer {
  return packet(HANDLE, [id, encodeFields([handle])]);
}

/** The data is already in `space`, behind room for the header, so it is not copied again. */
export function dataReply(id: number, space: Buffer, length: number): Buffer {
  space.writeUInt32BE(DATA_HEADER_BYTES - 4 + length);
  space[4] = DATA;
  space.writeUInt32BE(id, 5);
  space.writeUInt32BE(length, 9);
  return space.subarray(0, DATA_HEADER_BYTES + length);
}

export function namesReply(id: number, names: readonly Name[]): Buffer {
  const fields = names.flatMap(({ name, longName, attributes }) => [
    name,
    longName,
    ...(attributes ? attributeFields(attributes) : [0]),
  ]);
  return packet(NAME, [id, names.length, ...fields]);
}

export function attributesReply(id: number, attributes: Attributes): Buffer {
  return packet(ATTRS, [id, ...attributeFields(attributes)]);
}

/** A reply in a few words, for the log. */
export function describeReply(reply: Buffer): string {
  const type = reply[4];
  if (type === DATA) return `${reply.readUInt32BE(9)} bytes`;
  if (type === NAME) return `${reply.readUInt32BE(9)} names`;
  if (type !== STATUS) return type === HANDLE ? 'a handle' : type === ATTRS ? 'attributes' : 'OK';
  const status = reply.readUInt32BE(9);
  const name = Object.entries(Status).find(([, code]) => code === status)?.[0] ?? '';
  return status <= Status.EOF ? name : `${name}: ${reply.toString('utf8', 17, 17 + reply.readUInt32BE(13))}`;
}

/** The fields of `struct statvfs`. Node gives no id, flags or longest name. */
export function spaceReply(id: number, { bsize, blocks, bfree, bavail, files, ffree }: StatsFs): Buffer {
  const fields = [bsize, bsize, blocks, bfree, bavail, files, ffree, ffree, 0, 0, 255];
  return packet(EXTENDED_REPLY, [id, ...fields.flatMap((field) => uint64(clamped(field, Number.MAX_SAFE_INTEGER)))]);
}

export function limitsReply(id: number): Buffer {
  const limits = [MOST_PACKET_BYTES, MOST_DATA_BYTES, MOST_DATA_BYTES, MOST_HANDLES];
  return packet(EXTENDED_REPLY, [id, ...limits.flatMap(uint64)]);
}
