import { OverflowFile } from '../../support/overflow-file';
import type { MemoryBudget } from './memory-budget';
import { LARGEST_PART } from './options';

/** This much is not counted against the budget, so that a small file never waits. */
const FREE_BYTES = 128 * 1024;
const DOUBLINGS = 10;

/**
 * An upload's length is unknown, and the number of parts is limited. The first half of the parts are equal, which some
 * stores insist on. The second half double in size ten times, which makes room for terabytes.
 */
export function sizeOfPart(index: number, partSize: number, mostParts = Infinity): number {
  const half = mostParts / 2;
  if (index < half) return partSize;
  return Math.min(LARGEST_PART, partSize * 2 ** (1 + Math.floor(((index - half) * DOUBLINGS) / half)));
}

/**
 * Gathers chunks into one part. It copies them, because a client that sends single bytes would make a list huge.
 * While slow clients hold the budget, the bytes go to a temporary file. Where that fails, they wait for memory.
 */
export class Part {
  isSealed = false;
  private length = 0;
  /** Holds the first bytes, and the file the rest. */
  private buffer: Buffer = Buffer.alloc(0);
  private overflow?: { file: OverflowFile; start: number };

  constructor(
    readonly size: number,
    private readonly budget: MemoryBudget,
    private readonly signal: AbortSignal,
  ) {}

  get isFull(): boolean {
    return this.length === this.size;
  }

  /** Adds the whole chunk if that needs no waiting. */
  addAtOnce(chunk: Buffer): boolean {
    const needed = this.length + chunk.length;
    if (this.overflow || needed > Math.min(this.size, Math.max(this.buffer.length, FREE_BYTES))) return false;
    if (needed > this.buffer.length) this.moveTo(Buffer.allocUnsafeSlow(Math.min(FREE_BYTES, needed * 4)));
    this.length += chunk.copy(this.buffer, this.length);
    return true;
  }

  /** Adds what fits, and resolves to the rest. */
  async add(chunk: Buffer): Promise<Buffer> {
    const piece = chunk.subarray(0, this.size - this.length);
    for (let mayUseDisk = true; !this.addAtOnce(piece); mayUseDisk = false) {
      const goesToFile = (mayUseDisk && this.overflow) || !(await this.moveToMemory(mayUseDisk));
      if (goesToFile && (await this.addToFile(piece))) break;
    }
    return chunk.subarray(piece.length);
  }

  /** Resolves to the part's bytes. Nothing can be added afterwards. */
  async seal(): Promise<Buffer> {
    this.isSealed = true;
    if (this.overflow) await this.moveToMemory(false);
    else this.budget.serve();
    return this.buffer.subarray(0, this.length);
  }

  release(isReusable: boolean): void {
    this.budget.release(this, isReusable);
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

  private async moveToMemory(mayGiveUp: boolean): Promise<boolean> {
    const buffer = await this.budget.borrow(this, this.signal, mayGiveUp);
    if (!buffer) return false;
    this.moveTo(buffer);
    await this.overflow?.file.read(buffer.subarray(this.overflow.start, this.length), 0);
    this.closeFile();
    return true;
  }

  private moveTo(buffer: Buffer): void {
    this.buffer.copy(buffer, 0, 0, this.length);
    this.buffer = buffer;
  }

  private closeFile(): void {
    this.overflow?.file.close();
    this.overflow = undefined;
  }
}
