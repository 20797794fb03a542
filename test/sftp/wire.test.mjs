import { expect } from 'chai';
import fc from 'fast-check';
import { PacketSplitter } from '../../build/sftp/wire/packets.js';
import { attributesReply, namesReply } from '../../build/sftp/wire/replies.js';
import { parseRequest } from '../../build/sftp/wire/requests.js';
import { ProtocolError } from '../../build/sftp/wire/status.js';
import { attributes, decodeReply, encode, packet, TYPES } from './support/packets.mjs';
import { bytes, check, cuts, split } from './support/properties.mjs';

const uint32 = fc.nat(2 ** 32 - 1);
const position = fc.maxSafeNat();
const name = bytes({ maxLength: 40 });
const attrs = fc.record({ size: position, owner: uint32, mode: uint32, mtime: uint32 }, { requiredKeys: [] });

const changesOf = ({ size, mode, mtime }) => ({
  ...(size !== undefined && { size }),
  ...(mode !== undefined && { mode: mode & 0o777 }),
  ...(mtime !== undefined && { modified: mtime * 1000 }),
});
const flagsOf = (bits) =>
  Object.fromEntries(
    ['read', 'write', 'append', 'create', 'truncate', 'exclusive'].map((flag, bit) => [flag, !!(bits & (1 << bit))]),
  );
const from = (arbitraries, make) => fc.tuple(...arbitraries).map((values) => make(...values));

/** A request's type and fields, and what it must be parsed to. */
const request = fc.oneof(
  from([fc.constantFrom('STAT', 'OPENDIR', 'REMOVE', 'MKDIR', 'RMDIR', 'REALPATH'), name], (type, path) => [
    [type, path],
    { type: type.toLowerCase(), path },
  ]),
  from([fc.constantFrom('CLOSE', 'FSTAT', 'READDIR'), uint32], (type, handle) => [
    [type, encode(handle)],
    { type: type.toLowerCase(), handle },
  ]),
  from([name, fc.nat(63), attrs], (path, bits, given) => [
    ['OPEN', path, bits, attributes(given)],
    { type: 'open', path, flags: flagsOf(bits), changes: changesOf(given) },
  ]),
  from([name, attrs], (path, given) => [
    ['SETSTAT', path, attributes(given)],
    { type: 'setstat', path, changes: changesOf(given) },
  ]),
  from([uint32, position, uint32], (handle, offset, length) => [
    ['READ', encode(handle), BigInt(offset), length],
    { type: 'read', handle, offset, length },
  ]),
  from([uint32, position, bytes({ maxLength: 5000, size: 'max' })], (handle, offset, data) => [
    ['WRITE', encode(handle), BigInt(offset), data],
    { type: 'write', handle, offset, data },
  ]),
  from([name, name], (path, newPath) => [
    ['EXTENDED', 'posix-rename@openssh.com', path, newPath],
    { type: 'posix-rename', path, newPath },
  ]),
);

/** The requests in these chunks, and then `fatal` if the stream cannot be followed. */
function parseAll(chunks) {
  const splitter = new PacketSplitter();
  const parsed = [];
  try {
    for (const chunk of chunks) {
      splitter.push(chunk);
      for (let next; (next = splitter.next());) {
        const { data, error, ...rest } = parseRequest(next);
        parsed.push({ ...rest, ...(data && { data: Buffer.concat(data) }), ...(error && { status: error.status }) });
      }
    }
  } catch (error) {
    if (!(error instanceof ProtocolError)) throw error;
    parsed.push('fatal');
  }
  return parsed;
}

describe('SFTP packets', () => {
  it('are parsed to what was sent, however they are split', () => {
    check(
      fc.property(
        fc.array(fc.tuple(uint32, request), { maxLength: 6 }),
        cuts,
        fc.boolean(),
        (sent, positions, areCopies) => {
          const stream = Buffer.concat(sent.map(([id, [[type, ...fields]]]) => packet(type, id, ...fields)));
          const chunks = split(stream, positions).map((chunk) =>
            areCopies ? Buffer.from(new Uint8Array(chunk).buffer) : chunk,
          );
          expect(parseAll(chunks)).to.deep.equal(sent.map(([id, [, expected]]) => ({ ...expected, id })));
        },
      ),
    );
  });

  it('give the same result for any bytes, however they are split', () => {
    const framed = from([fc.constantFrom(...Object.values(TYPES)), bytes({ maxLength: 60 })], (type, body) =>
      encode(Buffer.concat([Buffer.of(type), body])),
    );
    const damaged = from([request, fc.nat(), fc.nat(255)], ([[type, ...fields]], place, byte) => {
      const whole = packet(type, 1, ...fields);
      whole[place % whole.length] = byte;
      return whole;
    });
    check(
      fc.property(fc.array(fc.oneof(framed, damaged, bytes()), { maxLength: 6 }), cuts, (parts, positions) => {
        const stream = Buffer.concat(parts);
        expect(parseAll(split(stream, positions))).to.deep.equal(parseAll([stream]));
      }),
      3000,
    );
  });

  it('are refused one by one when a field is cut short, and the next is still read', () => {
    check(
      fc.property(uint32, bytes({ minLength: 1 }), fc.nat(), (id, data, place) => {
        const body = packet('WRITE', id, encode(1), 0n, data).subarray(4);
        const short = encode(body.subarray(0, 5 + (place % (body.length - 5))));
        const [first, second] = parseAll([short, packet('STAT', 7, 'a')]);
        expect([first, second.id]).to.deep.equal([{ type: 'refused', id, status: 5 }, 7]);
      }),
    );
  });

  it('end the stream as soon as a length is out of bounds', () => {
    expect([4, 5, 262144, 262145, 2 ** 32 - 1].map((length) => parseAll([encode(length)]))).to.deep.equal([
      ['fatal'],
      [],
      [],
      ['fatal'],
      ['fatal'],
    ]);
  });

  it('refuse a position that a number cannot hold', () => {
    expect(parseAll([packet('READ', 1, encode(1), 2n ** 53n, 1)])).to.deep.equal([
      { type: 'refused', id: 1, status: 5 },
    ]);
  });

  it('hold a packet that came byte by byte in a few pieces', () => {
    const splitter = new PacketSplitter();
    for (const byte of packet('WRITE', 1, encode(1), 0n, Buffer.alloc(100_000))) splitter.push(Buffer.of(byte));
    expect(splitter.next()).to.have.lengthOf.below(6);
  });

  it('carry any name and any attributes back', () => {
    const described = fc.record({ isDirectory: fc.boolean(), size: position, mode: fc.nat(0o777), seconds: uint32 });
    check(
      fc.property(name, described, (raw, { seconds, ...info }) => {
        const reply = namesReply(9, [
          { name: raw, longName: raw, attributes: { ...info, modified: seconds * 1000 + 999 } },
        ]);
        const [entry] = decodeReply(reply.subarray(4)).names;
        expect(reply.readUInt32BE()).to.equal(reply.length - 4);
        expect(entry).to.deep.include({
          raw,
          size: info.size,
          mtime: seconds,
          mode: info.mode | (info.isDirectory ? 0o40000 : 0o100000),
        });
      }),
    );
  });

  it('carry the nearest value for whatever number a file system reports', () => {
    check(
      fc.property(fc.double(), (odd) => {
        const reply = attributesReply(1, {
          isDirectory: false,
          size: odd,
          mode: odd,
          modified: odd,
          uid: odd,
          gid: odd,
        });
        expect(decodeReply(reply.subarray(4)).uid).to.equal(Math.min(Math.max(Math.trunc(odd) || 0, 0), 2 ** 32 - 1));
      }),
    );
  });
});
