import type { CommandReply } from '../../api/payloads';
import { oneLine } from '../../support/text';

export interface Reply extends CommandReply {
  /** Lines for a program to parse, sent as they are between `text` and a closing line. */
  body?: readonly string[];
}

export function reply(code: number, text: string | readonly string[], body?: readonly string[]): Reply {
  return { code, text, body };
}

/** Ends a command with this reply. The message goes to the client; the cause never does. */
export class FtpError extends Error {
  constructor(
    readonly code: number,
    message: string,
    cause?: unknown,
  ) {
    super(message, cause === undefined ? undefined : { cause });
  }
}

/** A refusal that the operator can do something about. The explanation goes to the log, and says what to change. */
export class ExplainedError extends FtpError {
  constructor(
    code: number,
    message: string,
    readonly explanation: string,
  ) {
    super(code, message);
  }
}

export function notLoggedIn(): FtpError {
  return new FtpError(530, 'Not logged in.');
}

/** The reply as sent, less its last line end. */
export function formatReply({ code, text, body }: Reply): string {
  if (typeof text === 'string' && !body) return `${code} ${oneLine(text)}`;
  const lines = [text].flat().map(oneLine);
  const last = body ? 'End' : (lines.pop() ?? '');
  return [...lines.map((line) => `${code}-${line}`), ...(body ?? []).map(bodyLine), `${code} ${last}`].join('\r\n');
}

/** A line inside a reply must not start like the reply's last line. */
export function bodyLine(line: string): string {
  return oneLine(/^\d/.test(line) ? ` ${line}` : line);
}

/** Whether raw reply text completes a command, and with which code. */
export function finalCode(text: string): number | undefined {
  const match = /^([2-5]\d\d)(?: |$)/m.exec(text);
  return match ? Number(match[1]) : undefined;
}

/** RFC 959, appendix II: quotes inside a quoted path are doubled. */
export function quotePath(path: string): string {
  return `"${path.replaceAll('"', '""')}"`;
}
