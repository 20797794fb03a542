import { randomBytes } from 'node:crypto';
import type { Account, FtpConnection, KeyLoginRequest, LoginRequest, Permissions } from '../index';
import type { Flags } from './flags';
import { doubtAbout, parseStoredPassword, verifyPassword, type PasswordHash } from './passwords';
import type { PrivateFiles } from './private-files';
import type { Store } from './store';
import { UsageError, type Warn } from './usage-error';
import { readUsers, type User } from './users-file';

interface Surroundings {
  flags: Flags;
  store: Store;
  privateFiles: PrivateFiles;
  /** For users who have none of their own. */
  permissions: Permissions | undefined;
  warn: Warn;
}

/** Who may log in, from the users file or from `--user` and `--password`. */
export class Accounts {
  /** The only user, if there is no users file. Its password is here only when it was generated. */
  readonly single?: { username: string; generatedPassword?: string };
  private readonly fixed: User[] = [];
  private known = new Map<string, User & { account: Account }>();
  private decoy?: PasswordHash;
  private readonly departed = new WeakSet<FtpConnection>();

  constructor(private readonly surroundings: Surroundings) {
    const { flags, warn } = surroundings;
    const given = flags.text('password');
    const isNamed = flags.text('user') !== undefined || given !== undefined;
    if (flags.text('users') && isNamed) throw new UsageError('Give either --users, or --user and --password.');
    if (!isNamed && (flags.text('users') || flags.isOn('anonymous'))) return;

    const text = given ?? randomBytes(12).toString('hex');
    const password = parseStoredPassword(text);
    if (password === undefined)
      throw new UsageError('--password is a damaged hash; make another with ftpd hash-password.');
    const doubt = doubtAbout(text);
    if (doubt) warn(`${flags.source('password')} ${doubt}.`);
    this.single = { username: flags.text('user') ?? 'user', generatedPassword: given ? undefined : text };
    this.fixed.push({ username: this.single.username, password });
  }

  /** Keeps the accounts as they were if it rejects. */
  async load(): Promise<void> {
    const { flags, warn, permissions: usual } = this.surroundings;
    const file = flags.text('users');
    const users = file ? await readUsers(file, warn) : this.fixed;
    const known: typeof this.known = new Map();
    for (const [index, user] of users.entries()) {
      const { username, root, permissions = usual } = user;
      if (flags.isOn('anonymous') && /^(anonymous|ftp)$/i.test(username)) {
        throw new UsageError(`The name ${username} belongs to --anonymous, so no user can have it.`);
      }
      const account = await this.accountFor(root, permissions).catch((error: unknown) => {
        if (!(error instanceof UsageError) || !file || !root) throw error;
        throw new UsageError(`${file}, entry ${index + 1} (${JSON.stringify(username)}), "root": ${error.message}`);
      });
      known.set(username, { ...user, account });
    }
    this.known = known;
    this.decoy = users.map(({ password }) => password).find((password) => typeof password === 'object');
  }

  async anonymous(): Promise<Account | false> {
    const { flags, permissions } = this.surroundings;
    // To let anybody read would undo a drop box.
    return (
      flags.isOn('anonymous') && this.accountFor(undefined, permissions === 'drop-box' ? permissions : 'read-only')
    );
  }

  async authenticate({ username, password, connection }: LoginRequest): Promise<Account | undefined> {
    const user = this.known.get(username);
    const hasLeft = (): boolean => this.departed.has(connection);
    const isRight = await verifyPassword({ password, stored: user?.password, decoy: this.decoy, hasLeft });
    return isRight ? user?.account : undefined;
  }

  authenticateKey({ username, key }: KeyLoginRequest): Account | undefined {
    const user = this.known.get(username);
    return key.matches(user?.publicKeys) ? user?.account : undefined;
  }

  noteDeparture(connection: FtpConnection): void {
    this.departed.add(connection);
  }

  private async accountFor(root: string | undefined, permissions: Permissions | undefined): Promise<Account> {
    const { flags, store, privateFiles } = this.surroundings;
    const home = await store.home(root);
    const hidden = home.root === undefined ? [] : await privateFiles.globsBelow(home.root);
    return {
      ...home,
      permissions: flags.isOn('read-only') ? withoutChanges(permissions) : permissions,
      deniedPaths: hidden.length > 0 ? hidden : undefined,
    };
  }
}

/** `--read-only` takes permissions away, and never gives one. */
function withoutChanges(permissions: Permissions = 'read-only'): Permissions {
  if (permissions === 'read-only') return permissions;
  return typeof permissions === 'string' ? [] : permissions.filter((name) => name === 'list' || name === 'read');
}
