import { isIP, type BlockList } from 'node:net';
import type { ListFormat, Logger } from '../../api/options';
import type { Account, FtpServerOptions, HookOptions } from '../../api/server';
import { codecFor, type Codec } from '../../support/encoding';
import { toBlockList } from '../network/addresses';
import { checkRootedAccount } from './account';
import { boolean, checkAll, count, isFunction, isListOf, isObject, milliseconds, oneOf, where } from './checks';
import { wholeNumber, type Check, type Checked } from './checks';
import { describeNearMiss, findMisspeltRestriction, findNearMisses, suggestions } from './near-miss';
import { RESTRICTION_CHECKS, RULE_CHECKS } from './rules';
import { uploadQueue } from './upload-queue';

const hook = <Name extends keyof HookOptions>(): Check<NonNullable<HookOptions[Name]>> =>
  where('a function', isFunction);

const CHECKS = {
  ...RULE_CHECKS,
  authenticate: hook<'authenticate'>(),
  authenticateKey: hook<'authenticateKey'>(),
  authorize: hook<'authorize'>(),
  afterUpload: hook<'afterUpload'>(),
  afterRename: hook<'afterRename'>(),
  uploadQueue,
  unconfirmedUploads: oneOf('accept-new', 'accept', 'refuse'),
  anonymous: {
    takes: 'an account such as { root }',
    accept: (value): Account | boolean | undefined =>
      isObject(value) ? checkRootedAccount(value, "the 'anonymous' option") : boolean.accept(value),
  } satisfies Check<Account | boolean>,
  commands: where<NonNullable<HookOptions['commands']>>(
    "an object whose keys are verbs or 'SITE NAME' and whose values have a run function",
    (value) =>
      isObject(value) &&
      Object.entries(value).every(
        ([verb, command]) =>
          /^(SITE )?[A-Z][A-Z0-9_]*$/i.test(verb) && isObject(command) && isFunction(Reflect.get(command, 'run')),
      ),
  ),
  pasvHost: where<NonNullable<HookOptions['pasvHost']>>(
    'an IPv4 address, a host name or a function',
    (value) =>
      isFunction(value) ||
      (typeof value === 'string' && /^(?![\d.]+$)[\w.-]+$/.test(value)) ||
      isIP(String(value)) === 4,
  ),
  logger: where<Logger>(
    'an object with error, warn, info and debug methods',
    (value) =>
      isObject(value) && ['error', 'warn', 'info', 'debug'].every((name) => isFunction(Reflect.get(value, name))),
  ),
  greeting: where<string | readonly string[]>(
    'a string or a list of lines',
    (value) => typeof value === 'string' || isListOf(value, () => true),
  ),
  listFormat: where<ListFormat>(
    "'ls', 'ep' or a function",
    (value) => value === 'ls' || value === 'ep' || isFunction(value),
  ),
  encoding: {
    takes: "the name of an ASCII-compatible encoding, such as 'gbk', 'shift_jis' or 'windows-1252'",
    accept: (value) => (typeof value === 'string' ? codecFor(value) : undefined),
  } satisfies Check<Codec>,
  trustedProxies: { takes: 'a list of IP addresses and CIDR ranges', accept: toBlockList } satisfies Check<BlockList>,
  createParentDirectories: boolean,
  backslashAsSeparator: boolean,
  convertLineEndings: boolean,
  atomicUploads: boolean,
  fsyncUploads: boolean,
  implicitTls: boolean,
  requireDataTls: boolean,
  requireTlsSessionReuse: boolean,
  allowForeignDataAddress: boolean,
  activeSourcePort: wholeNumber('a port from 1 to 65535', 1, 65535),
  ignoreActiveAddress: boolean,
  followSymlinks: boolean,
  maxConnectionsPerAddress: count,
  maxInflatedSize: count,
  freeLoginFailures: count,
  loginFailureDelay: milliseconds,
  loginTimeout: milliseconds,
  handshakeTimeout: milliseconds,
  dataConnectionTimeout: milliseconds,
  stallTimeout: milliseconds,
};

