import type { TlsOptions } from 'node:tls';
import type { FtpServerOptions } from '../index';
import { findSimilar } from '../support/spelling';
import { isFlag, type Flag } from './flags';
import { hasLostBackslash, isComment, isRecord, LOST_BACKSLASH, readJson } from './json-file';
import { UsageError, type Warn } from './usage-error';

interface Kind {
  takes: string;
  fits(value: unknown): boolean;
}

const isWhole = (value: unknown, least: number, most = Number.MAX_SAFE_INTEGER): boolean =>
  typeof value === 'number' && Number.isInteger(value) && value >= least && value <= most;
const isWords = (value: unknown): boolean => Array.isArray(value) && value.every((item) => typeof item === 'string');

const SWITCH: Kind = { takes: 'true or false', fits: (value) => typeof value === 'boolean' };
const TEXT: Kind = { takes: 'text in quotes', fits: (value) => typeof value === 'string' };
const COUNT: Kind = { takes: 'a whole number of 1 or more, without quotes', fits: (value) => isWhole(value, 1) };
const PORT: Kind = { takes: 'a port from 1 to 65535, without quotes', fits: (value) => isWhole(value, 1, 65535) };
const VERBS: Kind = { takes: 'a list of verbs', fits: isWords };
/** The library checks these itself. The others are nodeftpd's or Node's, where a wrong value passes silently. */
const CHECKED: Kind = { takes: 'a value', fits: () => true };

const TLS_VERSION: Kind = {
  takes: '"TLSv1", "TLSv1.1", "TLSv1.2" or "TLSv1.3"',
  fits: (value) => typeof value === 'string' && /^TLSv1(\.[123])?$/.test(value),
};
const TLS_KEYS = {
  minVersion: TLS_VERSION,
  maxVersion: TLS_VERSION,
  ciphers: TEXT,
  ecdhCurve: TEXT,
  sigalgs: TEXT,
  dhparam: TEXT,
  honorCipherOrder: SWITCH,
  secureOptions: COUNT,
  sessionTimeout: COUNT,
  requestCert: SWITCH,
  ca: { takes: 'PEM text, or a list of such', fits: (value) => [value].flat().every(isPem) },
  crl: { takes: 'PEM text, or a list of such', fits: (value) => [value].flat().every(isPem) },
} satisfies { [Key in keyof TlsOptions]: Kind };

/** The options that JSON can hold, less those that have only a flag. The compiler finds a new one missing below. */
type PlainOption = {
  [Key in keyof FtpServerOptions]-?: NonNullable<FtpServerOptions[Key]> extends CallableFunction ? never : Key;
}[Exclude<keyof FtpServerOptions, 'anonymous' | 'logLevel' | 'logger' | 'commands' | 'uploadQueue'>];

const KEYS = {
  permissions: CHECKED,
  allowedCommands: VERBS,
  deniedCommands: CHECKED,
  deniedPaths: CHECKED,
  followSymlinks: CHECKED,
  createRoot: CHECKED,

  atomicUploads: CHECKED,
  fsyncUploads: CHECKED,
  unconfirmedUploads: CHECKED,
  partialNames: CHECKED,
  createParentDirectories: CHECKED,
  convertLineEndings: CHECKED,

  tlsOptions: { takes: 'an object such as { "minVersion": "TLSv1" }', fits: isRecord },
  tlsOnly: SWITCH,
  implicitTls: CHECKED,
  requireDataTls: CHECKED,
  requireTlsSessionReuse: CHECKED,
  allowUnauthorizedTls: SWITCH,

  pasvPortRangeStart: PORT,
  pasvPortRangeEnd: PORT,
  pasvHost: CHECKED,
  trustedProxies: CHECKED,
  allowForeignDataAddress: CHECKED,
  activeSourcePort: CHECKED,
  ignoreActiveAddress: CHECKED,
  destroySockets: SWITCH,

  greeting: CHECKED,
  encoding: CHECKED,
  backslashAsSeparator: CHECKED,
  listFormat: CHECKED,
  hideDotFiles: SWITCH,
  dontSortFilenames: SWITCH,
  filenameSortMap: SWITCH,
  noWildcards: SWITCH,
  maxStatsAtOnce: COUNT,
  useReadFile: SWITCH,
  useWriteFile: SWITCH,
  uploadMaxSlurpSize: COUNT,

  maxConnections: CHECKED,
  maxConnectionsPerAddress: CHECKED,
  maxUploadSize: CHECKED,
  maxInflatedSize: CHECKED,
  maxBytesPerSecond: CHECKED,
  freeLoginFailures: CHECKED,
  loginFailureDelay: CHECKED,
  loginTimeout: CHECKED,
  idleTimeout: CHECKED,
  handshakeTimeout: CHECKED,
  dataConnectionTimeout: CHECKED,
  stallTimeout: CHECKED,
} satisfies Record<PlainOption, Kind>;

