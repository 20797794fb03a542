// Memory for the parts of many uploads. An upload gets a whole part's worth or nothing, so none waits for more while
// it holds half of what another needs.
import { clearInterval, now, setInterval } from '../../support/clock';
import { deferred } from '../../support/waiting';
import { unlessAborted } from './timing';

/** The rest is kept for parts that are complete, which depend on no client and therefore always move on. */
const SHARE_FOR_FILLING = 3 / 4;
/** A client that takes longer to fill a part is slow. */
const SLOW_MS = 2000;
const CHECK_MS = 500;

export interface Lease {
  readonly buffer: Buffer;
  /** Says that the part is complete, and waits only for the store. */
  seal(): void;
  /** A request that has failed may still be reading the buffer, which then must not serve another upload. */
  release(isReusable: boolean): void;
}

interface Waiter {
  size: number;
  grant: (lease: Lease | undefined) => void;
}

export class MemoryBudget {
  private readonly filling = new Set<{ size: number; since: number }>();
  private sealedBytes = 0;
  private readonly waitingToFill = new Set<Waiter>();
  private readonly waitingToSend = new Set<Waiter>();
  /** Fresh buffers would pile up faster than they are collected. Weak, so that an idle server gives them back. */
  private spares: WeakRef<Buffer>[] = [];

  constructor(private readonly limit: number) {}

  /** Memory that a client will fill. With `mayGiveUp`, it gives nothing instead of waiting for slow clients. */
  async toFill(size: number, signal: AbortSignal, mayGiveUp: boolean): Promise<Lease | undefined> {
    const { waiter, granted } = this.enqueue(this.waitingToFill, size, signal);
    if (!mayGiveUp || !this.waitingToFill.has(waiter)) return granted;
    const check = (): void => {
      if (!this.isHeldBySlowClients(size) || !this.waitingToFill.delete(waiter)) return;
      waiter.grant(undefined);
      this.serve();
    };
    const timer = setInterval(check, CHECK_MS);
    check();
    return granted.finally(() => clearInterval(timer));
  }

  /** Memory for a part that is complete elsewhere. This waits only for the store. */
  toSend(size: number, signal: AbortSignal): Promise<Lease> {
    return this.enqueue(this.waitingToSend, size, signal).granted as Promise<Lease>;
  }

  private enqueue(
    queue: Set<Waiter>,
    size: number,
    signal: AbortSignal,
  ): { waiter: Waiter; granted: Promise<Lease | undefined> } {
    const { promise, resolve } = deferred<Lease | undefined>();
    const waiter = { size, grant: resolve };
    queue.add(waiter);
    this.serve();
    const granted = unlessAborted(promise, signal)
      .catch((error: unknown) => {
        void promise.then((late) => late?.release(true));
        throw error;
      })
      .finally(() => queue.delete(waiter) && this.serve());
    return { waiter, granted };
  }

  /** In order of arrival. A part that is larger than the budget goes alone. */
  private serve(): void {
    for (const waiter of this.waitingToSend) {
      if (this.sealedBytes > 0 && this.fillingBytes() + this.sealedBytes + waiter.size > this.limit) return;
      this.waitingToSend.delete(waiter);
      waiter.grant(this.lend(waiter.size, true));
    }
    for (const waiter of this.waitingToFill) {
      const filling = this.fillingBytes();
      const room = Math.min(this.limit * SHARE_FOR_FILLING, this.limit - this.sealedBytes) - filling;
      if (waiter.size > room && filling + this.sealedBytes > 0) return;
      this.waitingToFill.delete(waiter);
      waiter.grant(this.lend(waiter.size, false));
    }
  }

  private lend(size: number, isSealed: boolean): Lease {
    const buffer = this.takeSpare(size) ?? Buffer.allocUnsafeSlow(size);
    const entry = { size, since: now() };
    this.filling.add(entry);
    const seal = (): void => {
      if (this.filling.delete(entry)) this.sealedBytes += size;
    };
    if (isSealed) seal();
    return {
      buffer,
      seal: () => {
        seal();
        this.serve();
      },
      release: (isReusable) => {
        seal();
        this.sealedBytes -= size;
        if (isReusable) this.spares.push(new WeakRef(buffer));
        this.serve();
      },
    };
  }

  private takeSpare(size: number): Buffer | undefined {
    this.spares = this.spares.filter((spare) => spare.deref()?.length === size);
    return this.spares.pop()?.deref();
  }

  private fillingBytes(startedBefore = Infinity): number {
    let bytes = 0;
    for (const { size, since } of this.filling) if (since < startedBefore) bytes += size;
    return bytes;
  }

  private isHeldBySlowClients(wanted: number): boolean {
    const slow = this.fillingBytes(now() - SLOW_MS);
    return slow > 0 && slow + wanted > (this.limit * SHARE_FOR_FILLING) / 2;
  }
}
