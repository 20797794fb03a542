import { posix } from 'node:path';
import { FtpError } from './reply';
import { hasControlCharacter } from '../support/text';

const MAX_PATH_LENGTH = 4096;
const WINDOWS_DEVICE = /^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]) *(\.|$)/i;
// A colon starts a drive or a stream. Windows drops a trailing dot or space, so `a.exe.` would be `a.exe`.
const WINDOWS_SPECIAL = /[:<>"|]|[. ]$/;
const TEMPORARY_NAME = /(^|\/)\.ftpd-[0-9a-f]{16}\.part$/i;

/**
 * Turns a client's path into an FTP path: absolute, with forward slashes, and free of `.`, `..` and a trailing slash.
 * Joined to a root, it cannot name anything outside that root.
 */
export function resolvePath(cwd: string, argument: string, windows = process.platform === 'win32'): string {
  if (hasControlCharacter(argument)) throw new FtpError(501, 'A name cannot contain control characters.');
  const path = windows
    ? posix.resolve('/', cwd.replaceAll('\\', '/'), argument.replaceAll('\\', '/'))
    : posix.resolve('/', cwd, argument);
  if (path.length > MAX_PATH_LENGTH) throw new FtpError(501, `A path can have at most ${MAX_PATH_LENGTH} characters.`);
  if (windows && path.split('/').some((name) => WINDOWS_DEVICE.test(name) || WINDOWS_SPECIAL.test(name))) {
    throw new FtpError(553, 'That name is not allowed on Windows.');
  }
  return path;
}

export function childPath(directory: string, name: string): string {
  return directory === '/' ? `/${name}` : `${directory}/${name}`;
}

/** The name under which an atomic upload is written. `token` is 16 hexadecimal digits. */
export function temporaryName(token: string): string {
  return `.ftpd-${token}.part`;
}

export function isTemporary(pathOrName: string): boolean {
  return pathOrName.at(-5) === '.' && TEMPORARY_NAME.test(pathOrName);
}
