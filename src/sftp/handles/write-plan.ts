import type { WriteIntent } from '../../files/session';

/** What storage is to do next. Bytes without a position follow the last. */
export type Step = { data: Buffer[]; position?: number; isHeldBack?: boolean } | { size: number };

/**
 * Turns the writes of one handle into steps that its storage can take. It does no I/O, so it is always as far as the
 * client's requests are. A method that throws has broken the upload.
 */
export interface WritePlan {
  /** How the upload begins. Absent as long as the client has changed nothing. */
  readonly intent: WriteIntent | undefined;
  readonly size: number;
  write(offset: number, data: Buffer[]): Step | undefined;
  setSize(size: number): Step | undefined;
  /** Hears that the old file had gone by the time of the first change. */
  onOldFileLost?(): void;
  /** Throws if the file would not be what the client believes. */
  finish(): void;
  /** Lets go of all that is held in memory. */
  clear?(): void;
}
