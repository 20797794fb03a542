import type { Batches } from '../support/batches';

const SLICE_MS = 100;

/** Holds all the transfers of one connection to a bandwidth, in slices small enough to show steady progress. */
export class Pacer {
  private paidUntil = 0;

  constructor(private readonly bytesPerSecond: number) {}

  async *pace(batches: Batches): AsyncGenerator<Buffer[]> {
    const sliceSize = Math.ceil((this.bytesPerSecond * SLICE_MS) / 1000);
    for await (const batch of batches) {
      for (const chunk of batch) {
        for (let offset = 0; offset < chunk.length; offset += sliceSize) {
          const slice = chunk.subarray(offset, offset + sliceSize);
          const now = performance.now();
          this.paidUntil = Math.max(this.paidUntil, now - SLICE_MS) + (slice.length * 1000) / this.bytesPerSecond;
          if (this.paidUntil > now) await new Promise((resolve) => setTimeout(resolve, this.paidUntil - now));
          yield [slice];
        }
      }
    }
  }
}
