import type { Batches } from '../support/batches';
import { now, setTimeout } from '../support/clock';

const SLICE_MS = 100;

/** Holds all the transfers of one connection to a bandwidth, in slices small enough to show steady progress. */
export class Pacer {
  private paidUntil = 0;

  constructor(private readonly bytesPerSecond: number) {}

  /** Resolves when this many bytes may pass. */
  async allow(bytes: number): Promise<void> {
    const time = now();
    this.paidUntil = Math.max(this.paidUntil, time - SLICE_MS) + (bytes * 1000) / this.bytesPerSecond;
    if (this.paidUntil > time) await new Promise((resolve) => setTimeout(resolve, this.paidUntil - time));
  }

  async *pace(batches: Batches): AsyncGenerator<Buffer[]> {
    const sliceSize = Math.ceil((this.bytesPerSecond * SLICE_MS) / 1000);
    for await (const batch of batches) {
      for (const chunk of batch) {
        for (let offset = 0; offset < chunk.length; offset += sliceSize) {
          const slice = chunk.subarray(offset, offset + sliceSize);
          await this.allow(slice.length);
          yield [slice];
        }
      }
    }
  }
}
