import { inspect, types } from 'node:util';

/** Under Jest, the errors of Node's own modules come from another realm, and fail `instanceof`. */
export function isError(value: unknown): value is Error {
  return value instanceof Error || types.isNativeError(value);
}

/** Applications and adapters throw strings and plain objects too. */
export function toError(thrown: unknown): Error {
  if (isError(thrown)) return thrown;
  return new Error(typeof thrown === 'string' ? thrown : inspect(thrown, { depth: 1 }), { cause: thrown });
}

export function errorCode(thrown: unknown): string | undefined {
  const code = typeof thrown === 'object' && thrown !== null && 'code' in thrown ? thrown.code : undefined;
  return typeof code === 'string' ? code : undefined;
}

export function isMissing(error: unknown): boolean {
  const code = errorCode(error);
  return code === 'ENOENT' || code === 'ENOTDIR';
}

/** Gives nothing where there is no such file. */
export function unlessMissing<Result>(work: Promise<Result>, saysMissing = isMissing): Promise<Result | undefined> {
  return work.catch((error: unknown) => {
    if (saysMissing(error)) return undefined;
    throw error;
  });
}

/** Applications return other libraries' promises, and may even have replaced the global one. */
export function isThenable<Value = unknown>(value: unknown): value is PromiseLike<Value> {
  return typeof value === 'object' && value !== null && 'then' in value && typeof value.then === 'function';
}

export function ignore(): void {}

export function ignoreRejection(returned: unknown): void {
  if (isThenable(returned)) returned.then(ignore, ignore);
}
