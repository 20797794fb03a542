import type { Lease, MemoryBudget } from './memory-budget';
import { LARGEST_PART } from './options';
import { OverflowFile } from '../../support/overflow-file';

/** This much is not counted against the budget, so that a small file never waits. */
const FREE_BYTES = 128 * 1024;
const DOUBLINGS = 10;

/**
 * An upload's length is unknown, and the number of parts is limited. The first half of the parts are equal, which some
 * stores insist on. The second half double in size ten times, which makes room for terabytes.
 */
export function sizeOfPart(index: number, partSize: number, mostParts: number): number {
  const half = mostParts / 2;
  if (index < half) return partSize;
  return Math.min(LARGEST_PART, partSize * 2 ** (1 + Math.floor(((index - half) * DOUBLINGS) / half)));
}

/**
 * Gathers chunks into one part. It copies them, because a client that sends single bytes would make a list huge.
 * While slow clients hold the budget, the bytes go to a temporary file. Where that fails, they wait for memory.
 */
export class Part {
  private length = 0;
  /** Holds the first bytes, and the file the rest. */
  private buffer: Buffer = Buffer.alloc(0);
  private lease?: Lease;
  private overflow?: { file: OverflowFile; start: number };

  constructor(
    private readonly size: number,
    private readonly budget: MemoryBudget,
    private readonly signal: AbortSignal,
  ) {}

  get isFull(): boolean {
    return this.length === this.size;
  }

  /** Adds the whole chunk if that needs no waiting. */
  addAtOnce(chunk: Buffer): boolean {
    const needed = this.length + chunk.length;
    if (this.overflow || needed > (this.lease ? this.size : Math.min(this.size, FREE_BYTES))) return false;
    if (needed > this.buffer.length) this.moveTo(Buffer.allocUnsafeSlow(Math.min(FREE_BYTES, needed * 4)), this.length);
    this.length += chunk.copy(this.buffer, this.length);
    return true;
  }

  /** Adds what fits, and resolves to the rest. */
  async add(chunk: Buffer): Promise<Buffer> {
    const piece = chunk.subarray(0, this.size - this.length);
    for (let mayUseDisk = true; !this.addAtOnce(piece); mayUseDisk = false) {
      const lease =
        mayUseDisk && this.overflow ? undefined : await this.budget.toFill(this.size, this.signal, mayUseDisk);
      if (lease) await this.adopt(lease);
      else if (await this.addToFile(piece)) break;
    }
    return chunk.subarray(piece.length);
  }

  /** Resolves to the part's bytes. Nothing can be added afterwards. */
  async seal(): Promise<Buffer> {
    if (this.overflow) await this.adopt(await this.budget.toSend(this.size, this.signal));
    this.lease?.seal();
    return this.buffer.subarray(0, this.length);
  }

  release(isReusable: boolean): void {
    this.lease?.release(isReusable);
    this.lease = undefined;
    this.buffer = Buffer.alloc(0);
    this.closeFile();
  }

  private async addToFile(piece: Buffer): Promise<boolean> {
    try {
      this.overflow ??= { file: await OverflowFile.create(), start: this.length };
      await this.overflow.file.write(piece, this.length - this.overflow.start);
    } catch {
      return false;
    }
    this.length += piece.length;
    return true;
  }

  private async adopt(lease: Lease): Promise<void> {
    const inMemory = this.overflow?.start ?? this.length;
    this.lease = lease;
    this.moveTo(lease.buffer, inMemory);
    await this.overflow?.file.read(lease.buffer.subarray(inMemory, this.length), 0);
    this.closeFile();
  }

  private moveTo(buffer: Buffer, count: number): void {
    this.buffer.copy(buffer, 0, 0, count);
    this.buffer = buffer;
  }

  private closeFile(): void {
    this.overflow?.file.close();
    this.overflow = undefined;
  }
}
