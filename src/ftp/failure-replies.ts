// The one place where failures become reply codes.
import { LogLevel } from '../api/options';
import { Failure, interruption, type FailureKind } from '../core/failure';
import { recordFailure } from '../core/record-failure';
import type { Identity } from '../core/login/identity';
import type { Client } from '../core/client';
import type { Activity, Dialect } from './dialect';
import { ExplainedError, FtpError, reply, type Reply } from './wire/reply';

const CODES: Record<FailureKind, number> = {
  missing: 550,
  'not-a-folder': 550,
  'is-a-folder': 550,
  'not-a-file': 550,
  exists: 550,
  'not-empty': 550,
  impossible: 550,
  denied: 550,
  malformed: 501,
  'bad-name': 553,
  busy: 450,
  full: 452,
  'over-quota': 552,
  'bad-offset': 554,
  unsupported: 502,
  overloaded: 451,
  interrupted: 426,
  fault: 451,
};
const BROKEN_TRANSFER = new Set([425, 426, 522]);

export interface Replier {
  readonly client: Client;
  readonly identity: Identity;
  readonly dialect: Dialect;
}

/** Converts the error that stopped a transfer into one that the core understands. */
export function toCoreReason(error: unknown): unknown {
  return error instanceof FtpError ? interruption(error) : error;
}

/** Logs and reports the error, unless that has been done or it is just a client's mistake, and gives its reply. */
export function replyToFailure(parts: Replier, what: string, error: unknown, activity: Activity = 'command'): Reply {
  const { client, identity, dialect } = parts;
  if (error instanceof FtpError) {
    if (error instanceof ExplainedError) client.log(LogLevel.WARN, error.explanation);
    else if (BROKEN_TRANSFER.has(error.code)) recordFailure(client, interruption(error), what);
    else if (error.cause !== undefined) recordFailure(client, error.cause, what);
    return reply(error.code, error.message);
  }
  const failure = recordFailure(client, error, what);
  if (failure.cause instanceof FtpError) return reply(failure.cause.code, failure.cause.message);
  return dialect.replyTo(failure, reply(CODES[failure.kind], failure.message), identity.login, activity);
}

export function isKind(error: unknown, ...kinds: FailureKind[]): boolean {
  return error instanceof Failure && kinds.includes(error.kind);
}
