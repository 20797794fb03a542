import { posix } from 'node:path';
import { childPath, isNormal } from '../support/paths';
import { hasControlCharacter } from '../support/text';
import { Failure } from './failure';

const MAX_PATH_LENGTH = 4096;
const WINDOWS_DEVICE = /^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]) *(\.|$)/i;
// A colon starts a drive or a stream. Windows drops a trailing dot or space, so `a.exe.` would be `a.exe`.
const WINDOWS_SPECIAL = /[:<>"|]|[. ]$/;

export const IS_WINDOWS = process.platform === 'win32';

export interface PathRules {
  backslashSeparates: boolean;
  /** The names go to a Windows disk. */
  windowsNames: boolean;
}

/**
 * Turns a client's name into a path: absolute, with forward slashes, and free of `.`, `..` and a trailing slash.
 * Joined to a root, it cannot name anything outside that root.
 */
export function resolvePath(
  cwd: string,
  name: string,
  rules: PathRules = { backslashSeparates: IS_WINDOWS, windowsNames: false },
): string {
  if (hasControlCharacter(name)) throw malformed('A name cannot contain control characters.');
  const path = rules.backslashSeparates
    ? toAbsolute(cwd.replaceAll('\\', '/'), name.replaceAll('\\', '/'))
    : toAbsolute(cwd, name);
  if (path.length > MAX_PATH_LENGTH) throw malformed(`A path can have at most ${MAX_PATH_LENGTH} characters.`);
  if (rules.windowsNames && path.split('/').some((part) => WINDOWS_DEVICE.test(part) || WINDOWS_SPECIAL.test(part))) {
    throw new Failure('bad-name', { message: 'That name is not allowed on Windows.' });
  }
  return path;
}

/** Checks nothing. */
export function toAbsolute(cwd: string, name: string): string {
  const joined = name.startsWith('/') ? name : childPath(cwd, name);
  return joined === '/' || isNormal(joined) ? joined : posix.resolve('/', cwd, name);
}

function malformed(message: string): Failure {
  return new Failure('malformed', { message });
}
