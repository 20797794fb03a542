// What every command on a program's files has in common: its request, and the reply to its failure.
import type { Failure } from '../../../core/failure';
import { recordFailure } from '../../../core/record-failure';
import type { Command, Outcome, Parts } from '../../../ftp/commands/command';
import { toCoreReason } from '../../../ftp/failure-replies';
import { FtpError, reply, type Reply } from '../../../ftp/wire/reply';
import { InnerConnection } from '../inner-connection';
import { textForClient } from '../error-text';
import { Request } from '../request';

type Handler = (request: Request) => Promise<Outcome>;

/** In ftp-srv each command has one code for all its failures. */
export function onFiles(failureCode: number, handler: Handler): Pick<Command, 'run' | 'verbatim'> {
  const run = (parts: Parts, name: string): Promise<Outcome> => {
    const inner = InnerConnection.of(parts.connection);
    return inner.unlessRefused(async () => {
      const request = new Request(inner, parts, name);
      return handler(request).catch((error: unknown) => refusal(request, failureCode, error));
    });
  };
  return { run, verbatim: true };
}

export function isUnsupported(error: unknown): error is FtpError {
  return error instanceof FtpError && error.code === 402;
}

/** Logs the error, unless the core has. */
export function failureOf({ parts, name }: Request, error: unknown): Failure {
  return recordFailure(parts.client, toCoreReason(error), `The command on ${name || '.'}`);
}

export function refusal(request: Request, code: number, error: unknown): Reply {
  if (isUnsupported(error)) return reply(error.code, error.message);
  const failure = failureOf(request, error);
  const { cause, origin, kind, message } = failure;
  if (cause instanceof FtpError) {
    const isBrokenSocket = cause.code === 426 && cause.cause !== undefined;
    request.inner.hasAbortedTransfer = cause.code === 426;
    return reply(isBrokenSocket ? code : cause.code, cause.message);
  }
  if (origin !== 'storage') return reply(kind === 'over-quota' ? 552 : code, message);
  return reply(code, textForClient(cause?.cause, request.path, request.fs.root) ?? message);
}

/** Tells the program of a failure or of the end of a rename. The reply is settled, whatever a listener does. */
export function notify({ inner, parts }: Request, event: 'STOR' | 'RETR' | 'RNTO', ...args: unknown[]): void {
  parts.client.guard(`A listener of ${event}`, () => inner.outer.emit(event, ...args));
}
