import { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import type { LogLevel } from '../api/options';
import type { Account, FtpConnection, FtpServer, Protocol } from '../api/server';
import { routeRejection } from './application';
import type { Arrival } from './front-end';
import type { Hub } from './hub';
import { log } from './log';
import { checkAll, milliseconds } from './settings/checks';
import { Client } from './client';

const VISITOR = Symbol('client');

/** Turns an accessor into an ordinary property with the program's value. */
function keepOwn(connection: Connection, name: string, value: unknown): void {
  Object.defineProperty(connection, name, { value, writable: true, enumerable: true, configurable: true });
}

/** The object that applications see of one client, in any protocol. */
export class Connection extends EventEmitter {
  server: FtpServer;
  socket: Socket | null;
  remoteAddress: string;
  protocol: Protocol;
  dataSocket = null;
  pasv = null;
  username = null;
  fs = null;
  root = null;
  cwd = null;
  mode = 'ascii';
  secure = false;
  pbszReceived = false;
  hasQuit = false;
  declare private readonly [VISITOR]: Client;

  constructor(hub: Hub, { socket, remoteAddress, protocol }: Arrival) {
    super({ captureRejections: true });
    this.server = hub.server;
    this.socket = socket;
    this.remoteAddress = remoteAddress;
    this.protocol = protocol;
    // The public type hides the nulls above, as @types/ftpd does.
    const client = new Client(hub, this as unknown as FtpConnection, remoteAddress);
    // Not enumerable, so that a program that logs its connections does not print the core.
    Object.defineProperty(this, VISITOR, { value: client });
  }

  static clientOf(connection: Connection): Client {
    return connection[VISITOR];
  }

  get id(): string {
    return this[VISITOR].id;
  }

  set id(value: unknown) {
    keepOwn(this, 'id', value);
  }

  get account(): Account | undefined {
    return this[VISITOR].account;
  }

  /** Programs kept an `account` of their own here before the server did, and theirs stays. */
  set account(value: unknown) {
    keepOwn(this, 'account', value);
  }

  disconnect(reason?: unknown, options?: object): void {
    const { graceMs = 0 } = checkAll({ graceMs: milliseconds }, options ?? {}, (name) => `'${name}' of disconnect()`);
    const client = this[VISITOR];
    const text = (typeof reason === 'string' && reason) || 'The server has closed the connection.';
    if (!this.socket) return;
    client.noteEnd(`the application closed it, saying "${text}"`);
    client.conversation?.disconnect(text, graceMs);
  }

  _logIf(level: LogLevel, message: string): void {
    log(this.server, level, message, this[VISITOR].connection);
  }

  /** The server cleans up by itself. This only does something when a program calls it to end the connection. */
  _onClose(hadError?: boolean): void {
    this._closeSocket(this.socket, hadError);
  }

  _closeSocket(socket: Socket | null, destroy?: boolean): void {
    if (!socket || socket.destroyed) return;
    if (destroy) socket.destroy();
    else if (this.server.options.destroySockets) socket.destroySoon();
    else if (socket.writable) socket.end();
  }

  override [EventEmitter.captureRejectionSymbol](error: Error, event: unknown, ...args: unknown[]): void {
    if (!routeRejection(error, args)) this[VISITOR].report(error, `A listener of ${String(event)} failed`);
  }
}