/** The options that have no check above. The compiler finds one that is in neither list. */
const UNCHECKED = {
  getRoot: true,
  getInitialCwd: true,
  useReadFile: true,
  useWriteFile: true,
  uploadMaxSlurpSize: true,
  hideDotFiles: true,
  maxStatsAtOnce: true,
  filenameSortMap: true,
  filenameSortFunc: true,
  dontSortFilenames: true,
  noWildcards: true,
  allowedCommands: true,
  tlsOptions: true,
  tlsOnly: true,
  allowUnauthorizedTls: true,
  pasvPortRangeStart: true,
  pasvPortRangeEnd: true,
  getUsernameFromUid: true,
  getGroupFromGid: true,
  logLevel: true,
  destroySockets: true,
} satisfies Record<Exclude<keyof FtpServerOptions, keyof typeof CHECKS>, true>;
const OPTION_NAMES = Object.keys({ ...CHECKS, ...UNCHECKED });

const DEFAULTS = {
  greeting: 'FTP server (nodeftpd) ready',
  listFormat: 'ls',
  unconfirmedUploads: 'accept-new',
  atomicUploads: false,
  fsyncUploads: false,
  followSymlinks: false,
  maxConnections: Infinity,
  maxConnectionsPerAddress: Infinity,
  maxInflatedSize: 2 ** 30,
  freeLoginFailures: 5,
  loginFailureDelay: 1000,
  loginTimeout: 60_000,
  handshakeTimeout: 15_000,
  dataConnectionTimeout: 30_000,
  // Long, because a download shows progress only when the kernel's buffer has room again: at 1 KB/s, every 25 minutes.
  stallTimeout: 30 * 60_000,
} satisfies Checked<typeof CHECKS>;

type Given = Checked<typeof CHECKS>;
export type Settings = Given & Required<Pick<Given, keyof typeof DEFAULTS>>;

/** Checks the options that nodeftpd did not have. Its own stay loose: see `loose-options.ts`. */
export function toSettings(options: FtpServerOptions): Settings {
  const settings = { ...DEFAULTS, ...checkAll(CHECKS, options, (name) => `The '${name}' option`) };
  for (const name of ['getInitialCwd', 'getRoot'] as const) {
    if (!options[name] && !settings.authenticate && !settings.authenticateKey && !isObject(settings.anonymous)) {
      throw new TypeError(
        `The '${name}' option is required, unless 'authenticate' is given${suggestions(options, OPTION_NAMES)}`,
      );
    }
  }
  // With the login events, `anonymous: true` is ignored, as in nodeftpd. It must not let a client past the listeners.
  if (settings.anonymous === true && settings.authenticate) {
    throw new TypeError("The 'anonymous' option takes an account such as { root }, not true");
  }
  for (const name of ['implicitTls', 'requireDataTls', 'requireTlsSessionReuse'] as const) {
    if (settings[name] && !options.tlsOptions)
      throw new TypeError(`The '${name}' option needs 'tlsOptions'${suggestions(options, OPTION_NAMES)}`);
  }
  return settings;
}

/**
 * Gives a log line for each option that is ignored because of its spelling. Beside `authenticate`, a misspelt
 * restriction throws instead. Programs for other packages pass all sorts of things, and were never refused.
 */
export function findMisspeltOptions(options: FtpServerOptions, otherNames: readonly string[] = []): string[] {
  const restriction = findMisspeltRestriction(RESTRICTION_CHECKS, options);
  if (restriction && options.authenticate) throw new TypeError(`Among the options, ${restriction.sentence}`);
  return findNearMisses(options, [...OPTION_NAMES, ...otherNames])
    .map((nearMiss) => (nearMiss.field === restriction?.field ? restriction.sentence : describeNearMiss(nearMiss)))
    .map((sentence) => `Among the options, ${sentence}`);
}
