// The checks that options, accounts and virtual folders share.
import { PERMISSIONS, type Permissions } from '../../api/account';
import type { FtpFileSystem } from '../../api/file-system';
import type { UploadLimit } from '../../api/server';
import { isRealDisk } from '../../storage/disk/recognise';
import { boolean, count, isFunction, isListOf, isObject, milliseconds, size, text, where } from './checks';
import type { Check } from './checks';

const PRESETS = ['read-only', 'upload-only', 'drop-box'];
export const commandList = where<string[]>('a list of verbs', (value) => isListOf(value, (verb) => verb.trim() !== ''));
const isGlobList = (value: unknown): boolean => isListOf(value, (glob) => /[^/\\]/.test(glob));

/** The rules that restrict a client. The server's options and an account can both set them. */
export const RESTRICTION_CHECKS = {
  permissions: where<Permissions>(
    `'read-only', 'upload-only', 'drop-box' or a list out of ${PERMISSIONS.join(', ')}`,
    (value) =>
      PRESETS.some((preset) => preset === value) ||
      isListOf(value, (name) => PERMISSIONS.some((permission) => permission === name)),
    [...PRESETS, ...PERMISSIONS],
  ),
  deniedCommands: commandList,
  deniedPaths: where<string[]>('a list of globs', isGlobList),
  maxUploadSize: {
    takes: 'a number of bytes, or a function that gives one',
    accept: (value) => (isFunction(value) ? (value as UploadLimit) : size.accept(value)),
  } satisfies Check<UploadLimit>,
  maxBytesPerSecond: count,
  maxConnections: count,
  idleTimeout: milliseconds,
};

export const RULE_CHECKS = {
  ...RESTRICTION_CHECKS,
  partialNames: where<boolean | string[]>(
    'true, false or a list of globs',
    (value) => typeof value === 'boolean' || isGlobList(value),
  ),
  createRoot: boolean,
};

export const STORAGE_CHECKS = {
  root: text,
  fs: where<Partial<FtpFileSystem>>('an fs-shaped object', (value) => isObject(value) || isFunction(value)),
};

/** Refuses an object with promise methods, such as a copy of `fs/promises`, because it would never call a callback. */
export function checkFileSystem(fs: object): void {
  if ('mkdtemp' in fs && !('close' in fs) && !('createReadStream' in fs) && !isRealDisk(fs)) {
    throw new TypeError("The 'fs' has the promise methods of fs/promises. Pass the one whose methods take callbacks.");
  }
}
