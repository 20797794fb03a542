import { MOST_PACKET_BYTES } from '../bounds';
import { ByteQueue, joined } from './byte-queue';
import { ProtocolError } from './status';

/** A type and a request id. */
const LEAST_PACKET_BYTES = 5;
const SMALL_CHUNK_BYTES = 1024;
const SLAB_BYTES = 32 * 1024;

/** Cuts a channel's bytes into packets. A packet stays in pieces, so that a file's data is not copied. */
export class PacketSplitter {
  private readonly bytes = new ByteQueue();
  private nextLength?: number;
  private slab = Buffer.alloc(0);

  get backlog(): number {
    return this.bytes.length;
  }

  push(chunk: Buffer): void {
    const isWasteful = chunk.length < SMALL_CHUNK_BYTES || chunk.length * 2 < chunk.buffer.byteLength;
    this.bytes.push(isWasteful ? this.compacted(chunk) : chunk);
  }

  /** The next whole packet, without its length field. */
  next(): Buffer[] | undefined {
    if (this.nextLength === undefined) {
      if (this.bytes.length < 4) return undefined;
      this.nextLength = joined(this.bytes.take(4)).readUInt32BE();
    }
    const length = this.nextLength;
    if (length < LEAST_PACKET_BYTES || length > MOST_PACKET_BYTES) {
      throw new ProtocolError(`an SFTP packet of ${length} bytes, not ${LEAST_PACKET_BYTES} to ${MOST_PACKET_BYTES}`);
    }
    if (this.bytes.length < length) return undefined;
    this.nextLength = undefined;
    return this.bytes.take(length);
  }

  /** A small chunk would hold far more memory than its length says. Copies that lie side by side become one. */
  private compacted(chunk: Buffer): Buffer {
    if (this.slab.length < chunk.length) this.slab = Buffer.allocUnsafeSlow(Math.max(SLAB_BYTES, chunk.length));
    const copy = this.slab.subarray(0, chunk.copy(this.slab));
    this.slab = this.slab.subarray(copy.length);
    return copy;
  }
}
