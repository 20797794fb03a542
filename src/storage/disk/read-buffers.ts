import { Limiter } from '../../support/limiter';

const KIB = 1024;
/** For the end of a file, and for downloads that find all the pooled buffers lent. */
const UNPOOLED_SIZE = 64 * KIB;
const MOST_READS_AT_ONCE = 8;
const FEW_DOWNLOADS = 4;
/** glibc starts a large allocation 16 bytes into a page, and the kernel copies a tenth faster to the start of one. */
const TO_NEXT_PAGE = 4 * KIB - 16;

class Pool {
  readonly free: Buffer[] = [];
  lent = 0;

  constructor(
    readonly size: number,
    private readonly most: number,
  ) {}

  take(): Buffer | undefined {
    if (this.lent >= this.most) return undefined;
    this.lent++;
    return this.free.pop() ?? Buffer.allocUnsafeSlow(TO_NEXT_PAGE + this.size).subarray(TO_NEXT_PAGE);
  }
}

/**
 * The memory that one server's downloads read into. A buffer is lent for one read and the sending of it, and only a few
 * reads run at once. So fast clients share a handful of buffers, and other calls do not queue behind their reads.
 * Fresh memory for each read would cost a large download a tenth more processor time, and have no bound.
 */
export class ReadBuffers {
  readonly reads = new Limiter(MOST_READS_AT_ONCE);
  private readonly large = new Pool(4096 * KIB, 2 * FEW_DOWNLOADS);
  private readonly medium = new Pool(512 * KIB, 128);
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
    const large = this.areFew && wanted > this.medium.size ? this.large.take() : undefined;
    const pooled = large ?? (wanted > UNPOOLED_SIZE ? this.medium.take() : undefined);
    return pooled ?? Buffer.allocUnsafe(Math.min(wanted, UNPOOLED_SIZE));
  }

  /** For a buffer that nobody can be looking at any more. */
  giveBack(buffer: Buffer): void {
    this.writeOff(buffer);
    this.poolOf(buffer)?.free.push(buffer);
  }

  /** For one that may still be on its way to a client, and so must never hold another's file. */
  writeOff(buffer: Buffer): void {
    const pool = this.poolOf(buffer);
    if (pool) pool.lent--;
  }

  private poolOf({ length }: Buffer): Pool | undefined {
    return [this.large, this.medium].find(({ size }) => size === length);
  }
}
