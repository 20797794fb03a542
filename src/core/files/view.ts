import type { ResolvedPath } from '../../api/payloads';
import type { Directory, FileInfo, Sink, Storage, WriteMode } from '../../storage/storage';
import type { Claim, Claimant } from './claims';
import type { Readable } from './scope';

export interface WriteIntent {
  append?: boolean;
  /** Keep this many bytes of the existing file, and write from there. */
  start?: number;
  /** Fail rather than touch an existing file. */
  mustBeNew?: boolean;
  wasExamined?: boolean;
}

/** Where an upload goes, and what its view needs to hear of it. */
export interface Placement {
  /** The file that is really written, which in a drop box need not be the one that the client named. */
  target: ResolvedPath;
  mode: WriteMode;
  claim: Claim | undefined;
  /** It is not finished until it has been renamed. */
  isPartial: boolean;
  /** It replaces the same user's unconfirmed upload, or a file of its own connection. */
  replaces?: 'unconfirmed' | 'own';
  /** Opens the file, and may settle on another `target` in doing so. */
  open(storage: Storage): Promise<Sink>;
  /** Takes the place of the sink's own, and may likewise settle on another `target`. */
  commit?(sink: Sink): Promise<void>;
  /** The file is committed, and no hook has seen it yet. */
  onStored?(bytes: number): Promise<void> | void;
  /** Whether what a failed upload has left would be in the way of the client's next try. */
  blocksRetry(): Promise<boolean> | boolean;
  onWithdrawn?(): void;
  /** The upload has failed, and what it has left stays. */
  onLeftBehind?(): Promise<void>;
}

/** How the storage looks to one login. Every target has been through the path gate. */
export interface View {
  readonly canSetModified: boolean;
  readonly canSetMode: boolean;
  examine(target: ResolvedPath): Promise<FileInfo>;
  /** Rejects unless the client may take this for a folder. */
  enter(target: ResolvedPath): Promise<void>;
  list(target: ResolvedPath): Promise<Directory>;
  /** The file that reading this name really reads. */
  sourceOf(target: ResolvedPath): Promise<Readable> | Readable;
  place(target: ResolvedPath, intent: WriteIntent, claimant: Claimant): Promise<Placement>;
  removeFile(target: ResolvedPath): Promise<void>;
  removeFolder(target: ResolvedPath): Promise<void>;
  makeFolder(target: ResolvedPath): Promise<void>;
  rename(from: ResolvedPath, to: ResolvedPath, mustBeNew: boolean): Promise<void>;
  setModified(target: ResolvedPath, time: Date): Promise<void>;
  setMode(target: ResolvedPath, mode: number): Promise<void>;
  close(): void;
}
