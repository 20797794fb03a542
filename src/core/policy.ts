import { PERMISSIONS, type Permission, type Permissions } from '../api/account';
import type { Account, UploadLimit } from '../api/server';
import { isHidden } from '../storage/hidden-names';

const ALL_BUT_CHMOD = PERMISSIONS.filter((permission) => permission !== 'chmod');
const PRESETS: Record<Extract<Permissions, string>, readonly Permission[]> = {
  'read-only': ['list', 'read'],
  'upload-only': ['write', 'mkdir'],
  // A drop box has every permission. It is restricted by reaching only its own files.
  'drop-box': PERMISSIONS,
};
const DEFAULT_PERMISSIONS = new Set(ALL_BUT_CHMOD);
const USUAL_PARTIAL_NAME = /\.(tmp|part|partial|filepart)$/i;

type PathTest = (path: string) => boolean;

/** What a connection may do: the server's rules, and after a login its account's on top of them. */
export class Policy {
  readonly permissions: ReadonlySet<Permission>;
  readonly isDropBox: boolean;
  readonly maxUploadSize: UploadLimit;
  readonly maxBytesPerSecond: number;
  readonly idleTimeout: number;
  readonly createsRoot: boolean;
  private readonly allowedCommands?: ReadonlySet<string>;
  private readonly deniedCommands: readonly string[];
  private readonly deniedPaths: readonly PathTest[];
  /** This is undefined if neither the server nor the account sets `partialNames`. */
  private readonly partialNames?: readonly PathTest[];

  /** Whether it may depend on a file's folder whether its name is partial. */
  readonly hasPartialFolders: boolean;

  /** With a queue, `partialNames` is on unless it is set, or the login could never rename. */
  private readonly expectsRenames: boolean;

  constructor(rules: Account, base?: Policy, expectsRenames = base?.expectsRenames ?? false) {
    this.expectsRenames = expectsRenames;
    const permissions = typeof rules.permissions === 'string' ? PRESETS[rules.permissions] : rules.permissions;
    this.permissions = permissions ? new Set(permissions) : (base?.permissions ?? DEFAULT_PERMISSIONS);
    this.isDropBox = permissions ? rules.permissions === 'drop-box' : base?.isDropBox === true;
    this.maxUploadSize = rules.maxUploadSize ?? base?.maxUploadSize ?? Infinity;
    this.maxBytesPerSecond = rules.maxBytesPerSecond ?? base?.maxBytesPerSecond ?? Infinity;
    this.idleTimeout = rules.idleTimeout ?? base?.idleTimeout ?? 0;
    this.createsRoot = rules.createRoot ?? base?.createsRoot ?? false;
    this.allowedCommands = rules.allowedCommands && new Set([...rules.allowedCommands.map(commandName), 'QUIT']);
    this.deniedCommands = extend(base?.deniedCommands, rules.deniedCommands?.map(commandName));
    this.deniedPaths = extend(base?.deniedPaths, rules.deniedPaths?.flatMap(readings).map(compileDenial));
    this.partialNames = rules.partialNames === undefined ? base?.partialNames : compilePartial(rules.partialNames);
    this.hasPartialFolders =
      typeof rules.partialNames === 'object'
        ? rules.partialNames.some((glob) => /[/\\]/.test(glob))
        : rules.partialNames === undefined && base?.hasPartialFolders === true;
  }

  /** Accounts without rules of their own, which is most, share this object. */
  withAccount(account: Account): Policy {
    const hasRules = Object.keys(account).some((name) => name !== 'root' && name !== 'cwd' && name !== 'fs');
    return hasRules ? new Policy(account, this) : this;
  }

  /** `verb` is what the client typed, and `mainVerb` what that is an alias of. */
  allowsCommand(verb: string, mainVerb: string): boolean {
    if (this.deniedCommands.includes(verb) || this.deniedCommands.includes(mainVerb)) return false;
    return !this.allowedCommands || isNamedIn(this.allowedCommands, verb);
  }

  get deniesPaths(): boolean {
    return this.deniedPaths.length > 0;
  }

  hides(path: string): boolean {
    return isHidden(path) || this.deniedPaths.some((isDenied) => isDenied(path));
  }

  /** Whether a file under this name is still to be renamed. `byDefault` holds where `partialNames` is not set. */
  isPartial(path: string, byDefault: boolean): boolean {
    if (this.partialNames) return this.partialNames.some((matches) => matches(path));
    return (byDefault || (this.expectsRenames && this.mayRename)) && USUAL_PARTIAL_NAME.test(path);
  }

  private get mayRename(): boolean {
    return this.permissions.has('rename') && ['RNFR', 'RNTO'].every((verb) => this.allowsCommand(verb, verb));
  }
}

function extend<Item>(inherited: readonly Item[] = [], own?: Item[]): readonly Item[] {
  return own ? [...inherited, ...own] : inherited;
}

export function commandName(entry: string): string {
  return entry.trim().toUpperCase();
}

/**
 * Whether a list of verbs includes this one. `SITE` includes every subcommand, and `SITE CHMOD` includes the bare verb
 * SITE.
 */
export function isNamedIn(names: ReadonlySet<string>, verb: string): boolean {
  if (names.has(verb)) return true;
  return verb === 'SITE'
    ? [...names].some((name) => name.startsWith('SITE '))
    : verb.startsWith('SITE ') && names.has('SITE');
}

/** In a glob a backslash escapes, but people on Windows write it between folders. Both readings count. */
function readings(glob: string): string[] {
  return glob.includes('\\') ? [glob, glob.replaceAll('\\', '/')] : [glob];
}

function compilePartial(names: boolean | readonly string[]): PathTest[] {
  if (typeof names !== 'boolean') return names.flatMap(readings).map((glob) => compileGlob(anchor(glob)));
  return names ? [(path) => USUAL_PARTIAL_NAME.test(path)] : [];
}

/** A glob also denies everything below what it matches. */
function compileDenial(glob: string): PathTest {
  const anchored = anchor(glob);
  const matches = compileGlob(anchored.endsWith('/**') ? anchored : `${anchored}/**`);
  return (path) => path !== '/' && matches(`${path}/`);
}

/** A glob without a slash matches at any depth. */
function anchor(glob: string): string {
  const trimmed = glob.normalize().replace(/\/+$/, '');
  return trimmed.includes('/') ? trimmed.replace(/^\.?\//, '') : `**/${trimmed}`;
}

function compileGlob(glob: string): PathTest {
  const { Minimatch } = require('minimatch') as typeof import('minimatch');
  const matcher = new Minimatch(glob, { dot: true, nocase: true, nonegate: true, nocomment: true, platform: 'linux' });
  return (path) => matcher.match(path.slice(1).normalize());
}
