import { LogLevel } from '../api/options';
import { RefusalError } from '../api/refusal';
import { LoginAttempt, type LoginOutcome, type OnOutcome } from '../core/login/attempt';
import type { Identity } from '../core/login/identity';
import { ignore } from '../support/errors';
import { hasControlCharacter } from '../support/text';
import type { CommandRules } from './command-rules';
import type { ClientKey } from './ssh/client-key';
import type { Doorkeeper } from './ssh/logins';

const MOST_NAME_LENGTH = 1024;

/** Puts an SSH client's passwords and keys to the application, through the core's login. */
export class Credentials implements Doorkeeper {
  /** The hook's answer to a probe, kept for the signed request that follows, so that it is asked once for each key. */
  private approved?: { username: string; key: ClientKey; account: unknown };
  /** Who has offered a key in vain, as long as that is all that the log has to tell. */
  private unlucky?: string;
  private onOutcome: OnOutcome = ignore;

  constructor(
    private readonly identity: Identity,
    private readonly rules: CommandRules,
    /** Hears how each login ends, before the client does. */
    private readonly onDecided: (outcome: LoginOutcome) => void,
  ) {}

  get takesKeys(): boolean {
    return this.identity.client.settings.authenticateKey !== undefined;
  }

  /** Without `authenticate`, passwords go to the login events. */
  get takesPasswords(): boolean {
    const { settings, connection } = this.identity.client;
    const isHeard = connection.listenerCount('command:pass') > 0;
    return !this.takesKeys || isHeard || settings.authenticate !== undefined || Boolean(settings.anonymous);
  }

  async logInWithPassword(username: string, password: string): Promise<boolean> {
    const { identity } = this;
    const obstacle = this.rules.findReplaced(['USER', 'PASS']);
    if (obstacle) identity.client.log(LogLevel.WARN, `Refused a password over SFTP, ${obstacle}`);
    if (obstacle !== undefined || !isPlausible(username)) return this.refuse(username);
    identity.client.secret = password;
    try {
      const named = await this.outcomeOf((done) => identity.checkName(username, done));
      if (named !== 'name-accepted') return named === 'logged-in';
      return (await this.outcomeOf((done) => identity.checkPassword(username, password, done))) === 'logged-in';
    } finally {
      identity.client.secret = '';
    }
  }

  /** An agent offers each key that it has, so an unknown one is no failed login, and does not slow the address down. */
  async wouldTakeKey(username: string, key: ClientKey): Promise<boolean> {
    const { client } = this.identity;
    const shown = key.describe((option) => {
      const message = `The key of ${username} is listed with ${option}, which this server cannot enforce, so it does not match`;
      client.log(LogLevel.WARN, message);
    });
    let account: unknown;
    try {
      const request = { username, key: shown, connection: client.connection };
      if (isPlausible(username)) account = await client.settings.authenticateKey?.(request);
    } catch (error) {
      if (!(error instanceof RefusalError)) client.report(error, 'authenticateKey failed');
    }
    this.approved = account ? { username, key, account } : undefined;
    this.unlucky = username;
    if (!account) client.log(LogLevel.INFO, `The key ${shown.fingerprint} is not accepted for ${username}`);
    return this.approved !== undefined;
  }

  async logInWithKey(username: string, key: ClientKey): Promise<boolean> {
    const wasProbed = this.approved?.username === username && this.approved.key.equals(key);
    if (!wasProbed && !(await this.wouldTakeKey(username, key))) return false;
    const { account } = this.approved ?? {};
    const check = (done: OnOutcome): void => this.identity.checkWith('authenticateKey', username, () => account, done);
    return (await this.outcomeOf(check)) === 'logged-in';
  }

  /** A program that was written for FTP has answered the login with a reply of its own. */
  refuseFromOutside(): void {
    if (!this.identity.attempt) return;
    this.identity.attempt.abandon('refused');
    this.identity.attempt = undefined;
    this.onOutcome('refused');
  }

  /** The client has gone. Its keys count as one failure. */
  leave(): void {
    if (this.unlucky !== undefined) this.refuse(this.unlucky);
    this.identity.leave();
  }

  private refuse(username: string): false {
    this.unlucky = undefined;
    new LoginAttempt(this.identity, 'credentials', username.slice(0, MOST_NAME_LENGTH), ignore).refuse();
    return false;
  }

  /** Never settles if the client has gone. */
  private outcomeOf(check: (done: OnOutcome) => void): Promise<LoginOutcome> {
    this.unlucky = undefined;
    return new Promise((resolve) => {
      if (!this.identity.client.shown.socket?.writable) return;
      this.onOutcome = (outcome) => {
        this.onDecided(outcome);
        resolve(outcome);
      };
      check(this.onOutcome);
    });
  }
}

/** Programs build paths and queries from names, and FTP could never bring them one like these. */
function isPlausible(username: string): boolean {
  return username !== '' && username.length <= MOST_NAME_LENGTH && !hasControlCharacter(username);
}
