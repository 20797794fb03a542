import { randomBytes } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { allowsAddress } from '../core/settings/allowed-addresses';
import type { Account, FtpConnection, FtpServer, KeyLoginRequest, LoginRequest } from '../index';
import { ANONYMOUS_NAMES } from '../support/anonymous-names';
import { atMost } from '../support/waiting';
import type { Output } from './output';
import { doubtAbout, parseStoredPassword, verifyPassword, type PasswordHash } from './passwords';
import { plainReason, UsageError } from './usage-error';
import { accountFor, type AccountSources } from './user-account';
import { readUsers, type ListedUser, type User } from './users-file';

/** A store that does not answer must not hold up the next reload. */
const OPENING_PATIENCE_MS = 1000;

interface KnownUser extends ListedUser {
  /** Dropped if it fails, so that the next login tries again. */
  account?: Promise<Account>;
}

/** Who may log in, from the users file or from `--user` and `--password`. */
export class Accounts {
  /** The only user, if there is no users file. Its password is here only when it was generated. */
  readonly single?: { username: string; generatedPassword?: string };
  private readonly fixed: ListedUser[] = [];
  private known = new Map<string, KnownUser>();
  private decoy?: PasswordHash;
  private server?: FtpServer;
  /** The user, as the file had them when the account was made. */
  private readonly owners = new WeakMap<Account, User>();
  private readonly departed = new WeakSet<FtpConnection>();
  /** Clients that have left while their upload goes on. Each keeps its `socket` until that has ended. */
  private lingering: FtpConnection[] = [];

  constructor(private readonly sources: AccountSources & { output: Output }) {
    const { flags, output } = sources;
    const given = flags.text('password');
    const isNamed = flags.text('user') !== undefined || given !== undefined;
    if (flags.text('users') && isNamed) throw new UsageError('Give either --users, or --user and --password.');
    if (!isNamed && (flags.text('users') || flags.isOn('anonymous'))) return;

    const text = given ?? randomBytes(12).toString('hex');
    const password = parseStoredPassword(text);
    if (password === undefined)
      throw new UsageError('--password is a damaged hash; make another with ftpd hash-password.');
    const doubt = doubtAbout(text);
    if (doubt) output.log('warn', `${flags.source('password')} ${doubt}.`);
    const username = flags.text('user') ?? 'user';
    this.single = { username, generatedPassword: given ? undefined : text };
    this.fixed.push({ user: { username, password, publicKeys: [], fields: {} }, position: '--user' });
  }

  /** For the start, where a root that cannot be used is an error. */
  async load(): Promise<void> {
    await this.read();
    for (const known of this.known.values()) await this.accountOf(known);
  }

  /** Keeps the users as they were if it rejects. A root that cannot be used keeps only its own user out. */
  async reload(): Promise<void> {
    await this.read();
    for (const connection of [...(this.server?.connections() ?? []), ...this.lingering]) this.review(connection);
    const opening = [...this.known.values()].map((known) =>
      this.accountOf(known).catch((error: unknown) => {
        this.sources.output.log('error', `${plainReason(error)} This user cannot log in.`);
      }),
    );
    await atMost(OPENING_PATIENCE_MS, Promise.all(opening));
  }

  follow(server: FtpServer): void {
    this.server = server;
    // The file may have been reloaded since the account was handed out.
    server.on('ftp:login', ({ connection }) => this.review(connection));
    server.on('ftp:disconnect', ({ connection }) => {
      this.departed.add(connection);
      this.lingering = [...this.lingering, connection].filter(({ socket }) => Boolean(socket));
    });
  }

  async anonymous(): Promise<Account | false> {
    const { flags, options } = this.sources;
    // To let anybody read would undo a drop box.
    const permissions = options.permissions === 'drop-box' ? 'drop-box' : 'read-only';
    return flags.isOn('anonymous') && accountFor({ permissions }, this.sources);
  }

  async authenticate(login: LoginRequest): Promise<Account | undefined> {
    const { username, password, connection } = login;
    const known = this.known.get(username);
    const isRight = await verifyPassword({
      password,
      stored: known?.user.password,
      decoy: this.decoy,
      hasLeft: () => this.departed.has(connection),
      isBarred: known && !allowsAddress(known.user.fields, connection.remoteAddress),
    });
    if (!isRight || !known) {
      // The password of a client that has left may not have been checked.
      if (!this.departed.has(connection)) this.sources.output.explainFailedLogin(connection, whyRefused(known?.user));
      return undefined;
    }
    // A hash takes long enough for a reload to come in between.
    return this.isCurrent(known.user) ? this.accountOf(known) : this.authenticate(login);
  }

  authenticateKey({ username, key }: KeyLoginRequest): Promise<Account> | undefined {
    const known = this.known.get(username);
    return key.matches(known?.user.publicKeys) && known ? this.accountOf(known) : undefined;
  }

  private async read(): Promise<void> {
    const { flags, store, output } = this.sources;
    const file = flags.text('users');
    const listed = file ? await readUsers(file, store, (message) => output.log('warn', message)) : this.fixed;
    const users = listed.map(({ user }) => user);
    const taken = flags.isOn('anonymous') && users.find(({ username }) => ANONYMOUS_NAMES.test(username));
    if (taken) throw new UsageError(`The name ${taken.username} belongs to --anonymous, so no user can have it.`);
    this.known = new Map(listed.map((entry) => [entry.user.username, entry]));
    this.decoy = users.map(({ password }) => password).find((password) => typeof password === 'object');
  }

  private accountOf(known: KnownUser): Promise<Account> {
    return (known.account ??= accountFor(known.user.fields, this.sources).then(
      (account) => {
        this.owners.set(account, known.user);
        return account;
      },
      (error: unknown) => {
        known.account = undefined;
        throw new UsageError(`${known.position}, ${plainReason(error)}`);
      },
    ));
  }

  private isCurrent(user: User): boolean {
    return isDeepStrictEqual(user, this.known.get(user.username)?.user);
  }

  /** Ends a connection whose user is no longer as it was at the login. */
  private review(connection: FtpConnection): void {
    const before = this.owners.get(connection.account);
    if (!before || this.isCurrent(before)) return;
    const now = this.known.get(before.username)?.user;
    const keepsCredentials =
      now !== undefined &&
      (before.password === undefined || isDeepStrictEqual(before.password, now.password)) &&
      before.publicKeys.every((key) => now.publicKeys.includes(key));
    if (keepsCredentials) connection.disconnect('Your account has changed. Log in again.', { graceMs: Infinity });
    else connection.disconnect('Your login is no longer valid.');
  }
}

function whyRefused(user: User | undefined): string {
  if (!user) return 'There is no user of that name';
  return user.password === undefined ? 'That user has no password, and needs a key' : 'The password is wrong';
}
