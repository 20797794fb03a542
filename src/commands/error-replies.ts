// The one place where failures become reply codes. No text of the failure itself reaches the client.
import { LogLevel } from '../api/options';
import { FtpError, reply, type Reply } from '../protocol/reply';
import type { Session } from '../session/session';
import { StorageError } from '../storage/storage';

const NOT_FOUND = reply(550, 'No such file or directory.');
const DENIED = reply(550, 'Permission denied.');
const NOT_SUPPORTED = reply(502, 'The storage behind this account cannot do that.');
const OVERLOADED = reply(451, 'The server is overloaded. Try again.');
const LOCAL_ERROR = reply(451, 'Local error in processing.');

const BY_ERRNO = new Map<string | undefined, Reply>(
  Object.entries({
    ENOENT: NOT_FOUND,
    ELOOP: NOT_FOUND,
    ENOTDIR: reply(550, 'Not a directory.'),
    EISDIR: reply(550, 'That is a directory.'),
    ENXIO: reply(550, 'Not a regular file.'),
    EEXIST: reply(550, 'That name is taken.'),
    ENOTEMPTY: reply(550, 'The directory is not empty.'),
    ENAMETOOLONG: reply(550, 'The name is too long.'),
    EINVAL: reply(550, 'The storage does not accept that name.'),
    EXDEV: reply(550, 'That cannot be moved there.'),
    EACCES: DENIED,
    EPERM: DENIED,
    EROFS: DENIED,
    EOUTSIDE: NOT_FOUND,
    ENOSPC: reply(452, 'The storage is full.'),
    EDQUOT: reply(552, 'The storage quota is used up.'),
    EFBIG: reply(552, 'The file is larger than the storage allows.'),
    EOFFSET: reply(554, 'The restart position is past the end of the file.'),
    ESPIPE: reply(554, 'The storage behind this account cannot resume an upload.'),
    ENOSYS: NOT_SUPPORTED,
    ENOTSUP: NOT_SUPPORTED,
    EMFILE: OVERLOADED,
    ENFILE: OVERLOADED,
  }),
);

export type Activity = 'command' | 'upload' | 'sending';

export function replyFor(session: Session, error: unknown, activity: Activity = 'command'): Reply {
  if (error instanceof FtpError) return reply(error.code, error.message);
  if (!(error instanceof StorageError)) return LOCAL_ERROR;
  const known = BY_ERRNO.get(error.code);
  if (!session.login?.isLegacy || activity === 'sending') return known ?? LOCAL_ERROR;
  // nodeftpd answered every failure of storage with 550, or 426 in an upload.
  if (activity === 'command') return known ?? reply(550, 'The action was not taken.');
  const isOwnRefusal = error.code === 'EOUTSIDE' || error.code === 'ENXIO';
  return known && (known.code !== 550 || isOwnRefusal) ? known : reply(426, (known ?? LOCAL_ERROR).text);
}

/** Fixes the reply where the activity is known, and keeps the failure for the log. */
export function asFtpError(session: Session, error: unknown, activity: Activity): FtpError {
  if (error instanceof FtpError) return error;
  const { code, text } = replyFor(session, error, activity);
  return new FtpError(code, String(text), error);
}

/** A client's ordinary mistakes are not errors of the server. Faults of storage and of the application are. */
export function recordFailure(session: Session, command: string, error: unknown): void {
  const cause = error instanceof FtpError ? error.cause : error;
  const isBrokenTransfer =
    error instanceof FtpError && (error.code === 425 || error.code === 426 || error.code === 522);
  if (cause instanceof StorageError) {
    const code = BY_ERRNO.get(cause.code)?.code ?? 451;
    if (code < 500) session.report(cause, `${command} failed`);
    else
      session.log(
        cause.code === 'EOUTSIDE' || cause.code === 'ENOSYS' ? LogLevel.WARN : LogLevel.DEBUG,
        `${command} failed: ${cause.message}`,
      );
  } else if (cause !== undefined) {
    session.report(cause, `${command} failed`, isBrokenTransfer ? LogLevel.WARN : LogLevel.ERROR);
  } else if (isBrokenTransfer) {
    session.report(error, `${command} failed`, LogLevel.WARN);
  }
}
