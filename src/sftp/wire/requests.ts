// The requests of SFTP version 3 (draft-ietf-secsh-filexfer-02), and the extensions from OpenSSH's PROTOCOL file.
import { MOST_PATH_BYTES } from '../bounds';
import { readChanges, type Changes } from './attributes';
import { FieldReader } from './fields';
import { Status, StatusError } from './status';

export interface OpenFlags {
  read: boolean;
  write: boolean;
  append: boolean;
  create: boolean;
  truncate: boolean;
  exclusive: boolean;
}

/** Names stay bytes here, since their encoding is the connection's business. */
export type PathRequest =
  | { type: 'open'; path: Buffer; flags: OpenFlags; changes: Changes }
  | { type: 'setstat'; path: Buffer; changes: Changes }
  | { type: 'stat' | 'opendir' | 'remove' | 'mkdir' | 'rmdir' | 'realpath' | 'statvfs'; path: Buffer }
  | { type: 'rename' | 'posix-rename'; path: Buffer; newPath: Buffer };

export type HandleRequest =
  | { type: 'read'; handle: number; offset: number; length: number }
  | { type: 'write'; handle: number; offset: number; data: Buffer[] }
  | { type: 'fsetstat'; handle: number; changes: Changes }
  | { type: 'close' | 'fstat' | 'readdir' | 'fsync' | 'fstatvfs'; handle: number };

type Body =
  PathRequest | HandleRequest | { type: 'init' } | { type: 'limits' } | { type: 'refused'; error: StatusError };

/** The `id` of `init` is the version that the client asks for. */
export type Request = Body & { id: number };

type Parser = (reader: FieldReader) => Body;

const EXTENSIONS = new Map<string, Parser>([
  ['posix-rename@openssh.com', (reader) => ({ type: 'posix-rename', path: path(reader), newPath: path(reader) })],
  ['fsync@openssh.com', (reader) => ({ type: 'fsync', handle: handle(reader) })],
  ['limits@openssh.com', () => ({ type: 'limits' })],
  ['statvfs@openssh.com', (reader) => ({ type: 'statvfs', path: path(reader) })],
  ['fstatvfs@openssh.com', (reader) => ({ type: 'fstatvfs', handle: handle(reader) })],
]);

export const EXTENSION_NAMES = [...EXTENSIONS.keys()];

const PARSERS: Partial<Record<number, Parser>> = {
  1: () => ({ type: 'init' }),
  3: (reader) => ({ type: 'open', path: path(reader), flags: openFlags(reader), changes: optionalChanges(reader) }),
  4: (reader) => ({ type: 'close', handle: handle(reader) }),
  5: (reader) => ({ type: 'read', handle: handle(reader), offset: reader.uint64(), length: reader.uint32() }),
  6: (reader) => ({ type: 'write', handle: handle(reader), offset: reader.uint64(), data: reader.stringInPieces() }),
  // LSTAT. Clients see what a link leads to, and never the link.
  7: (reader) => ({ type: 'stat', path: path(reader) }),
  8: (reader) => ({ type: 'fstat', handle: handle(reader) }),
  9: (reader) => ({ type: 'setstat', path: path(reader), changes: readChanges(reader) }),
  10: (reader) => ({ type: 'fsetstat', handle: handle(reader), changes: readChanges(reader) }),
  11: (reader) => ({ type: 'opendir', path: path(reader) }),
  12: (reader) => ({ type: 'readdir', handle: handle(reader) }),
  13: (reader) => ({ type: 'remove', path: path(reader) }),
  14: (reader) => ({ type: 'mkdir', path: path(reader) }),
  15: (reader) => ({ type: 'rmdir', path: path(reader) }),
  16: (reader) => ({ type: 'realpath', path: path(reader) }),
  17: (reader) => ({ type: 'stat', path: path(reader) }),
  18: (reader) => ({ type: 'rename', path: path(reader), newPath: path(reader) }),
  200: (reader) => (EXTENSIONS.get(reader.string().toString('latin1')) ?? unsupported)(reader),
};

/** Takes a packet from the splitter. One that is malformed or unknown becomes a `refused` request. */
export function parseRequest(packet: readonly Buffer[]): Request {
  const reader = new FieldReader(packet);
  const parse = PARSERS[reader.byte()] ?? unsupported;
  const id = reader.uint32();
  try {
    return Object.assign(parse(reader), { id });
  } catch (error) {
    if (error instanceof StatusError) return { type: 'refused', error, id };
    throw error;
  }
}

function unsupported(): never {
  throw new StatusError(Status.OP_UNSUPPORTED, 'The server does not offer this operation');
}

function path(reader: FieldReader): Buffer {
  const bytes = reader.string();
  if (bytes.length > MOST_PATH_BYTES) throw new StatusError(Status.BAD_MESSAGE, 'The path is too long');
  return bytes;
}

function handle(reader: FieldReader): number {
  const bytes = reader.string();
  if (bytes.length !== 4) throw new StatusError(Status.FAILURE, 'No such handle');
  return bytes.readUInt32BE();
}

function openFlags(reader: FieldReader): OpenFlags {
  const bits = reader.uint32();
  const has = (bit: number): boolean => (bits & bit) !== 0;
  return { read: has(1), write: has(2), append: has(4), create: has(8), truncate: has(16), exclusive: has(32) };
}

function optionalChanges(reader: FieldReader): Changes {
  return reader.remaining > 0 ? readChanges(reader) : {};
}
