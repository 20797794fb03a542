import { Failure } from '../../core/failure';
import type { WriteIntent } from '../../files/session';
import { byteLength } from '../../support/batches';
import { Extents } from '../../support/extents';
import type { OpenFlags } from '../wire/requests';
import type { Step, WritePlan } from './write-plan';

/** For storage that takes each write at its position, as OpenSSH's server does. */
export class PositionalPlan implements WritePlan {
  intent: WriteIntent | undefined;
  readonly canRead = true;
  private readonly extents: Extents;
  private readonly access: WriteIntent['access'];
  private isOldFileLost = false;

  constructor(
    private readonly flags: OpenFlags,
    /** Absent if there is no file to keep any of. */
    private readonly oldSize: number | undefined,
  ) {
    this.extents = new Extents(oldSize ?? 0);
    this.access = flags.read ? 'read-write' : 'write';
    if (oldSize === undefined || flags.append)
      this.intent = { access: this.access, append: flags.append && !flags.truncate };
  }

  get size(): number {
    return this.extents.size;
  }

  write(offset: number, data: Buffer[]): Step {
    const position = this.flags.append ? this.size : offset;
    this.beginAt(position);
    this.extents.add(position, position + byteLength(data));
    return this.flags.append ? { data } : { data, position };
  }

  setSize(size: number): Step | undefined {
    // Another upload may have made the file longer between the OPEN and the start of a patch.
    if (size === this.size && !this.intent?.patch) return undefined;
    // A patch that is staged would first copy all that is about to be cut off.
    if (size === 0) this.intent ??= { access: this.access };
    this.beginAt(size);
    this.extents.resize(size);
    return { size };
  }

  onPatchBegun(size: number): void {
    this.isOldFileLost = size < (this.oldSize ?? 0);
  }

  finish(): void {
    if (!this.isOldFileLost || !this.extents.hasOldBytes) return;
    throw new Failure('missing', {
      explanation: 'The client has changed a part of a file that had gone or shrunk meanwhile',
    });
  }

  private beginAt(position: number): void {
    this.intent ??= { access: this.access, patch: true, start: Math.min(position, this.size) };
  }
}
