import type { LogLevel } from '../api/options';
import type { RunFileCalls } from '../support/file-calls';

export type Log = (level: LogLevel, message: string) => void;

/** What the queue needs of its server. */
export interface QueueHost {
  /** Whether entries must survive a power cut. */
  fsync: boolean;
  /** Whether `afterUpload` has to accept each file. */
  needsApproval: boolean;
  log: Log;
  run: RunFileCalls;
  /** Renames over a client's file, and on Windows waits a moment if that is open. */
  replace: (from: string, to: string) => Promise<void>;
  /** Runs `work` while no client can write the file at this path on the disk. Resolves to false if one is doing so. */
  holdName(storagePath: string, work: () => Promise<void>): Promise<boolean>;
}

/** In milliseconds. Only tests use other values. */
export const TIMING = {
  firstRetry: 1000,
  longestRetry: 5 * 60_000,
  attempt: 10 * 60_000,
  /** Between two looks for what an operator has done under `failed/`. */
  watch: 1000,
};
export type Timing = typeof TIMING;
