/** What a blacklisted verb also bans, since it does the same. */
const BANNED_WITH: Record<string, string | undefined> = {
  XCUP: 'CDUP',
  XCWD: 'CWD',
  XMKD: 'MKD',
  XPWD: 'PWD',
  XRMD: 'RMD',
  STOU: 'STOR',
};

export interface Lists {
  blacklist?: unknown;
  whitelist?: unknown;
}

/** The `blacklist` and `whitelist` of the server, and added to them those of the login. */
export class CommandLists {
  private readonly banned: ReadonlySet<string>;
  private readonly allowed: ReadonlySet<string>;

  constructor(...sources: Lists[]) {
    this.banned = toVerbs(sources.map(({ blacklist }) => blacklist));
    this.allowed = toVerbs(sources.map(({ whitelist }) => whitelist));
  }

  /** `verb` is as typed, with its subcommand after SITE. */
  allows(verb: string): boolean {
    const { banned, allowed } = this;
    const parent = verb.startsWith('SITE ') ? 'SITE' : verb;
    if (banned.has(verb) || banned.has(BANNED_WITH[verb] ?? parent)) return false;
    return allowed.size === 0 || allowed.has(verb) || allowed.has(parent);
  }
}

const NONE: ReadonlySet<string> = new Set();

function toVerbs(lists: unknown[]): ReadonlySet<string> {
  const verbs = lists.flat().filter((verb) => typeof verb === 'string');
  return verbs.length === 0 ? NONE : new Set(verbs.map((verb) => verb.trim().toUpperCase()));
}
