import { LogLevel, type Logger } from '../api/options';
import type { FtpConnection, FtpServer } from '../api/server';
import { escapeForLog } from '../support/text';
import { ignoreRejection } from '../support/errors';

const PREFIXES: Partial<Record<LogLevel, string>> = { [LogLevel.ERROR]: 'ERROR: ', [LogLevel.WARN]: 'WARNING: ' };
const METHODS = ['error', 'warn', 'info'] as const;

/** Marks the server's own `_logIf`. One that a program has put in its place gets the lines of every level. */
export const OWN_LOG_METHOD = Symbol('ownLogMethod');

export function isLogged(server: FtpServer & { [OWN_LOG_METHOD]?: unknown }, level: LogLevel): boolean {
  return level <= server.debugging || server._logIf !== server[OWN_LOG_METHOD];
}

/** Every log line goes through `server._logIf`, looked up each time, because programs replace it. */
export function log(server: FtpServer, level: LogLevel, message: string, connection?: FtpConnection): void {
  try {
    if (isLogged(server, level)) ignoreRejection(server._logIf(level, escapeForLog(message), connection));
  } catch {
    // A broken logger has nowhere to be reported, and must not break the server.
  }
}

export function print(logger: Logger | undefined, level: LogLevel, message: string, connection?: FtpConnection): void {
  const line = connection?.remoteAddress ? `<${connection.remoteAddress}> ${message}` : message;
  if (logger) ignoreRejection(logger[METHODS[level as number] ?? 'debug'](line));
  else console.log((PREFIXES[level] ?? '') + line);
}

/** Errors often repeat their input, as it is or as JSON. */
export function mask(text: string, secret: string): string {
  return secret ? text.replaceAll(JSON.stringify(secret).slice(1, -1), '***').replaceAll(secret, '***') : text;
}
