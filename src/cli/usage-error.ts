import { getSystemErrorMap } from 'node:util';

/** A mistake of the operator's, told in one plain sentence. */
export class UsageError extends Error {}

/** Tells the operator of something that is probably a mistake, and carries on. */
export type Warn = (message: string) => void;

/** "no such file or directory", without the errno name and the system call. */
export function plainReason(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  const { errno } = error as NodeJS.ErrnoException;
  return getSystemErrorMap().get(errno ?? 0)?.[1] ?? (error.message.split('\n', 1)[0] || error.name);
}
