import { Turnstile } from '../../support/turnstile';

const POOLED_SIZE = 512 * 1024;
const MOST_POOLED = 128;
/** For downloads that find all the pooled buffers lent. */
const FALLBACK_SIZE = 64 * 1024;
const MOST_READS_AT_ONCE = 8;
const MOST_DOWNLOADS_READING_AHEAD = 4;

/**
 * The memory that one server's downloads read into. A buffer is lent for one read and the sending of it, and only a few
 * reads run at once. So fast clients share a handful of buffers, and other calls do not queue behind their reads.
 */
export class ReadBuffers {
  readonly reads = new Turnstile(MOST_READS_AT_ONCE);
  private readonly free: Buffer[] = [];
  private lent = 0;
  private downloads = 0;

  /** Reading ahead makes a few downloads fast. With many at once it would only cost memory. */
  get allowsReadingAhead(): boolean {
    return this.downloads <= MOST_DOWNLOADS_READING_AHEAD;
  }

  join(): void {
    this.downloads++;
  }

  leave(): void {
    if (--this.downloads === 0) this.free.splice(2);
  }

  take(wanted: number): Buffer {
    if (wanted <= FALLBACK_SIZE || this.lent >= MOST_POOLED) return Buffer.allocUnsafe(Math.min(wanted, FALLBACK_SIZE));
    this.lent++;
    return this.free.pop() ?? Buffer.allocUnsafeSlow(POOLED_SIZE);
  }

  /** For a buffer that nobody can be looking at any more. */
  giveBack(buffer: Buffer): void {
    if (buffer.length === POOLED_SIZE && this.free.length < 4 * MOST_READS_AT_ONCE) this.free.push(buffer);
    this.writeOff(buffer);
  }

  /** For one that may still be on its way to a client, and so must never hold another's file. */
  writeOff(buffer: Buffer): void {
    if (buffer.length === POOLED_SIZE) this.lent--;
  }
}
