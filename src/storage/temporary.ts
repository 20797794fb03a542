import { randomToken } from '../support/random';

const TEMPORARY_NAME = /(^|\/)\.ftpd-[0-9a-f]{16}\.part$/i;

/** A name that no client can see or use, for an upload that is not whole yet or for the file that it replaces. */
export function newTemporaryName(): string {
  return `.ftpd-${randomToken(16)}.part`;
}

export function isTemporary(pathOrName: string): boolean {
  return pathOrName.at(-5) === '.' && TEMPORARY_NAME.test(pathOrName);
}
