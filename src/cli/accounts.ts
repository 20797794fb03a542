import { randomBytes } from 'node:crypto';
import type { Account, Permissions } from '../index';
import type { Flags } from './flags';
import { parseStoredPassword, verifyPassword, type PasswordHash, type StoredPassword } from './passwords';
import type { Store } from './store';
import { UsageError } from './usage-error';
import { readUsers, type User } from './users-file';

/** Who may log in, from the users file or from `--user` and `--password`. */
export class Accounts {
  /** The only user, if there is no users file. Its password is here only when it was generated. */
  readonly single?: { username: string; generatedPassword?: string };
  private readonly fixed: User[] = [];
  private known = new Map<string, { password: StoredPassword; account: Account }>();
  private decoy?: PasswordHash;

  constructor(
    private readonly flags: Flags,
    private readonly store: Store,
    private readonly warn: (message: string) => void,
  ) {
    const given = flags.text('password');
    const isNamed = flags.text('user') !== undefined || given !== undefined;
    if (flags.text('users') && isNamed) throw new UsageError('Give either --users, or --user and --password.');
    if (!isNamed && (flags.text('users') || flags.isOn('anonymous'))) return;

    const text = given ?? randomBytes(12).toString('hex');
    const password = parseStoredPassword(text);
    if (password === undefined)
      throw new UsageError('--password is a damaged hash; make another with ftpd hash-password.');
    this.single = { username: flags.text('user') ?? 'user', generatedPassword: given ? undefined : text };
    this.fixed.push({ username: this.single.username, password });
  }

  /** Keeps the accounts as they were if it rejects. */
  async load(): Promise<void> {
    const file = this.flags.text('users');
    const users = file ? await readUsers(file, this.warn) : this.fixed;
    const known: typeof this.known = new Map();
    for (const [index, { username, password, root, permissions }] of users.entries()) {
      if (this.flags.isOn('anonymous') && /^(anonymous|ftp)$/i.test(username)) {
        throw new UsageError(`The name ${username} belongs to --anonymous, so no user can have it.`);
      }
      const home = await this.store.home(root).catch((error: unknown) => {
        if (!(error instanceof UsageError) || !file || !root) throw error;
        throw new UsageError(`${file}, entry ${index + 1} (${JSON.stringify(username)}), "root": ${error.message}`);
      });
      const account = {
        ...home,
        permissions: this.flags.isOn('read-only') ? withoutChanges(permissions) : permissions,
      };
      known.set(username, { password, account });
    }
    this.known = known;
    this.decoy = users.map(({ password }) => password).find((password) => typeof password === 'object');
  }

  async authenticate(username: string, password: string): Promise<Account | undefined> {
    const user = this.known.get(username);
    return (await verifyPassword(password, user?.password, this.decoy)) ? user?.account : undefined;
  }
}

/** `--read-only` takes permissions away, and never gives one. */
function withoutChanges(permissions: Permissions = 'read-only'): Permissions {
  if (permissions === 'read-only') return permissions;
  return permissions === 'upload-only' ? [] : permissions.filter((name) => name === 'list' || name === 'read');
}
