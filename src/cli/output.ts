import { LogLevel, type FtpConnection, type FtpServer, type TransferEvent } from '../index';
import { OWN_LOG_METHOD } from '../support/log-method';
import { escapeForLog } from '../support/text';
import { LOG_LEVEL_NAMES, type Flags } from './flags';
import { inCommandWords } from './wording';

type Level = (typeof LOG_LEVEL_NAMES)[number];
type Fields = Record<string, unknown>;

/** The library's lines about these do not name the user. */
const CHANGES: unknown[] = ['delete', 'rename', 'mkdir', 'rmdir'];

/** The command's log, as readable lines or as one JSON object for each. */
export class Output {
  private readonly level: number;
  private readonly isJson: boolean;
  private readonly loginCauses = new WeakMap<FtpConnection, string>();

  constructor(flags: Flags) {
    const name = flags.choice('log-level', [...LOG_LEVEL_NAMES, 'silent']) ?? 'info';
    this.level = LOG_LEVEL_NAMES.findIndex((candidate) => candidate === name);
    this.isJson = flags.choice('log-format', ['text', 'json']) === 'json';
    // A reader that has gone, as after `ftpd | head`, is no reason to drop the clients.
    process.stdout.on('error', () => undefined);
  }

  log(level: Level, message: string, fields: Fields = {}): void {
    if (!this.shows(level)) return;
    const time = new Date().toISOString();
    if (this.isJson) console.log(JSON.stringify({ time, level, message, ...fields }));
    else console.log(`${time} ${level.padEnd(5)} ${escapeForLog(message)}`);
  }

  /** Printed at every level, since it may hold the only copy of the password. */
  banner(lines: string[], fields: Fields): void {
    const record = { time: new Date().toISOString(), level: 'info', message: lines[0], event: 'listening', ...fields };
    console.log(this.isJson ? JSON.stringify(record) : lines.join('\n'));
  }

  /** The cause is logged with the library's line about this connection's failed login. */
  explainFailedLogin(connection: FtpConnection, cause: string): void {
    this.loginCauses.set(connection, cause);
  }

  follow(server: FtpServer): void {
    server._logIf = (level, original, connection, given) => {
      const { user, ...fields }: Fields = { ...given };
      // The lines of the dialogue and of changes to files hold nothing but a client's own words.
      const message = level > LogLevel.INFO || CHANGES.includes(fields.event) ? original : inCommandWords(original);
      for (const name of ['cause', 'reason'])
        if (typeof fields[name] === 'string') fields[name] = inCommandWords(fields[name]);
      // The library's lines about these say less than the ones below.
      const isRetold = fields.event === 'login' || fields.event === 'upload' || fields.event === 'download';
      const name = isRetold ? 'debug' : (LOG_LEVEL_NAMES[level as number] ?? 'trace');
      if (!this.shows(name)) return;
      if (!connection) this.log(name, message, fields);
      else if (fields.event === 'login-failed') this.logFailedLogin(connection, message, { username: user, ...fields });
      else
        this.logAbout(
          connection,
          name,
          message,
          isRetold ? {} : { ...(user !== undefined && { username: user }), ...fields },
        );
    };
    // Without these two, the library would build every line, whatever its level.
    Object.assign(server, { debugging: this.level });
    Object.defineProperty(server, OWN_LOG_METHOD, { value: Reflect.get(server, '_logIf') });
    server.on('ftp:login', ({ connection, username }) => {
      this.logAbout(connection, 'info', `${username} logged in`, { event: 'login', username });
    });
    server.on('ftp:upload', (upload) => this.logTransfer('upload', upload));
    server.on('ftp:download', (download) => this.logTransfer('download', download));
  }

  private shows(level: Level): boolean {
    return LOG_LEVEL_NAMES.indexOf(level) <= this.level;
  }

  private logAbout(connection: FtpConnection, level: Level, message: string, fields: Fields): void {
    const { remoteAddress: address, protocol, username, id } = connection;
    const who = CHANGES.includes(fields.event) ? `${username}: ` : '';
    this.log(level, `<${address}> ${who}${message}`, {
      connection: id,
      address,
      protocol,
      username: username || undefined,
      ...fields,
    });
  }

  /** In text the cause has a line of its own, since programs that ban addresses match the first line to its end. */
  private logFailedLogin(connection: FtpConnection, message: string, fields: Fields): void {
    const cause = this.loginCauses.get(connection);
    this.loginCauses.delete(connection);
    this.logAbout(connection, 'warn', message, { ...fields, cause });
    if (cause && !this.isJson) this.logAbout(connection, 'info', cause, {});
  }

  private logTransfer(event: 'upload' | 'download', transfer: TransferEvent & { confirmed?: boolean }): void {
    const { connection, path, bytes, duration, confirmed } = transfer;
    const details = [formatSize(bytes), `${formatSize((bytes * 1000) / Math.max(duration, 1))}/s`];
    if (confirmed === false) details.push('unconfirmed');
    const message = `${connection.username} ${event}ed ${path} (${details.join(', ')})`;
    this.logAbout(connection, 'info', message, { event, path, bytes, duration, confirmed });
  }
}

function formatSize(bytes: number): string {
  const units = ['B', 'kB', 'MB', 'GB', 'TB'];
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), units.length - 1);
  return `${(bytes / 1000 ** power).toFixed(power > 0 ? 1 : 0)} ${units[power] ?? ''}`;
}
