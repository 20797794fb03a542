import { PERMISSIONS, type AccessRules, type Account, type Permission, type Permissions } from '../api/account';
import { isTemporary } from '../protocol/paths';

const PRESETS: Record<Extract<Permissions, string>, readonly Permission[]> = {
  'read-only': ['list', 'read'],
  'upload-only': ['write', 'mkdir'],
};
const DEFAULT_PERMISSIONS = new Set(PERMISSIONS.filter((permission) => permission !== 'chmod'));

type PathTest = (path: string) => boolean;

/** What a connection may do: the server's rules, and after a login its account's on top of them. */
export class Policy {
  readonly permissions: ReadonlySet<Permission>;
  readonly maxUploadSize: number;
  readonly maxBytesPerSecond: number;
  readonly idleTimeout: number;
  private readonly allowedCommands?: ReadonlySet<string>;
  private readonly deniedCommands: readonly string[];
  private readonly deniedPaths: readonly PathTest[];

  constructor(rules: AccessRules, base?: Policy) {
    const permissions = typeof rules.permissions === 'string' ? PRESETS[rules.permissions] : rules.permissions;
    this.permissions = permissions ? new Set(permissions) : (base?.permissions ?? DEFAULT_PERMISSIONS);
    this.maxUploadSize = rules.maxUploadSize ?? base?.maxUploadSize ?? Infinity;
    this.maxBytesPerSecond = rules.maxBytesPerSecond ?? base?.maxBytesPerSecond ?? Infinity;
    this.idleTimeout = rules.idleTimeout ?? base?.idleTimeout ?? 0;
    this.allowedCommands = rules.allowedCommands && new Set([...rules.allowedCommands.map(commandName), 'QUIT']);
    this.deniedCommands = extend(base?.deniedCommands, rules.deniedCommands?.map(commandName));
    this.deniedPaths = extend(base?.deniedPaths, rules.deniedPaths?.map(compileGlob));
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
    return isTemporary(path) || this.deniedPaths.some((isDenied) => isDenied(path));
  }
}

function extend<Item>(inherited: readonly Item[] = [], own?: Item[]): readonly Item[] {
  return own ? [...inherited, ...own] : inherited;
}

export function commandName(entry: string): string {
  return entry.trim().toUpperCase();
}

/** `SITE` names every subcommand, and `SITE CHMOD` lets SITE through as far as that one. */
export function isNamedIn(names: ReadonlySet<string>, verb: string): boolean {
  if (names.has(verb)) return true;
  return verb === 'SITE'
    ? [...names].some((name) => name.startsWith('SITE '))
    : verb.startsWith('SITE ') && names.has('SITE');
}

/** A glob also denies everything below what it matches. One without a slash matches at any depth. */
function compileGlob(glob: string): PathTest {
  const { Minimatch } = require('minimatch') as typeof import('minimatch');
  const trimmed = glob.normalize().replace(/\/+$/, '');
  const anchored = trimmed.includes('/') ? trimmed.replace(/^\.?\//, '') : `**/${trimmed}`;
  const options = { dot: true, nocase: true, nonegate: true, nocomment: true, platform: 'linux' } as const;
  const matcher = new Minimatch(anchored.endsWith('/**') ? anchored : `${anchored}/**`, options);
  return (path) => path !== '/' && matcher.match(`${path.slice(1).normalize()}/`);
}
