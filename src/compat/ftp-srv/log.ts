import { hostname } from 'node:os';
import { format, types } from 'node:util';
import type { LogLevel } from '../../api/options';

const LEVELS = { trace: 10, debug: 20, info: 30, warn: 40, error: 50, fatal: 60 };
type Level = keyof typeof LEVELS;
type Fields = Record<string, unknown>;

/** bunyan, pino, winston, `console`, or a stub with any of these. */
export type ProgramLog = Partial<Record<Level | 'silly', (message: string) => unknown>> & {
  child?: (fields: Fields) => ProgramLog | undefined;
};

export function childLog(log: ProgramLog, fields: Fields): ProgramLog {
  return log.child?.(fields) ?? log;
}

/** Routine work is logged one level lower than the engine would, because ftp-srv says nothing about it at `info`. */
export function writeLine(log: ProgramLog, level: LogLevel, message: string): void {
  const method = (['error', 'warn', 'debug'] as const)[level as number] ?? (log.trace ? 'trace' : 'silly');
  log[method]?.(message);
}

/** The default log: bunyan's records on stdout, and as much of its interface as programs use on `connection.log`. */
export class JsonLog {
  constructor(
    readonly fields: Fields = { name: 'ftp-srv', hostname: hostname(), pid: process.pid },
    private threshold = LEVELS.info,
  ) {}

  child(fields: Fields = {}): JsonLog {
    return new JsonLog({ ...this.fields, ...fields }, this.threshold);
  }

  level(level?: Level | number): number {
    if (level !== undefined) {
      this.threshold = typeof level === 'number' ? level : LEVELS[level.toLowerCase() as Level];
    }
    return this.threshold;
  }

  trace(...args: unknown[]): void {
    this.write(LEVELS.trace, args);
  }

  debug(...args: unknown[]): void {
    this.write(LEVELS.debug, args);
  }

  info(...args: unknown[]): void {
    this.write(LEVELS.info, args);
  }

  warn(...args: unknown[]): void {
    this.write(LEVELS.warn, args);
  }

  error(...args: unknown[]): void {
    this.write(LEVELS.error, args);
  }

  fatal(...args: unknown[]): void {
    this.write(LEVELS.fatal, args);
  }

  /** The first argument may be an error, or more fields. */
  private write(level: number, args: unknown[]): void {
    if (level < this.threshold || args.length === 0) return;
    const [first, ...rest] = args;
    const hasFields = typeof first === 'object' && first !== null && !Array.isArray(first);
    const error = types.isNativeError(first) ? first : undefined;
    const fields = error ? { err: error } : hasFields ? first : {};
    const msg = format(...(hasFields ? rest : args)) || (error?.message ?? '');
    const record = { ...this.fields, level, ...fields, msg, time: new Date(), v: 0 };
    process.stdout.write(`${JSON.stringify(record, safeValues())}\n`);
  }
}

/** Programs log whole connections, which refer to themselves. */
function safeValues(): (this: unknown, key: string, value: unknown) => unknown {
  const ancestors: unknown[] = [];
  return function (_key, value) {
    if (typeof value === 'bigint') return `${value}`;
    if (typeof value !== 'object' || value === null) return value;
    if (types.isNativeError(value)) return { name: value.name, message: value.message, stack: value.stack };
    ancestors.length = ancestors.indexOf(this) + 1;
    if (ancestors.includes(value)) return '[Circular]';
    ancestors.push(value);
    return value;
  };
}
