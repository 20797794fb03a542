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
  /** Whether storage can show the file as the client's requests have left it. */
  readonly canRead: boolean;
  write(offset: number, data: Buffer[]): Step | undefined;
  setSize(size: number): Step | undefined;
  /** Hears the real size of the old file at the first change, which is 0 if it has gone. */
  onPatchBegun?(size: number): void;
  /** Throws if the file would not be what the client believes. */
  finish(): void;
  /** Lets go of all that is held in memory. */
  clear?(): void;
}
