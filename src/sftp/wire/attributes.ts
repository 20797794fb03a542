import { uint64, type Field, type FieldReader } from './fields';

const HAS_SIZE = 0x1;
const HAS_OWNER = 0x2;
const HAS_MODE = 0x4;
const HAS_TIMES = 0x8;

const TYPE_FOLDER = 0o040000;
const TYPE_FILE = 0o100000;
const MOST_UINT32 = 2 ** 32 - 1;

/** What a client asks to have set. Owners and access times are not kept. */
export interface Changes {
  size?: number;
  /** Permission bits only. */
  mode?: number;
  /** Milliseconds since the epoch. */
  modified?: number;
}

export interface Attributes extends Required<Changes> {
  isDirectory: boolean;
  uid?: number;
  gid?: number;
}

/** Attributes are a request's last field, so their extensions can stay unread. */
export function readChanges(reader: FieldReader): Changes {
  const changes: Changes = {};
  const flags = reader.uint32();
  if (flags & HAS_SIZE) changes.size = reader.uint64();
  if (flags & HAS_OWNER) {
    reader.uint32();
    reader.uint32();
  }
  if (flags & HAS_MODE) changes.mode = reader.uint32() & 0o777;
  if (flags & HAS_TIMES) {
    reader.uint32();
    changes.modified = reader.uint32() * 1000;
  }
  return changes;
}

export function attributeFields({ isDirectory, size, mode, modified, uid = 0, gid = 0 }: Attributes): Field[] {
  const seconds = clamped(modified / 1000, MOST_UINT32);
  return [
    HAS_SIZE | HAS_OWNER | HAS_MODE | HAS_TIMES,
    ...uint64(clamped(size, Number.MAX_SAFE_INTEGER)),
    clamped(uid, MOST_UINT32),
    clamped(gid, MOST_UINT32),
    (isDirectory ? TYPE_FOLDER : TYPE_FILE) | (mode & 0o777),
    seconds,
    seconds,
  ];
}

/** A custom file system may report anything, and a disk a time before 1970. */
export function clamped(value: number, most: number): number {
  return value > 0 ? Math.min(Math.floor(value), most) : 0;
}
