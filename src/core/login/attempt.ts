import nodeFs from 'node:fs';
import type { FtpFileSystem } from '../../api/file-system';
import { LogLevel } from '../../api/options';
import { RefusalError } from '../../api/refusal';
import type { Account } from '../../api/server';
import { clearTimeout, setTimeout } from '../../support/clock';
import { resolvePath } from '../client-paths';
import { withOwnRoot } from '../folder-tree';
import { networkKey } from '../network/addresses';
import { allowsAddress } from '../settings/allowed-addresses';
import { checkFileSystem } from '../settings/rules';
import type { Client } from '../client';
import type { Login, Grant } from './login';
import { prepareRoots } from './root';
import type { Turn, Verdict } from './throttle';

const SLOW_CHECK_MS = 3000;

export type LoginOutcome =
  | 'name-accepted'
  | 'logged-in'
  | 'refused'
  /** The account has reached its `maxConnections`. */
  | 'too-many'
  /** The account's root could not be found or made. */
  | 'unavailable'
  /** A listener of `ftp:login` has failed. */
  | 'failed';

/** Called once, unless the attempt is abandoned. `message` is the application's own wording of a refusal. */
export type OnOutcome = (outcome: LoginOutcome, message?: string) => void;

/** The client that an attempt is for. */
export interface Candidate {
  readonly client: Client;
  /** Cleared just before an attempt's outcome is told. */
  attempt?: LoginAttempt;
  logIn(grant: Grant): Login;
  logOut(): void;
}

/** Supplies the root or the first folder that an account leaves open. Calls one of the two callbacks, once. */
export type PathFinder = (
  which: 'cwd' | 'root',
  onPath: (path: unknown) => void,
  onFailure: (error: unknown) => void,
) => void;

const AT_TOP: PathFinder = (_which, onPath) => onPath('/');

/**
 * One check of a name or of credentials, from its turn at the throttle to its outcome. Only the first answer counts. It
 * takes effect at once, not in a later tick, because programs assign `root` or close the socket on the line after they answer.
 */
export class LoginAttempt {
  readonly client: Client;
  private state: 'open' | 'admitting' | 'over' = 'open';
  private turn?: Turn;
  private timer?: NodeJS.Timeout;

  constructor(
    private readonly candidate: Candidate,
    private readonly checks: 'name' | 'credentials',
    readonly username: string,
    private readonly onOutcome: OnOutcome,
  ) {
    this.client = candidate.client;
  }

  /** Whether the application has yet to answer. */
  get isOpen(): boolean {
    return this.state === 'open';
  }

  private isOver(): boolean {
    return this.state === 'over';
  }

  whenAllowed(check: () => void): void {
    const { hub, remoteAddress } = this.client;
    const turn = (this.turn = hub.throttle.enter(networkKey(remoteAddress), this.username));
    if (turn.granted) void turn.granted.promise.then(() => this.isOpen && this.begin(turn, check));
    else this.begin(turn, check);
  }

  acceptName(): void {
    if (this.isOpen) this.end('name-accepted');
  }

  refuse(message?: string): void {
    if (!this.isOpen) return;
    if (this.checks === 'credentials') this.client.shown.username = null;
    this.recordFailure();
    this.end('refused', message);
  }

  /** Refuses the login because the application threw. The password is masked, since the error may repeat it. */
  fail(error: unknown, what: string, password: string): void {
    if (!(error instanceof RefusalError)) this.client.report(error, `${what} failed`, LogLevel.ERROR, password);
    this.refuse(error instanceof RefusalError ? error.message : undefined);
  }

  /** Throws, and stays open, if the account's file system is unusable. */
  admit(grant: Grant, findPath = AT_TOP): void {
    if (!this.isOpen) return;
    const account = withOwnRoot(grant.account);
    const { connection, remoteAddress } = this.client;
    if (account.fs) checkFileSystem(account.fs);
    if (!allowsAddress(account, remoteAddress)) {
      this.client.log(
        LogLevel.WARN,
        `Refused ${grant.username} from ${remoteAddress}, by the account's allowedAddresses`,
      );
      this.refuse();
      return;
    }
    this.state = 'admitting';
    this.leaveLine('passed');
    this.client.account = grant.given;
    if (grant.given) this.client.hub.misspellings.check(grant.given, grant.username);
    connection.username = grant.username;
    connection.fs = (account.fs ?? nodeFs) as FtpFileSystem;
    this.usePath('cwd', account, findPath, (cwd) => {
      connection.cwd = resolvePath('/', typeof cwd === 'string' ? cwd : '');
      this.usePath('root', account, findPath, (root) => {
        if (typeof root !== 'string') throw new TypeError('it gave no path');
        connection.root = root;
        this.establish(grant);
      });
    });
  }

