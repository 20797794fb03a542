/** Banning one of these verbs also bans its value here, because both do the same. */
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

  constructor(server: Lists, login: Lists = {}) {
    this.banned = toVerbs(server.blacklist, login.blacklist);
    this.allowed = toVerbs(server.whitelist, login.whitelist);
  }

  /** `verb` is as typed, with its subcommand after SITE. */
  allows(verb: string): boolean {
    const { banned, allowed } = this;
    if (banned === NONE && allowed === NONE) return true;
    const parent = verb.startsWith('SITE ') ? 'SITE' : verb;
    if (banned.has(verb) || banned.has(BANNED_WITH[verb] ?? parent)) return false;
    return allowed.size === 0 || allowed.has(verb) || allowed.has(parent);
  }
}

const NONE: ReadonlySet<string> = new Set();

const isEmpty = (list: unknown): boolean => !list || (Array.isArray(list) && list.length === 0);

function toVerbs(ofServer: unknown, ofLogin: unknown): ReadonlySet<string> {
  if (isEmpty(ofServer) && isEmpty(ofLogin)) return NONE;
  const verbs = [ofServer, ofLogin].flat().filter((verb) => typeof verb === 'string');
  return verbs.length === 0 ? NONE : new Set(verbs.map((verb) => verb.trim().toUpperCase()));
}
