import { LogLevel, type Logger } from '../api/options';
import type { LogFields } from '../api/payloads';
import type { FtpConnection, FtpServer } from '../api/server';
import { OWN_LOG_METHOD } from '../support/log-method';
import { escapeForLog } from '../support/text';
import { ignoreRejection } from '../support/errors';

const PREFIXES: Partial<Record<LogLevel, string>> = { [LogLevel.ERROR]: 'ERROR: ', [LogLevel.WARN]: 'WARNING: ' };
const METHODS = ['error', 'warn', 'info'] as const;

export function isLogged(server: FtpServer & { [OWN_LOG_METHOD]?: unknown }, level: LogLevel): boolean {
  return level <= server.debugging || server._logIf !== server[OWN_LOG_METHOD];
}

/** Every log line goes through `server._logIf`, looked up each time, because programs replace it. */
export function log(
  server: FtpServer,
  level: LogLevel,
  message: string,
  connection?: FtpConnection,
  fields?: LogFields,
): void {
  try {
    if (!isLogged(server, level)) return;
    // A program's own `_logIf` may print all its arguments, so `fields` is passed only if there are any.
    ignoreRejection(server._logIf(level, escapeForLog(message), connection, ...(fields ? [fields] : [])));
  } catch {
    // A broken logger has nowhere to be reported, and must not break the server.
  }
}

export function print(logger: Logger | undefined, level: LogLevel, message: string, connection?: FtpConnection): void {
  const line = connection?.remoteAddress ? `<${connection.remoteAddress}> ${message}` : message;
  if (logger) ignoreRejection(logger[METHODS[level as number] ?? 'debug'](line));
  else console.log((PREFIXES[level] ?? '') + line);
}

/** A password shorter than this may well be part of other words, where masking it would garble them and give it away. */
const SHORTEST_MASKED_ANYWHERE = 6;

/** Errors often repeat their input, as it is or as JSON. */
export function mask(text: string, secret: string): string {
  if (!secret) return text;
  const spellings = [JSON.stringify(secret).slice(1, -1), secret];
  const pattern = spellings.map((spelling) => spelling.replace(/[\\^$.*+?()[\]{}|/]/g, '\\$&')).join('|');
  const bounded = secret.length < SHORTEST_MASKED_ANYWHERE ? `(?<![\\p{L}\\d])(?:${pattern})(?![\\p{L}\\d])` : pattern;
  return text.replace(new RegExp(bounded, 'gu'), '***');
}
