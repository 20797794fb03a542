import { LogLevel } from '../api/options';
import { toError } from '../support/errors';
import { toFailure, type Failure } from './failure';
import { mask } from './log';
import type { Client } from './client';

/** Logs a failure, and emits `ftp:error` if the server or a transfer has failed. A failure is recorded only once. */
export function recordFailure(
  client: Client,
  thrown: unknown,
  writeLine: string | ((failure: Failure) => void),
): Failure {
  const failure = toFailure(thrown);
  if (failure.isRecorded) return failure;
  failure.isRecorded = true;
  if (typeof writeLine !== 'string') writeLine(failure);
  else client.log(failure.level, `${writeLine} failed: ${mask(failure.reason, client.secret)}`);
  if (failure.kind === 'interrupted') client.emitError(toError(failure.original));
  else if (failure.level === LogLevel.ERROR) client.emitError(failure.cause ?? failure);
  return failure;
}

/** A device shows no error, so the log is the only place where anybody learns of it. */
export function recordFailedUpload(client: Client, user: string | undefined, path: string, thrown: unknown): Failure {
  return recordFailure(client, thrown, ({ level, reason, kind, origin }) => {
    const remedy =
      kind === 'missing' && origin === 'storage'
        ? '. Create its folder, or set the createParentDirectories option.'
        : '';
    const message = `The upload of ${path} by ${user ?? 'a client that is not logged in'} failed: ${reason}${remedy}`;
    const fields = { event: 'upload-failed', user, path, cause: reason } as const;
    client.log(level === LogLevel.ERROR ? level : LogLevel.WARN, message, fields);
  });
}
