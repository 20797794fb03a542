import { LogLevel } from '../api/options';
import type { LogFields } from '../api/payloads';
import type { Account, FtpConnection, FtpServerEvents, FtpServerOptions } from '../api/server';
import { now } from '../support/clock';
import { isThenable, toError } from '../support/errors';
import { announce } from './application';
import { Activity, closingLine } from './closing-line';
import type { Hub } from './hub';
import { isLogged, log, mask } from './log';
import type { Settings } from './settings/settings';

/** The properties of the public connection that are null while there is nothing to show. */
type Clearable = {
  [Name in 'socket' | 'dataSocket' | 'pasv' | 'username' | 'fs' | 'root' | 'cwd']: FtpConnection[Name] | null;
};

export interface Disconnectable {
  /** Starts nothing new, gives what is running `graceMs`, then closes. A later call can only bring the end forward. */
  disconnect(reason: string, graceMs: number): void;
}

/** One client in any protocol, as the application hears of it: its log lines, its events and its errors. */
export class Client {
  /** A password that is being handled just now, and that an error might repeat. */
  secret = '';
  /** What the application has logged the client in to. */
  account?: Account;
  conversation?: Disconnectable;
  readonly settings: Settings;
  /** The name of the latest login. It stays after a logout. */
  loginName?: string;
  private isAnnounced = false;
  /** A whole number, which takes no memory beyond its field. */
  private readonly startedAt = Math.round(now());
  /** These two are made on first use, so that an idle connection does without them. */
  private ownId?: string;
  private ownActivity?: Activity;

  constructor(
    readonly hub: Hub,
    /** What programs may assign lives here, and is read from here each time. */
    readonly connection: FtpConnection,
    readonly remoteAddress: string,
  ) {
    this.settings = hub.settings;
  }

  get id(): string {
    return (this.ownId ??= this.hub.nextConnectionId());
  }

  /** Milliseconds since the client connected. */
  get age(): number {
    return Math.round(now()) - this.startedAt;
  }

  get activity(): Activity {
    return (this.ownActivity ??= new Activity());
  }

  /** The options that programs may change while the server runs. */
  get options(): FtpServerOptions {
    return this.connection.server.options;
  }

  /** The connection, typed so that those properties can be set to null. */
  get shown(): Clearable {
    return this.connection;
  }

  /** Returns false if a listener has failed, and so may not have set up what guards the connection. */
  announceArrival(): boolean {
    this.isAnnounced = true;
    try {
      this.hub.server.emit('client:connected', this.connection);
      return true;
    } catch (error) {
      this.report(error, 'A listener of client:connected failed');
      return false;
    }
  }

  announceDeparture(hadError: boolean): void {
    if (!this.isAnnounced) return;
    const { connection } = this;
    this.log(LogLevel.DEBUG, 'Client connection closed');
    this.guard('A listener of close', () => connection.emit('close', hadError));
    this.guard('A listener of ftp:disconnect', () => this.hub.server.emit('ftp:disconnect', { connection }));
  }

  /** Throws or rejects if a listener does so at once. */
  announce<Name extends keyof FtpServerEvents>(
    event: Name,
    payload: FtpServerEvents[Name][0] & object,
  ): Promise<void> | undefined {
    return announce(this.hub.server, event, payload);
  }

  logs(level: LogLevel): boolean {
    return isLogged(this.connection.server, level);
  }

  /** Limits the repeats of warnings, and of whatever is logged before a login. A record that names a user always stays. */
  log(level: LogLevel, message: string, fields?: LogFields): void {
    if (!this.logs(level)) return;
    const isLimited = level === LogLevel.WARN || (level === LogLevel.INFO && this.loginName === undefined);
    if (isLimited && fields?.user === undefined && !this.hub.mayRepeat(this.remoteAddress, message)) return;
    log(this.connection.server, level, message, this.connection, fields);
  }

  /** Says why the connection is ending. The first reason counts. */
  noteEnd(reason: string): void {
    if (this.logs(LogLevel.INFO)) this.activity.reason ??= reason;
  }

  noteRefusal(command: string, reply: string): void {
    this.activity.refused = mask(`${command}, with ${reply}`, this.secret);
  }

  /** Health checks and scanners never log in, so their line is at DEBUG. */
  logClosingLine(): void {
    const { loginName, connection } = this;
    const level = loginName === undefined ? LogLevel.DEBUG : LogLevel.INFO;
    if (!this.logs(level)) return;
    // A program may have assigned any value as the id.
    const id: unknown = connection.id;
    const shownId = typeof id === 'string' || typeof id === 'number' ? String(id) : this.id;
    this.log(level, ...closingLine(shownId, loginName, this.age, this.activity));
  }

  /** Logs, counts and emits an error that concerns this client. */
  report(thrown: unknown, context: string, level = LogLevel.ERROR, secret = this.secret): void {
    const error = toError(thrown);
    this.log(level, `${context}: ${mask(error.message.trimEnd(), secret)}`);
    this.emitError(error);
  }

  /** Counts and emits an error that has its log line already. */
  emitError(error: Error): void {
    this.hub.stats.errors++;
    try {
      this.hub.server.emit('ftp:error', { connection: this.connection, error });
    } catch (listenerError) {
      this.log(LogLevel.ERROR, `A listener of ftp:error failed: ${toError(listenerError).message}`);
    }
  }

  /** Runs application code where there is no request left to fail. */
  guard(what: string, action: () => unknown): void {
    try {
      const result = action();
      if (isThenable(result)) result.then(undefined, (error: unknown) => this.report(error, `${what} failed`));
    } catch (error) {
      this.report(error, `${what} failed`);
    }
  }
}
