import { inspect } from 'node:util';

/** Applications and adapters throw strings and plain objects too. */
export function toError(thrown: unknown): Error {
  if (thrown instanceof Error) return thrown;
  return new Error(typeof thrown === 'string' ? thrown : inspect(thrown, { depth: 1 }), { cause: thrown });
}

export function errorCode(thrown: unknown): string | undefined {
  const code = typeof thrown === 'object' && thrown !== null && 'code' in thrown ? thrown.code : undefined;
  return typeof code === 'string' ? code : undefined;
}

export function ignore(): void {}

export function ignoreRejection(returned: unknown): void {
  if (returned instanceof Promise) returned.catch(ignore);
}
