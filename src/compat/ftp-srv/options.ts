import { PERMISSIONS } from '../../api/account';
import type { FtpServerOptions } from '../../api/server';
import { isObject, toNumber } from '../../core/settings/checks';
import { toSettings } from '../../core/settings/settings';
import { toError } from '../../support/errors';
import type { Lists } from './command-lists';
import { JsonLog, type ProgramLog } from './log';
import type { PassiveOptions } from './passive-address';

const LOWEST_PORT = 1024;
const HIGHEST_PORT = 65535;

/** Options of ours that are neither restrictions nor hooks, so that doing without one lets no client do more. */
const HARMLESS = new Set([
  'logger',
  'listFormat',
  'encoding',
  'convertLineEndings',
  'createParentDirectories',
  'createRoot',
  'partialNames',
  'atomicUploads',
  'fsyncUploads',
  'pasvHost',
  'activeSourcePort',
  'ignoreActiveAddress',
  'allowForeignDataAddress',
  'followSymlinks',
]);

const atTop = (): string => '/';

/** ftp-srv checks none of its options, and programs give numbers as strings. Any other name is an option of ours. */
export interface Options extends Lists, PassiveOptions, Record<string, unknown> {
  url: string;
  log: ProgramLog;
  timeout: number;
}

/** The names that ftp-srv has and the engine has not. */
export const FTP_SRV_OPTIONS = [
  ...['url', 'pasv_url', 'pasv_min', 'pasv_max', 'wan_ip_check_url', 'tls', 'blacklist', 'whitelist'],
  ...['file_format', 'list_format', 'log', 'timeout', 'endOnProcessSignal'],
];

export function withDefaults(given: object | null | undefined): Options {
  const options: Record<string, unknown> = { ...given };
  const defaults = {
    url: 'ftp://127.0.0.1:21',
    pasv_url: null,
    pasv_min: LOWEST_PORT,
    pasv_max: HIGHEST_PORT,
    greeting: null,
    anonymous: false,
    tls: false,
    blacklist: [],
    whitelist: [],
    file_format: options.list_format ?? 'ls',
  };
  for (const [name, value] of Object.entries(defaults)) options[name] ??= value;
  const log = (options.log as ProgramLog | undefined) || new JsonLog();
  return { ...options, url: String(options.url), log, timeout: Math.max(toNumber(options.timeout) || 0, 0) };
}

/**
 * Builds the engine's options. Those that the program gave under this package's names win over those translated from
 * ftp-srv's.
 */
export function toEngineOptions(options: Options, translated: FtpServerOptions): FtpServerOptions {
  const ours = Object.fromEntries(
    Object.entries(options).filter(([name, value]) => value !== undefined && !isDropped(name, value, options.log)),
  );
  return {
    ...passiveRange(options),
    idleTimeout: options.timeout === Infinity ? 0 : Math.min(Math.ceil(options.timeout), 2 ** 31 - 1),
    permissions: PERMISSIONS,
    dontSortFilenames: true,
    allowUnauthorizedTls: isObject(options.tls) && Reflect.get(options.tls, 'rejectUnauthorized') === false,
    ...translated,
    ...ours,
    greeting: translated.greeting,
    backslashAsSeparator: true,
    // Only the `login` event logs a client in, and it always settles the root.
    anonymous: undefined,
    authenticate: undefined,
    getRoot: atTop,
    getInitialCwd: atTop,
    // Looked up at each handshake, because programs renew a certificate by assigning this option.
    get tlsOptions() {
      return (isObject(options.tls) ? options.tls : options.tlsOptions) as FtpServerOptions['tlsOptions'];
    },
  };
}

/** ftp-srv ignores the names that it does not know, so a program may have something of its own under one of ours. */
function isDropped(name: string, value: unknown, log: ProgramLog): boolean {
  if (!HARMLESS.has(name)) return false;
  try {
    toSettings({ getRoot: atTop, getInitialCwd: atTop, [name]: value });
    return false;
  } catch (error) {
    log.warn?.(`${toError(error).message}. It is ignored.`);
    return true;
  }
}

/** ftp-srv's default range becomes no range at all, so that the system picks a free port at the first try. */
function passiveRange({ pasv_min, pasv_max }: Options): FtpServerOptions {
  const first = toNumber(pasv_min) || LOWEST_PORT;
  const last = toNumber(pasv_max) || HIGHEST_PORT;
  return first === LOWEST_PORT && last >= HIGHEST_PORT ? {} : { pasvPortRangeStart: first, pasvPortRangeEnd: last };
}
