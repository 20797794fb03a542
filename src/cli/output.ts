import type { FtpServer, Logger, TransferEvent } from '../index';
import { escapeForLog } from '../support/text';
import { LOG_LEVEL_NAMES, type Flags } from './flags';

type Level = (typeof LOG_LEVEL_NAMES)[number];
type Fields = Record<string, unknown>;

/** The command's log, as readable lines or as one JSON object for each. */
export class Output {
  private readonly level: number;
  private readonly isJson: boolean;

  constructor(flags: Flags) {
    const name = flags.choice('log-level', [...LOG_LEVEL_NAMES, 'silent']) ?? 'info';
    this.level = LOG_LEVEL_NAMES.findIndex((candidate) => candidate === name);
    this.isJson = flags.choice('log-format', ['text', 'json']) === 'json';
    // A reader that has gone, as after `ftpd | head`, is no reason to drop the clients.
    process.stdout.on('error', () => undefined);
  }

  log(level: Level, message: string, fields: Fields = {}): void {
    if (LOG_LEVEL_NAMES.indexOf(level) > this.level) return;
    const time = new Date().toISOString();
    if (this.isJson) console.log(JSON.stringify({ time, level, message, ...fields }));
    else console.log(`${time} ${level.padEnd(5)} ${escapeForLog(message)}`);
  }

  /** Printed at every level, since it may hold the only copy of the password. */
  banner(lines: string[], fields: Fields): void {
    const record = { time: new Date().toISOString(), level: 'info', message: lines[0], event: 'listening', ...fields };
    console.log(this.isJson ? JSON.stringify(record) : lines.join('\n'));
  }

  /** The library's own info lines say less than those of `follow`, so they count as debug here. */
  get forLibrary(): Logger {
    return {
      error: (message) => this.log('error', message),
      warn: (message) => this.log('warn', message),
      info: (message) => this.log('debug', message),
      debug: (message) => this.log('debug', message),
    };
  }

  follow(server: FtpServer): void {
    server.on('ftp:login', ({ connection: { remoteAddress: address }, username }) => {
      this.log('info', `<${address}> ${username} logged in`, { event: 'login', address, username });
    });
    server.on('ftp:upload', (transfer) => this.logTransfer('upload', transfer));
    server.on('ftp:download', (transfer) => this.logTransfer('download', transfer));
  }

  private logTransfer(event: 'upload' | 'download', { connection, path, bytes, duration }: TransferEvent): void {
    const { remoteAddress: address, username } = connection;
    const speed = formatSize((bytes * 1000) / Math.max(duration, 1));
    const message = `<${address}> ${username} ${event}ed ${path} (${formatSize(bytes)}, ${speed}/s)`;
    this.log('info', message, { event, address, username, path, bytes, duration });
  }
}

function formatSize(bytes: number): string {
  const units = ['B', 'kB', 'MB', 'GB', 'TB'];
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), units.length - 1);
  return `${(bytes / 1000 ** power).toFixed(power > 0 ? 1 : 0)} ${units[power] ?? ''}`;
}
