import { LogLevel } from '../api/options';
import { toError } from '../support/errors';
import { toFailure, type Failure } from './failure';
import { mask } from './log';
import type { Visitor } from './visitor';

/** Logs a failure, and emits `ftp:error` if the server or a transfer has failed. A failure is recorded only once. */
export function recordFailure(
  visitor: Visitor,
  thrown: unknown,
  writeLine: string | ((failure: Failure) => void),
): Failure {
  const failure = toFailure(thrown);
  if (failure.isRecorded) return failure;
  failure.isRecorded = true;
  if (typeof writeLine !== 'string') writeLine(failure);
  else visitor.log(failure.level, `${writeLine} failed: ${mask(failure.reason, visitor.secret)}`);
  if (failure.kind === 'interrupted') visitor.emitError(toError(failure.original));
  else if (failure.level === LogLevel.ERROR) visitor.emitError(failure.cause ?? failure);
  return failure;
}