/** A time below these was surely meant in seconds. The first two are often an hour, which is 3600. */
const SHORTEST_LIKELY_MS = {
  idleTimeout: 4000,
  stallTimeout: 4000,
  loginTimeout: 1000,
  handshakeTimeout: 500,
  dataConnectionTimeout: 500,
  loginFailureDelay: 50,
} satisfies Partial<Record<PlainOption, number>>;

export type Config = Pick<FtpServerOptions, PlainOption>;

export function isConfigKey(name: string): boolean {
  return Object.hasOwn(KEYS, name);
}

/** An unknown key is an error, since a misspelt limit would silently be no limit. */
export async function readConfig(file: string | undefined, warn: Warn): Promise<Config> {
  if (!file) return {};
  const given = await readJson(file, 'the config file', warn);
  if (!isRecord(given)) throw new UsageError(`${file} must hold an object, such as { "maxUploadSize": 1000000 }.`);
  const config = checkKeys(given, KEYS, `${file}: "`);
  if (isRecord(config.tlsOptions)) config.tlsOptions = checkKeys(config.tlsOptions, TLS_KEYS, `${file}: "tlsOptions.`);
  if ([config.deniedPaths].flat().some(hasLostBackslash))
    throw new UsageError(`${file}: "deniedPaths" ${LOST_BACKSLASH}.`);

  const { pasvPortRangeStart: first, pasvPortRangeEnd: last } = config;
  if ((first ?? last) !== undefined && !(Number(first) <= Number(last))) {
    throw new UsageError(`${file}: "pasvPortRangeStart" and "pasvPortRangeEnd" go together, the lower port first.`);
  }
  warnOfShortTimes(config, file, warn);
  return config;
}

/** The flags take seconds, and so people write seconds here too. */
function warnOfShortTimes(config: Record<string, unknown>, file: string, warn: Warn): void {
  for (const [key, shortest] of Object.entries(SHORTEST_LIKELY_MS)) {
    const time = Number(config[key]);
    if (time > 0 && time < shortest)
      warn(
        `${file}: "${key}" is in milliseconds, so ${time} is very short. For ${time} seconds, write ${time * 1000}.`,
      );
  }
}

function checkKeys(
  given: Record<string, unknown>,
  kinds: Record<string, Kind>,
  where: string,
): Record<string, unknown> {
  const entries = Object.entries(given).filter(([key]) => !isComment(key));
  for (const [key, value] of entries) {
    const kind = Object.hasOwn(kinds, key) ? kinds[key] : undefined;
    if (!kind) throw new UsageError(`${where}${key}" ${whyUnknown(key, Object.keys(kinds))}.`);
    if (value !== null && !kind.fits(value)) throw new UsageError(`${where}${key}" takes ${kind.takes}.`);
  }
  return Object.fromEntries(entries.filter(([, value]) => value !== null));
}

function whyUnknown(key: string, known: string[]): string {
  const meant = findSimilar(key, known);
  if (meant) return `is not an option; did you mean "${meant}"? See docs/options.md`;
  const dashed = key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
  const flag = [dashed, `tls-${dashed}`, dashed.replace(/^upload-/, '')].find((name): name is Flag => isFlag(name));
  return flag ? `cannot be set here; use --${flag}` : 'is not an option that a file can set; see docs/options.md';
}

function isPem(value: unknown): boolean {
  return typeof value === 'string' && value.includes('-----BEGIN ');
}
