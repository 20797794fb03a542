import nodeFs from 'node:fs';
import type { Turn } from '../access/login-throttle';
import type { Account } from '../api/account';
import type { FtpFileSystem } from '../api/file-system';
import { LogLevel } from '../api/options';
import { Pacer } from '../data/pacer';
import { networkKey } from '../protocol/addresses';
import { resolvePath } from '../protocol/paths';
import { reply, type Reply } from '../protocol/reply';
import { isRealDisk } from '../settings/account';
import { deferred, type Deferred } from '../support/waiting';
import { callPathHook } from './login-events';
import type { Session } from './session';

const SLOW_CHECK_MS = 3000;
const NEED_PASSWORD = reply(331, 'User name okay, need password.');
const LOGGED_IN = reply(230, 'User logged in, proceed.');
const NOT_LOGGED_IN = reply(530, 'Not logged in.');

/**
 * One USER or PASS, from its turn at the throttle to its reply. Only the first answer counts. It takes effect at once,
 * not in a later tick, because programs assign `root` or close the socket on the line after they answer.
 */
export class LoginAttempt {
  private state: 'open' | 'admitting' | 'over' = 'open';
  private turn?: Turn;
  private timer?: NodeJS.Timeout;
  private waiter?: Deferred<undefined>;
  private readonly stopWatching: () => void;

  constructor(
    readonly session: Session,
    private readonly verb: 'USER' | 'PASS',
    readonly username: string,
  ) {
    this.stopWatching = session.watchReplies((code) => {
      if (code) this.onOtherReply(code);
    });
  }

  /** Absent once the reply has been sent. */
  get pending(): Promise<undefined> | undefined {
    return this.state === 'over' ? undefined : (this.waiter ??= deferred()).promise;
  }

  whenAllowed(check: () => void): void {
    this.turn = this.session.shared.throttle.enter(networkKey(this.session.remoteAddress));
    const begin = (): void => {
      if (this.state !== 'open') return;
      check();
      this.watchForSilence();
    };
    if (this.turn.granted) void this.turn.granted.then(begin);
    else begin();
  }

  acceptName(): void {
    if (this.state !== 'open') return;
    this.session.parameters.pendingUser = this.username;
    this.end(NEED_PASSWORD);
  }

  refuse(): void {
    if (this.state !== 'open') return;
    if (this.verb === 'PASS') this.session.visible.username = null;
    this.recordFailure();
    this.end(NOT_LOGGED_IN);
  }

  /** For application code that failed while it had the password, which its error may repeat. */
  fail(error: unknown, what: string, password: string): void {
    this.session.report(error, `${what} failed`, LogLevel.ERROR, password);
    this.refuse();
  }

  /** `getInitialCwd` and `getRoot` supply what the account leaves open. */
  admit(username: string, account: Account, isLegacy: boolean): void {
    if (this.state !== 'open') return;
    const { connection } = this.session;
    this.state = 'admitting';
    this.turn?.finish(false);
    connection.username = username;
    connection.fs = (account.fs ?? nodeFs) as FtpFileSystem;
    this.findPath('getInitialCwd', account.cwd, (cwd) => {
      connection.cwd = resolvePath('/', typeof cwd === 'string' ? cwd : '');
      this.findPath('getRoot', account.root, (root) => {
        if (typeof root !== 'string') throw new TypeError('it gave no path');
        connection.root = root;
        this.establish(username, account, isLegacy);
      });
    });
  }

  /** Some programs answer an unknown name with silence, which must not hold up the others at that address. */
  private watchForSilence(): void {
    if (this.state === 'open') this.timer = setTimeout(() => this.turn?.stepAside(), SLOW_CHECK_MS);
  }

  private findPath(hook: 'getInitialCwd' | 'getRoot', known: string | undefined, use: (path: unknown) => void): void {
    const onFailure = (error: unknown): void => {
      this.session.report(error, `${hook} failed`);
      this.end(reply(421, 'Service not available, closing control connection.'));
    };
    const onPath = (path: unknown): void => {
      try {
        if (this.state === 'admitting') use(path);
      } catch (error) {
        onFailure(error);
      }
    };
    if (known === undefined) callPathHook(this.session.connection, hook, onPath, onFailure);
    else onPath(known);
  }

  private establish(username: string, account: Account, isLegacy: boolean): void {
    const { session } = this;
    const { connection, shared } = session;
    if (shared.loginsByName.get(username) >= (account.maxConnections ?? Infinity)) {
      session.log(LogLevel.WARN, `Refused ${username}, by the account's maxConnections`);
      this.end(reply(421, 'Too many connections for this user.'));
      return;
    }
    const policy = shared.policy.withAccount(account);
    const pacer = policy.maxBytesPerSecond < Infinity ? new Pacer(policy.maxBytesPerSecond) : undefined;
    session.login = { username, policy, pacer, isLegacy };
    shared.loginsByName.add(username, 1);

    const onFailure = (error: unknown): void => {
      session.report(error, 'A listener of ftp:login failed');
      session.resetLogin();
      this.end(reply(451, 'Local error in processing.'));
    };
    try {
      const listening = session.announce('ftp:login', { connection, username });
      if (listening) listening.then(() => this.welcome(username), onFailure);
      else this.welcome(username);
    } catch (error) {
      onFailure(error);
    }
  }

  private welcome(username: string): void {
    const { session } = this;
    const { fs } = session.connection;
    session.shared.stats.logins++;
    session.log(LogLevel.INFO, `Logged in as ${username}`);
    if (
      session.settings.atomicUploads &&
      !isRealDisk(fs) &&
      !fs.ftpFeatures?.atomicWrites &&
      !fs.ftpFeatures?.temporaryNames
    ) {
      session.log(LogLevel.WARN, 'atomicUploads has no effect on a file system without ftpFeatures.temporaryNames');
    }
    this.end(LOGGED_IN);
  }

  /** The program has replied by itself, or the connection has closed. */
  private onOtherReply(code: number): void {
    if (this.state === 'open') {
      // Hanging up counts as failing, or a guesser could leave whenever the answer was slow to come.
      if (code === 421) this.turn?.finish(true);
      else if (code === 331 && this.verb === 'USER') this.session.parameters.pendingUser = this.username;
      else this.recordFailure();
    }
    if (this.state === 'open' || code >= 400) this.end();
  }

  private recordFailure(): void {
    const { session, username } = this;
    this.turn?.finish(true);
    session.shared.stats.failedLogins++;
    session.log(LogLevel.WARN, `Login failed for ${username}`);
    session.guard('A listener of ftp:login-failed', () =>
      session.announce('ftp:login-failed', { connection: session.connection, username }),
    );
  }

  private end(answer?: Reply): void {
    if (this.state === 'over') return;
    this.state = 'over';
    this.stopWatching();
    clearTimeout(this.timer);
    this.turn?.finish(false);
    if (answer) this.session.conclude(answer);
    this.waiter?.resolve(undefined);
  }
}
