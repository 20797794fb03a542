import type { Draft } from '../storage/draft';
import type { WriteMethod, WriteRequest } from '../storage/storage';
import type { Eventually } from '../support/eventually';
import type { LastWrite } from './history';
import type { Hold, Writer } from './names';
import type { Target } from './resolve';

/** What a client asks of an upload. */
export interface WriteIntent extends Pick<WriteRequest, 'access' | 'isStaged'> {
  append?: boolean;
  /** Keep this many bytes of the existing file, and write from there. */
  start?: number;
  /** Keep the rest of it too. */
  patch?: boolean;
  /** Fail rather than touch an existing file. */
  mustBeNew?: boolean;
  /** The client has just been told the file's size. */
  wasExamined?: boolean;
}

export function methodOf({ append, patch, start }: WriteIntent): WriteMethod {
  return append ? 'append' : patch ? 'patch' : start ? 'resume' : 'replace';
}

/**
 * What a name holds before an upload: no file, a drop-box file of the same connection, an upload that the same user has
 * left unconfirmed, or any other file.
 */
export type Existing = 'nothing' | 'own' | 'unconfirmed' | 'other';

/**
 * `refused` is a RefusalError, and `fault` any other error of a hook. `unheard` is a fault after the client has gone, so
 * that nobody will send the file again. `left` is an upload that has lost its name, or has been answered during its hook.
 */
export type Ending = 'broken' | 'refused' | 'fault' | 'unheard' | 'left';

/** What a view has made of an intent, while it holds the name. */
export interface Plan {
  /** The file that is really written, which in a drop box need not be the one that the client named. */
  target: Target;
  hold: Hold;
  request: WriteRequest;
  /** These two are set if the view has had to look. `offset` is where an append begins. */
  existing?: Existing;
  offset?: number;
  /** Gives a new target, if another process has taken this one since it was found free. */
  findOtherName?(): Target;
  /** The name has begun to change. */
  onWrite?(write: LastWrite): void;
  /** The file is committed, and no hook has seen it yet. */
  onStored?(write: LastWrite, draft: Draft): Eventually<void>;
  /** `isKept` is false if the name is as it was before, or free. */
  onFailed?(ending: Ending, isKept: boolean, draft: Draft | undefined): Eventually<void>;
}

/** The upload that a view plans for. The name is held until `carryOut` is over. */
export interface PlannedWriter extends Writer {
  readonly intent: WriteIntent;
  carryOut(plan: Plan): Promise<void>;
  requireRunning(): void;
}
