// SFTP packets as a client writes and reads them. Shares no code with the server, so that they cannot share a mistake.
export const TYPES = {
  ...{ INIT: 1, OPEN: 3, CLOSE: 4, READ: 5, WRITE: 6, LSTAT: 7, FSTAT: 8, SETSTAT: 9, FSETSTAT: 10, OPENDIR: 11 },
  ...{ READDIR: 12, REMOVE: 13, MKDIR: 14, RMDIR: 15, REALPATH: 16, STAT: 17, RENAME: 18, READLINK: 19, SYMLINK: 20 },
  EXTENDED: 200,
};
const FLAGS = { READ: 1, WRITE: 2, APPEND: 4, CREAT: 8, TRUNC: 16, EXCL: 32 };
const STATUSES = ['OK', 'EOF', 'NO_SUCH_FILE', 'PERMISSION_DENIED', 'FAILURE', 'BAD_MESSAGE', , , 'OP_UNSUPPORTED']; // eslint-disable-line no-sparse-arrays

/** A number is a uint32, a bigint a uint64, and text or bytes a string. */
export function encode(...fields) {
  return Buffer.concat(
    fields.flat().map((field) => {
      if (typeof field === 'string' || Buffer.isBuffer(field)) {
        return Buffer.concat([encode(Buffer.byteLength(field)), Buffer.from(field)]);
      }
      return Buffer.from(field.toString(16).padStart(typeof field === 'bigint' ? 16 : 8, '0'), 'hex');
    }),
  );
}

export function packet(type, id, ...fields) {
  return encode(Buffer.concat([Buffer.of(TYPES[type] ?? type), encode(id, ...fields)]));
}

/** As in `flags('WRITE CREAT')`. */
export function flags(names) {
  return names.split(' ').reduce((bits, name) => bits | FLAGS[name], 0);
}

export function attributes({ size, owner, mode, mtime } = {}) {
  const parts = [
    [1, size, () => [BigInt(size)]],
    [2, owner, () => [owner, owner]],
    [4, mode, () => [mode]],
    [8, mtime, () => [0, mtime]],
  ].filter(([, value]) => value !== undefined);
  return [parts.reduce((bits, [bit]) => bits | bit, 0), ...parts.flatMap(([, , fields]) => fields())];
}

/** Takes a reply without its length. Every reply gets a `status`, which is `OK` for one that carries a result. */
export function decodeReply(bytes) {
  let position = 1;
  const take = (count) => bytes.subarray(position, (position += count));
  const uint32 = () => take(4).readUInt32BE();
  const uint64 = () => Number(take(8).readBigUInt64BE());
  const string = () => take(uint32());
  const all = (read) => (position < bytes.length ? [read(), ...all(read)] : []);
  const attrs = () => {
    const bits = uint32();
    return {
      ...(bits & 1 && { size: uint64() }),
      ...(bits & 2 && { uid: uint32(), gid: uint32() }),
      ...(bits & 4 && { mode: uint32() }),
      ...(bits & 8 && { atime: uint32(), mtime: uint32() }),
    };
  };
  const name = () => {
    const raw = string();
    return { raw, name: String(raw), longName: String(string()), ...attrs() };
  };
  const id = uint32();
  const body = {
    2: () => ({ version: id, extensions: Object.fromEntries(all(() => [String(string()), String(string())])) }),
    101: () => ({ status: STATUSES[uint32()], message: String(string()), language: String(string()) }),
    102: () => ({ handle: string() }),
    103: () => ({ data: string() }),
    104: () => ({ names: Array.from({ length: uint32() }, name) }),
    105: attrs,
    201: () => ({ numbers: all(uint64) }),
  }[bytes[0]]();
  if (position !== bytes.length) throw new Error(`A reply of type ${bytes[0]} has the wrong length`);
  return { id, status: 'OK', ...body };
}
