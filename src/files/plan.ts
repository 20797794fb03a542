import type { Draft } from '../storage/draft';
import type { WriteMethod, WriteRequest } from '../storage/storage';
import type { Eventually } from '../support/eventually';
import type { Ending, WriteKind } from './disposition';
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

/** What a view has made of that, while it holds the name. */
export interface Plan {
  /** The file that is really written, which in a drop box need not be the one that the client named. */
  target: Target;
  hold: Hold;
  request: WriteRequest;
  /** Where an append begins, if the view has had to look. */
  offset?: number;
  /** It writes over the same user's unconfirmed upload, or over a drop-box file of its own connection. */
  retries?: 'unconfirmed' | 'own';
  /** Asked only when the upload has failed, since it may have to ask `authorize`. */
  kind(): Eventually<WriteKind>;
  /** Resolves to whether a write that has failed with this errno is worth another try. It may change `target`. */
  recover?(code: string | undefined): Eventually<boolean>;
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
}
