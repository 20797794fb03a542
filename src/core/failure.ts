// How an operation fails. A front end turns the kind into its own code, and may show the message to the client.
import { LogLevel } from '../api/options';
import { RefusalError } from '../api/refusal';
import { StorageError } from '../storage/storage';
import { toError } from '../support/errors';

const MESSAGES = {
  missing: 'No such file or directory.',
  'not-a-folder': 'Not a directory.',
  'is-a-folder': 'That is a directory.',
  'not-a-file': 'Not a regular file.',
  exists: 'That name is taken.',
  'not-empty': 'The directory is not empty.',
  impossible: 'That cannot be done.',
  denied: 'Permission denied.',
  malformed: 'That is not a path.',
  'bad-name': 'That name is not allowed.',
  busy: 'Another connection is writing there. Try again.',
  full: 'The storage is full.',
  'over-quota': 'The storage quota is used up.',
  'bad-offset': 'The restart position is past the end of the file.',
  unsupported: 'The storage behind this account cannot do that.',
  overloaded: 'The server is overloaded. Try again.',
  interrupted: 'The transfer was interrupted.',
  fault: 'Local error in processing.',
};
export type FailureKind = keyof typeof MESSAGES;

/** Who has failed or refused: the server's own rules, the storage, the application's code or the client's connection. */
export type Origin = 'rules' | 'storage' | 'application' | 'client';

interface Details {
  message?: string;
  origin?: Origin;
  /** For the log. It may name options and server paths. */
  explanation?: string;
  cause?: Error;
}

export class Failure extends Error {
  readonly origin: Origin;
  readonly explanation: string | undefined;
  declare readonly cause: Error | undefined;
  isRecorded = false;

  constructor(
    readonly kind: FailureKind,
    { message = MESSAGES[kind], origin = 'rules', explanation, cause }: Details = {},
  ) {
    super(message, cause && { cause });
    this.origin = origin;
    this.explanation = explanation;
  }

  /** What was thrown in the first place, as the application should see it. */
  get original(): unknown {
    const { cause, origin } = this;
    return (origin === 'application' ? undefined : cause?.cause) ?? cause ?? this;
  }

  /** Why it failed, for the log. */
  get reason(): string {
    return this.explanation ?? this.cause?.message ?? this.message;
  }

  /** A client's ordinary mistakes are not errors of the server. Faults of storage and of the application are. */
  get level(): LogLevel {
    if (this.kind === 'fault' || this.kind === 'full' || this.kind === 'overloaded') return LogLevel.ERROR;
    return this.explanation !== undefined || this.kind === 'interrupted' ? LogLevel.WARN : LogLevel.DEBUG;
  }
}

const BY_ERRNO: Partial<Record<string, [FailureKind, string?]>> = {
  ENOENT: ['missing'],
  // A client is not told that the name is a link.
  ELOOP: ['impossible', MESSAGES.missing],
  EOUTSIDE: ['impossible', MESSAGES.missing],
  ENOTDIR: ['not-a-folder'],
  EISDIR: ['is-a-folder'],
  ENXIO: ['not-a-file'],
  EEXIST: ['exists'],
  ENOTEMPTY: ['not-empty'],
  ENAMETOOLONG: ['impossible', 'The name is too long.'],
  EINVAL: ['impossible', 'The storage does not accept that name.'],
  EXDEV: ['impossible', 'That cannot be moved there.'],
  EACCES: ['denied'],
  EPERM: ['denied'],
  EROFS: ['denied'],
  EBUSY: ['busy', 'The file is in use. Try again.'],
  ENOSPC: ['full'],
  EDQUOT: ['over-quota'],
  EFBIG: ['over-quota', 'The file is larger than the storage allows.'],
  EOFFSET: ['bad-offset'],
  ESPIPE: ['bad-offset', 'The storage behind this account cannot resume an upload.'],
  ENOSYS: ['unsupported'],
  ENOTSUP: ['unsupported'],
  EMFILE: ['overloaded'],
  ENFILE: ['overloaded'],
};
/** The server's own guards on the disk, which only look like the storage's errors. */
const OWN_GUARDS = new Set(['EOUTSIDE', 'ENXIO']);
/** These point to how the server is set up, which its operator should hear of. */
const WORTH_A_WARNING = new Set(['EOUTSIDE', 'ENOSYS', 'EACCES', 'EPERM', 'EBUSY']);

export function toFailure(thrown: unknown): Failure {
  if (thrown instanceof Failure) return thrown;
  const refusal = thrown instanceof StorageError ? thrown.cause : thrown;
  if (refusal instanceof RefusalError) {
    const { reason, message } = refusal;
    return new Failure(reason, { message, origin: 'application', explanation: message, cause: refusal });
  }
  if (!(thrown instanceof StorageError)) return new Failure('fault', { origin: 'application', cause: toError(thrown) });
  const { code = '' } = thrown;
  const [kind = 'fault', message] = (Object.hasOwn(BY_ERRNO, code) ? BY_ERRNO[code] : undefined) ?? [];
  const explanation = WORTH_A_WARNING.has(code) ? thrown.message : undefined;
  return new Failure(kind, { message, origin: OWN_GUARDS.has(code) ? 'rules' : 'storage', explanation, cause: thrown });
}

/** For a transfer that its front end has had to stop, for a reason of that protocol's own. */
export function interruption(reason: Error): Failure {
  const detail = reason.cause === undefined ? '' : ` (${toError(reason.cause).message.trimEnd()})`;
  return new Failure('interrupted', { origin: 'client', explanation: reason.message + detail, cause: reason });
}
