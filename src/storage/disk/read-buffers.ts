import { Limiter } from '../../support/limiter';

const KIB = 1024;
/** For the end of a file, and for downloads that find all the pooled buffers lent. */
const UNPOOLED_SIZE = 64 * KIB;
const MOST_READS_AT_ONCE = 8;
const FEW_DOWNLOADS = 4;

/**
 * The memory that one server's downloads read into. A buffer is lent for one read and the sending of it, and only a few
 * reads run at once. So fast clients share a handful of buffers, and other calls do not queue behind their reads.
 * Fresh memory for each read would cost a large download a tenth more processor time, and have no bound.
 */
export class ReadBuffers {
  readonly reads = new Limiter(MOST_READS_AT_ONCE);
  /** `left` is how many more buffers a pool may lend. Those that are not in `free` are made when they are needed. */
  private readonly large = { size: 4096 * KIB, left: 2 * FEW_DOWNLOADS, free: [] as Buffer[] };
  private readonly medium = { size: 512 * KIB, left: 128, free: [] as Buffer[] };
  private downloads = 0;

  /** Large buffers and reading ahead make a few downloads fast. With many at once they would only cost memory. */
  get areFew(): boolean {
    return this.downloads <= FEW_DOWNLOADS;
  }

  join(): void {
    this.downloads++;
  }

  leave(): void {
    if (--this.downloads > 0) return;
    for (const { free } of [this.large, this.medium]) free.splice(2);
  }

  take(wanted: number): Buffer {
    const { large, medium } = this;
    const pool = this.areFew && wanted > medium.size && large.left > 0 ? large : medium;
    if (wanted <= UNPOOLED_SIZE || pool.left === 0) return Buffer.allocUnsafe(Math.min(wanted, UNPOOLED_SIZE));
    pool.left--;
    return pool.free.pop() ?? Buffer.allocUnsafeSlow(pool.size);
  }

  /** A buffer that may still be on its way to a client is not reusable, since it must never hold another's file. */
  giveBack(buffer: Buffer, { isReusable }: { isReusable: boolean }): void {
    const pool = [this.large, this.medium].find(({ size }) => size === buffer.length);
    if (pool) pool.left++;
    if (isReusable) pool?.free.push(buffer);
  }
}