  /**
   * Ends the attempt without an outcome, when the program has answered the client by itself or the client has gone.
   * Hanging up counts as a failure. Otherwise a guesser could avoid the throttle by leaving whenever the answer was
   * slow.
   */
  abandon(how: 'name-accepted' | 'refused' | 'hung-up'): void {
    if (this.isOpen && how === 'refused') this.recordFailure();
    if (this.isOpen && how === 'hung-up') this.leaveLine('failed');
    this.end();
  }

  private begin(turn: Turn, check: () => void): void {
    check();
    // Some programs never answer an unknown name, and that must not hold up other logins from the same address.
    if (this.isOpen) this.timer = setTimeout(() => this.client.hub.throttle.stepAside(turn), SLOW_CHECK_MS);
  }

  private usePath(which: 'cwd' | 'root', account: Account, findPath: PathFinder, use: (path: unknown) => void): void {
    const onFailure = (error: unknown): void => {
      this.client.report(error, `${which === 'cwd' ? 'getInitialCwd' : 'getRoot'} failed`);
      this.end('unavailable');
    };
    const onPath = (path: unknown): void => {
      try {
        if (this.state === 'admitting') use(path);
      } catch (error) {
        onFailure(error);
      }
    };
    if (account[which] === undefined) findPath(which, onPath, onFailure);
    else onPath(account[which]);
  }

  private establish(grant: Grant): void {
    const { client } = this;
    const { username, account } = grant;
    if (client.hub.loginsByName.get(username) >= (account.maxConnections ?? Infinity)) {
      client.log(LogLevel.WARN, `Refused ${username}, by the account's maxConnections`);
      this.end('too-many');
      return;
    }
    void this.complete(grant);
  }

  /** Prepares the root and emits `ftp:login`, synchronously where it can. If a step fails, the client is logged out again. */
  private async complete(grant: Grant): Promise<void> {
    const { client } = this;
    const { username, account } = grant;
    let hasRoot = false;
    try {
      const creating = prepareRoots(this.candidate.logIn(grant).gate);
      if (creating) await creating;
      if (this.isOver()) return;
      hasRoot = true;
      const announcing = client.announce('ftp:login', { connection: client.connection, username });
      if (announcing) await announcing;
    } catch (error) {
      client.report(
        error,
        hasRoot
          ? 'A listener of ftp:login failed'
          : account.virtualFolders
            ? 'Preparing the virtual folders failed'
            : 'Creating the root failed',
      );
      this.candidate.logOut();
      this.end(hasRoot ? 'failed' : 'unavailable');
      return;
    }
    if (this.isOver()) return;
    client.hub.stats.logins++;
    client.loginName = username;
    client.log(LogLevel.INFO, `Logged in as ${username}`, { event: 'login', user: username });
    this.end('logged-in');
  }

  private leaveLine(verdict: Verdict): void {
    if (this.turn) this.client.hub.throttle.finish(this.turn, verdict);
  }

  private recordFailure(): void {
    const { client, username } = this;
    client.hub.stats.failedLogins++;
    client.log(LogLevel.WARN, `Login failed for ${username}`, { event: 'login-failed', user: username });
    this.leaveLine('failed');
    client.guard('A listener of ftp:login-failed', () =>
      client.announce('ftp:login-failed', { connection: client.connection, username }),
    );
  }

  private end(outcome?: LoginOutcome, message?: string): void {
    if (this.isOver()) return;
    this.state = 'over';
    if (this.timer) clearTimeout(this.timer);
    this.leaveLine('undecided');
    if (!outcome) return;
    this.candidate.attempt = undefined;
    this.onOutcome(outcome, message);
  }
}
