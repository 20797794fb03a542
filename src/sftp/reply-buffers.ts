import { MOST_PACKET_BYTES } from './bounds';

const MOST_BUFFERS_KEPT = 16;

/**
 * Memory for the replies to large reads, which a listener's clients use in turn. OpenSSH asks for 255 KiB even of a tiny
 * file, and allocating that each time keeps the garbage collector busier than the cipher.
 */
export class ReplyBuffers {
  private readonly free: ArrayBufferLike[] = [];
  private readonly lent = new WeakSet<ArrayBufferLike>();

  take(length: number): Buffer {
    if (length < MOST_PACKET_BYTES / 2) return Buffer.allocUnsafe(length);
    const memory = this.free.pop() ?? Buffer.allocUnsafeSlow(MOST_PACKET_BYTES).buffer;
    this.lent.add(memory);
    return Buffer.from(memory, 0, length);
  }

  /** A reply that has turned out short is copied, so that it holds little more memory than its length says. */
  trim(reply: Buffer): Buffer {
    if (reply.length * 2 >= reply.buffer.byteLength) return reply;
    const copy = Buffer.from(reply);
    this.giveBack(reply);
    return copy;
  }

  /** Takes any reply that has been sent. */
  giveBack({ buffer }: Buffer): void {
    if (this.lent.delete(buffer) && this.free.length < MOST_BUFFERS_KEPT) this.free.push(buffer);
  }
}
