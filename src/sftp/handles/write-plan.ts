import { byteLength } from '../../support/batches';
import type { OpenFlags } from '../wire/requests';
import { Status, StatusError } from '../wire/status';
import type { Allowance } from './allowance';
import { ReorderBuffer } from './reorder-buffer';

/**
 * Turns writes at any position into what storage takes: a start, and a stream that replaces all from there on.
 *
 * The flags of an OPEN cannot tell a replacement from a resume, since scp and a resuming lftp both send WRITE and
 * CREAT. The first write tells. One that begins inside the old file may also be a patch, whose client expects the rest
 * to stay. Its bytes are held back until they have passed the old end, so that a patch fails and destroys nothing.
 */
export class WritePlan {
  /** Where the stream begins. Absent as long as the old file must not be touched. */
  start?: number;
  private order?: ReorderBuffer;
  private firstOffset = 0;
  private held: Buffer[] = [];
  private promisedSize = 0;
  private isCut = false;

  constructor(
    private readonly flags: OpenFlags,
    /** Absent if there is no file to keep any of. */
    private oldSize: number | undefined,
    private readonly allowance: Allowance,
  ) {
    if (oldSize !== undefined && !flags.append) return;
    this.start = oldSize ?? 0;
    this.order = new ReorderBuffer(this.start, allowance);
  }

  /** Whether the client has asked for any change. */
  get isTouched(): boolean {
    return this.order !== undefined || this.isCut;
  }

  get size(): number {
    const kept = this.start === undefined && this.oldSize !== Infinity ? this.oldSize : 0;
    return Math.max(this.order?.end ?? 0, kept ?? 0);
  }

  /** Gives the bytes that can be stored now. */
  write(offset: number, data: Buffer[]): Buffer[] {
    if (byteLength(data) === 0) return [];
    const order = this.order ?? this.beginAt(offset);
    const inOrder = order.add(this.flags.append ? order.position : offset, data);
    if (this.start !== undefined || inOrder.length === 0) return inOrder;
    const isReplacement = this.firstOffset === 0 && !this.flags.read;
    if (isReplacement || order.position >= (this.oldSize ?? 0)) return [...this.decide(), ...inOrder];
    if (!this.allowance.take(byteLength(inOrder))) throw patchRefused();
    this.held.push(Buffer.concat(inOrder));
    return [];
  }

  setSize(size: number): void {
    if (size < (this.order?.end ?? 0)) {
      throw new StatusError(Status.OP_UNSUPPORTED, 'What has been written cannot be cut off');
    }
    this.promisedSize = size;
    if (this.start !== undefined || size >= (this.oldSize ?? 0)) return;
    this.oldSize = size;
    this.isCut = true;
  }

  /** Gives the last bytes to store. If `start` is still absent then, the client has changed nothing. */
  finish(): Buffer[] {
    const isUndecided = this.start === undefined;
    if (isUndecided && this.order && this.order.position < (this.oldSize ?? 0)) throw patchRefused();
    if (this.order?.hasGap || this.size < this.promisedSize) {
      throw new StatusError(Status.FAILURE, 'A part of the file was never written');
    }
    if (!isUndecided || !this.isTouched) return [];
    if (!this.order) this.beginAt(Infinity);
    return this.decide();
  }

  /** Lets go of all that is held in memory. */
  clear(): void {
    this.order?.clear();
    this.takeHeld();
  }

  private beginAt(offset: number): ReorderBuffer {
    this.firstOffset = Math.min(offset, this.oldSize ?? 0);
    return (this.order = new ReorderBuffer(this.firstOffset, this.allowance));
  }

  private decide(): Buffer[] {
    this.start = this.firstOffset;
    return this.takeHeld();
  }

  private takeHeld(): Buffer[] {
    const { held } = this;
    this.held = [];
    for (const { length } of held) this.allowance.giveBack(length);
    return held;
  }
}

function patchRefused(): StatusError {
  return new StatusError(Status.OP_UNSUPPORTED, 'A file can be replaced or added to, but not changed in the middle');
}
