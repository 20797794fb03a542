import { expect } from 'chai';
import fc from 'fast-check';
import { Allowance } from '../../build/sftp/handles/allowance.js';
import { ReadWindow } from '../../build/sftp/handles/read-window.js';
import { ReorderBuffer } from '../../build/sftp/handles/reorder-buffer.js';
import { bytes, check, cuts, split } from './support/properties.mjs';

const ROOM = 1 << 20;
const isWhole = (allowance, room) => allowance.take(room) && !allowance.take(1);

describe('the reorder buffer', () => {
  const shuffledPieces = fc.tuple(bytes({ maxLength: 300, size: 'max' }), cuts).chain(([file, positions]) => {
    const pieces = split(file, positions).map((data) => ({ offset: data.byteOffset - file.byteOffset, data }));
    return fc.tuple(fc.constant(file), fc.shuffledSubarray(pieces, { minLength: pieces.length }));
  });

  it('gives the file from its pieces in any order, and then holds nothing', () => {
    check(
      fc.property(shuffledPieces, fc.nat(), ([file, pieces], start) => {
        const allowance = new Allowance(ROOM);
        const buffer = new ReorderBuffer(start, allowance);
        const stream = pieces.flatMap(({ offset, data }) => buffer.add(start + offset, [data]));
        expect(Buffer.concat(stream)).to.deep.equal(file);
        expect([buffer.hasGap, buffer.end, isWhole(allowance, ROOM)]).to.deep.equal([false, start + file.length, true]);
      }),
    );
  });

  it('refuses exactly the writes that touch a byte a second time', () => {
    check(
      fc.property(fc.array(fc.tuple(fc.nat(40), fc.integer({ min: 1, max: 8 }))), (writes) => {
        const buffer = new ReorderBuffer(0, new Allowance(ROOM));
        const written = new Set();
        for (const [offset, length] of writes) {
          const places = Array.from({ length }, (_, index) => offset + index);
          const add = () => buffer.add(offset, [Buffer.alloc(length)]);
          if (places.some((place) => written.has(place))) {
            expect(add).to.throw('twice');
          } else {
            add();
            for (const place of places) written.add(place);
          }
        }
        expect(buffer.hasGap).to.equal([...written].some((place) => place >= written.size));
      }),
    );
  });

  it('counts tiny pieces for more than their length', () => {
    const buffer = new ReorderBuffer(0, new Allowance(ROOM));
    const scatter = () => Array.from({ length: 1000 }, (_, index) => buffer.add(2 * index + 1, [Buffer.of(0)]));
    expect(scatter).to.throw('too far out of order');
  });
});

describe('the read window', () => {
  /** Like the disk's, this stream reuses its memory. */
  function windowOver(file, batchSize, allowance) {
    const starts = [];
    function* streamFrom(start) {
      starts.push(start);
      const reused = Buffer.alloc(batchSize);
      for (let offset = start; offset < file.length; offset += batchSize) {
        yield [reused.subarray(0, file.copy(reused, 0, offset))];
      }
    }
    const window = new ReadWindow(async (start) => (start > file.length ? undefined : streamFrom(start)), allowance);
    const read = async (offset, length) => {
      const target = Buffer.alloc(length);
      return target.subarray(0, await window.read(offset, target));
    };
    return { window, starts, read };
  }

  it('fills any read at any position, with any allowance', async () => {
    const reads = fc.array(fc.tuple(fc.oneof(fc.nat(400), fc.nat()), fc.nat(90)), { maxLength: 30, size: 'max' });
    const rooms = fc.constantFrom(4096, 3 * 4096, ROOM);
    await check(
      fc.asyncProperty(
        bytes({ maxLength: 300, size: 'max' }),
        fc.integer({ min: 1, max: 70 }),
        rooms,
        reads,
        async (file, batchSize, room, wanted) => {
          const allowance = new Allowance(room);
          const { window, read } = windowOver(file, batchSize, allowance);
          for (const [offset, length] of wanted)
            expect(await read(offset, length)).to.deep.equal(file.subarray(offset, offset + length));
          await window.close();
          expect(isWhole(allowance, room)).to.equal(true);
        },
      ),
    );
  });

  it('reads the stream once for a client that comes back for what it passed over, and reads past the end', async () => {
    const { window, starts, read } = windowOver(Buffer.alloc(95), 16, new Allowance(ROOM));
    for (const offset of [0, 20, 40, 60, 80, 10, 30, 50, 70, 90, 100, 110, 95]) await read(offset, 10);
    expect([starts, await window.hasGivenAll()]).to.deep.equal([[0], true]);
  });

  it('starts again for a step back, and does not take a read past the end for the end', async () => {
    const { window, starts, read } = windowOver(Buffer.alloc(95), 16, new Allowance(ROOM));
    for (const offset of [10, 1e9, 0]) await read(offset, 10);
    expect([starts, await window.hasGivenAll()]).to.deep.equal([[10, 0], false]);
  });
});
