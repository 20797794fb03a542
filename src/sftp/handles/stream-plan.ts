import { Failure } from '../../core/failure';
import type { WriteIntent } from '../../files/session';
import type { OpenFlags } from '../wire/requests';
import { Status, StatusError } from '../wire/status';
import type { Allowance } from './allowance';
import { ReorderBuffer } from './reorder-buffer';
import type { Step, WritePlan } from './write-plan';

/**
 * For storage that takes only a start, and a stream that replaces all from there on.
 *
 * The flags of an OPEN cannot tell a replacement from a resume, since scp and a resuming lftp both send WRITE and
 * CREAT. The first write tells. One that begins inside the old file may also be a patch, whose client expects the rest
 * to stay. So the old file is left alone until the writes have passed its end, or the client has set the size.
 */
export class StreamPlan implements WritePlan {
  intent: WriteIntent | undefined;
  private order?: ReorderBuffer;
  private promisedSize = 0;
  private isCut = false;

  constructor(
    private readonly flags: OpenFlags,
    /** Absent if there is no file to keep any of. */
    private oldSize: number | undefined,
    private readonly allowance: Allowance,
    /** Whether storage can take a new file without touching the old one. */
    private readonly canStage: boolean,
  ) {
    if (oldSize !== undefined && !flags.append) return;
    this.intent = { append: flags.append && !flags.truncate };
    this.order = new ReorderBuffer(oldSize ?? 0, allowance);
  }

  /** For a client that appends by writing at the size that it has in mind. */
  static appendingAt(offset: number, flags: OpenFlags, allowance: Allowance): StreamPlan {
    const plan = new StreamPlan(flags, offset, allowance, false);
    plan.intent = { append: true };
    plan.order = new ReorderBuffer(offset, allowance);
    return plan;
  }

  get size(): number {
    return Math.max(this.order?.end ?? 0, this.oldSize === Infinity ? 0 : (this.oldSize ?? 0));
  }

  get canRead(): boolean {
    return !this.intent && !this.isCut && this.promisedSize <= this.size;
  }

  write(offset: number, data: Buffer[]): Step | undefined {
    const order = this.order ?? this.beginAt(offset);
    const inOrder = order.add(this.flags.append ? order.position : offset, data);
    return inOrder.length > 0 ? { data: inOrder, isHeldBack: this.isShort && !this.intent?.isStaged } : undefined;
  }

  setSize(size: number): undefined {
    if (size < (this.order?.end ?? 0)) {
      throw new StatusError(Status.OP_UNSUPPORTED, 'What has been written cannot be cut off');
    }
    this.promisedSize = size;
    if (size >= (this.oldSize ?? 0)) return;
    this.oldSize = size;
    this.isCut = true;
  }

  finish(): void {
    if (this.isShort) {
      const explanation = `Its writes end before the old file does, and it has set no size. This storage cannot change a part of a file, so the old one is kept`;
      const message = 'A file can be replaced or added to, but not changed in the middle.';
      throw new Failure('unsupported', { message, explanation, origin: 'client' });
    }
    if (this.order?.hasGap || this.size < this.promisedSize) {
      throw new StatusError(Status.FAILURE, 'A part of the file was never written');
    }
    if (this.isCut && !this.order) this.beginAt(Infinity);
  }

  clear(): void {
    this.order?.clear();
  }

  /** Whether storing what has come so far would shorten the file. */
  private get isShort(): boolean {
    return this.order !== undefined && this.order.position < (this.oldSize ?? 0);
  }

  private beginAt(offset: number): ReorderBuffer {
    const start = Math.min(offset, this.oldSize ?? 0);
    this.intent = this.canStage && start === 0 && this.oldSize !== 0 ? { isStaged: true } : { start };
    return (this.order = new ReorderBuffer(start, this.allowance));
  }
}
