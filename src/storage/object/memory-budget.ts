// Memory for the parts of many uploads. An upload gets a whole part's worth or nothing, so none waits for more while
// it holds half of what another needs.
import { clearInterval, now, setInterval } from '../../support/clock';
import { deferred, unlessAborted } from '../../support/waiting';

/** The rest is kept for parts that are complete, which depend on no client and therefore always move on. */
const SHARE_FOR_FILLING = 3 / 4;
/** A client that takes longer to fill a part is slow. */
const SLOW_MS = 2000;
const CHECK_MS = 500;

interface Borrower {
  readonly size: number;
  /** The part is complete, and waits only for the store. */
  readonly isSealed: boolean;
}

export class MemoryBudget {
  private readonly loans = new Map<Borrower, { buffer: Buffer; since: number }>();
  private readonly waiting = new Map<Borrower, () => void>();
  /** Fresh buffers would pile up faster than they are collected. Weak, so that an idle server gives them back. */
  private spares: WeakRef<Buffer>[] = [];

  constructor(private readonly limit: number) {}

  /** With `mayGiveUp`, it gives nothing instead of waiting for slow clients. Even if it rejects, `release` must follow. */
  async borrow(part: Borrower, signal: AbortSignal, mayGiveUp: boolean): Promise<Buffer | undefined> {
    const { promise, resolve } = deferred();
    this.waiting.set(part, resolve);
    this.serve();
    const check = (): void => {
      if (!mayGiveUp || this.loans.has(part) || !this.isHeldBySlowClients(part.size)) return;
      this.release(part, false);
      resolve();
    };
    const timer = setInterval(check, CHECK_MS);
    check();
    await unlessAborted(promise, signal).finally(() => clearInterval(timer));
    return this.loans.get(part)?.buffer;
  }

  /** A request that has failed may still be reading the buffer, which then must not serve another upload. */
  release(part: Borrower, isReusable: boolean): void {
    const loan = this.loans.get(part);
    if (loan && isReusable) this.spares.push(new WeakRef(loan.buffer));
    this.loans.delete(part);
    this.waiting.delete(part);
    this.serve();
  }

  /** Lends what there is room for, in order of arrival, and first to the parts that are complete. */
  serve(): void {
    for (const [part, wake] of [...this.waiting].sort(([a], [b]) => Number(b.isSealed) - Number(a.isSealed))) {
      if (!this.hasRoomFor(part)) return;
      this.waiting.delete(part);
      this.spares = this.spares.filter((spare) => spare.deref()?.length === part.size);
      this.loans.set(part, { buffer: this.spares.pop()?.deref() ?? Buffer.allocUnsafeSlow(part.size), since: now() });
      wake();
    }
  }

  /** A part that is larger than the budget goes alone. */
  private hasRoomFor({ size, isSealed }: Borrower): boolean {
    const filling = this.bytesLent((part) => !part.isSealed);
    const sealed = this.bytesLent((part) => part.isSealed);
    const fits = filling + sealed + size <= this.limit;
    if (isSealed) return fits || sealed === 0;
    return (fits && filling + size <= this.limit * SHARE_FOR_FILLING) || this.loans.size === 0;
  }

  private isHeldBySlowClients(wanted: number): boolean {
    const slow = this.bytesLent((part, since) => !part.isSealed && now() - since > SLOW_MS);
    return slow > 0 && slow + wanted > (this.limit * SHARE_FOR_FILLING) / 2;
  }

  private bytesLent(counts: (part: Borrower, since: number) => boolean): number {
    let bytes = 0;
    for (const [part, { since }] of this.loans) if (counts(part, since)) bytes += part.size;
    return bytes;
  }
}
