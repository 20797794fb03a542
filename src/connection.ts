import { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import type { LogLevel } from './api/options';
import type { FtpConnection, FtpServer } from './api/server';
import { Client, type Arrival, type ClientHost } from './client';
import { builtInMethods } from './commands/overrides';
import { BUILT_IN_COMMANDS } from './commands/table';
import { routeRejection } from './session/application';

const CLIENT = Symbol('client');

/** The object that applications see, with nodeftpd's underscore methods as a thin edge over the core. */
export class Connection extends EventEmitter {
  server: FtpServer;
  socket: Socket | null;
  remoteAddress: string;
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
  declare private readonly [CLIENT]: Client;

  private constructor(host: ClientHost, arrival: Arrival) {
    super({ captureRejections: true });
    this.server = host.shared.server;
    this.socket = arrival.socket;
    this.remoteAddress = arrival.remoteAddress;
    // The public type hides the nulls above, as @types/ftpd does.
    const client = new Client(this as unknown as FtpConnection, host, arrival);
    // Not enumerable, so that a program that logs its connections does not print the core.
    Object.defineProperty(this, CLIENT, { value: client });
  }

  static open(host: ClientHost, arrival: Arrival): Client {
    return new this(host, arrival)[CLIENT];
  }

  static {
    for (const command of BUILT_IN_COMMANDS) {
      const method = function (this: Connection, argument: unknown): Connection {
        this[CLIENT].dispatcher.invoke(command, typeof argument === 'string' ? argument : '');
        return this;
      };
      const name = `_command_${command.verb}` as const;
      builtInMethods.set(command.verb, { name, method });
      Object.assign(this.prototype, { [name]: method });
    }
  }

  respond(line: string, callback?: (error?: Error | null) => void): void {
    const { session } = this[CLIENT];
    session.write(line, callback && ((error) => session.guard('A callback of respond()', () => callback(error))));
  }

  _logIf(level: LogLevel, message: string): void {
    this[CLIENT].session.log(level, message);
  }

  /** The core cleans up by itself. This only does something when a program calls it to end the connection. */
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
    if (!routeRejection(error, args)) this[CLIENT].session.report(error, `A listener of ${String(event)} failed`);
  }
}
