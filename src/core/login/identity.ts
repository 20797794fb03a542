import type { Account } from '../../api/server';
import type { FilesEdge } from '../../files/edge';
import { commandName, isNamedIn, type Policy } from '../policy';
import { ANONYMOUS_NAMES } from '../../support/anonymous-names';
import { checkRootedAccount } from '../settings/account';
import type { Client } from '../client';
import { LoginAttempt, type Candidate, type OnOutcome } from './attempt';
import { Login, type Grant } from './login';

/** The hooks of the nodeftpd or ftp-srv layer. They decide the logins that `authenticate` and `anonymous` do not. */
export interface Edge extends FilesEdge {
  checkName(attempt: LoginAttempt): void;
  checkPassword(attempt: LoginAttempt, password: string): void;
}

/** One client's login state. A check starts as soon as the throttle allows, and may end before its method returns. */
export class Identity implements Candidate {
  login?: Login;
  /** The latest login attempt. The protocol abandons it if the client leaves, or the program has replied by itself. */
  attempt?: LoginAttempt;
  /** The account's rules, or the server's while nobody is logged in. */
  policy: Policy;
  private hasLeft = false;

  constructor(
    readonly client: Client,
    private readonly edge: Edge,
  ) {
    this.policy = client.hub.policy;
  }

  /** Programs change the server's `allowedCommands` while it runs, so that list is read each time. */
  allowsCommand(verb: string, mainVerb: string): boolean {
    const { allowedCommands } = this.client.options;
    if (allowedCommands && !isNamedIn(new Set(allowedCommands.map(commandName)), verb)) return false;
    return this.policy.allowsCommand(verb, mainVerb);
  }

  /** Comes before `checkPassword`. Only an edge ever refuses a name. */
  checkName(username: string, onOutcome: OnOutcome): void {
    const attempt = this.begin('name', username, onOutcome);
    if (this.client.settings.authenticate || this.anonymousAccount(username)) attempt.acceptName();
    else attempt.whenAllowed(() => this.edge.checkName(attempt));
  }

  checkPassword(username: string, password: string, onOutcome: OnOutcome): void {
    const { connection, settings } = this.client;
    const attempt = this.begin('credentials', username, onOutcome);
    const anonymous = this.anonymousAccount(username);
    const ask = (): unknown => settings.authenticate?.({ username, password, connection });
    if (anonymous) void this.askHook(attempt, 'anonymous', () => anonymous, 'anonymous', '');
    else if (settings.authenticate)
      attempt.whenAllowed(() => void this.askHook(attempt, username, ask, 'authenticate', password));
    else attempt.whenAllowed(() => this.edge.checkPassword(attempt, password));
  }

  /** For credentials other than a password. `ask` calls the hook of that name. */
  checkWith(hookName: string, username: string, ask: () => unknown, onOutcome: OnOutcome): void {
    const attempt = this.begin('credentials', username, onOutcome);
    attempt.whenAllowed(() => void this.askHook(attempt, username, ask, hookName, ''));
  }

  logIn(grant: Grant): Login {
    const login = (this.login = new Login(this.client, grant, this.edge));
    this.client.hub.loginsByName.add(grant.username, 1);
    this.policy = login.policy;
    return login;
  }

  logOut(): void {
    const { login, client } = this;
    if (!login) return;
    login.close();
    if (!this.hasLeft) client.hub.loginsByName.add(login.username, -1);
    client.shown.username = client.shown.fs = client.shown.root = client.shown.cwd = null;
    this.login = client.account = undefined;
    this.policy = client.hub.policy;
  }

  /** The connection has closed. The login itself stays, so that a request which is still running goes by its rules. */
  leave(): void {
    this.attempt?.abandon('hung-up');
    if (this.login && !this.hasLeft) this.client.hub.loginsByName.add(this.login.username, -1);
    this.hasLeft = true;
  }

  private begin(checks: 'name' | 'credentials', username: string, onOutcome: OnOutcome): LoginAttempt {
    return (this.attempt = new LoginAttempt(this, checks, username, onOutcome));
  }

  private anonymousAccount(username: string): Account | undefined {
    const { anonymous } = this.client.settings;
    if (typeof anonymous !== 'object' || !ANONYMOUS_NAMES.test(username)) return undefined;
    return { permissions: 'read-only', ...anonymous };
  }

  /** `ask` gives an account or a falsy value, or a promise of either. */
  private async askHook(
    attempt: LoginAttempt,
    username: string,
    ask: () => unknown,
    hookName: string,
    secret: string,
  ): Promise<void> {
    try {
      const given = await ask();
      const account = given ? checkRootedAccount(given, `the account of ${username}`) : undefined;
      if (account) attempt.admit({ username, account, given: given as Account, by: 'option' });
      else attempt.refuse();
    } catch (error) {
      attempt.fail(error, hookName, secret);
    }
  }
}
