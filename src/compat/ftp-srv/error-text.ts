import { getSystemErrorMap } from 'node:util';

/** JavaScript throws these errors for a bug in the program, so their messages are not for clients. */
const MISTAKES = new Set(['TypeError', 'ReferenceError', 'RangeError', 'SyntaxError', 'EvalError', 'URIError']);
/** The start of the message of an error from `fs`, which goes on with disk paths. */
const SYSTEM_PREFIX = /\bE[A-Z0-9]+: [a-z/ -]+, \w+(?= '|$)/;

interface Thrown {
  name?: unknown;
  message?: unknown;
  errno?: unknown;
  syscall?: unknown;
}

export function isMistake(thrown: unknown): boolean {
  return MISTAKES.has(String((thrown as Thrown | undefined)?.name));
}

/**
 * The text that a client gets for a failure: the program's own message, or for a system error its usual start with the
 * FTP path in place of the disk's. Returns undefined if the client should not see the error.
 */
export function textForClient(thrown: unknown, path?: string, root?: unknown): string | undefined {
  const { message, errno, syscall } = (typeof thrown === 'string' ? { message: thrown } : (thrown ?? {})) as Thrown;
  if (typeof message !== 'string' || isMistake(thrown)) return undefined;
  const named = path === undefined ? '' : ` '${path}'`;
  const system = SYSTEM_PREFIX.exec(message);
  if (system) return withoutRoot(message.slice(0, system.index), root) + system[0] + named;
  if (typeof syscall !== 'string') return withoutRoot(message, root).trim() || undefined;
  // A network error, whose message names the program's own hosts.
  const description = getSystemErrorMap().get(Number(errno));
  return description && `${description.join(': ')}, ${syscall.split(' ')[0] ?? ''}${named}`;
}

function withoutRoot(message: string, root: unknown): string {
  const line = message.replace(/\s*[\r\n]\s*/g, ' ');
  if (typeof root !== 'string' || root.length < 2) return line;
  const escaped = root.replace(/[^\w/]/g, '\\$&');
  return line.replace(new RegExp(`(?<![\\w/.-])${escaped}(?:[/\\\\]|(?![\\w.-]))`, 'g'), '/');
}
