import { EventEmitter } from 'node:events';
import { createServer, type AddressInfo, type ListenOptions, type Server as NetServer } from 'node:net';
import type { TlsOptions } from 'node:tls';
import { LogLevel } from './api/options';
import type { ServerStats } from './api/payloads';
import type { FtpConnection, FtpServer, FtpServerConstructor, FtpServerOptions } from './api/server';
import { CONTROL_SOCKET_OPTIONS } from './net/sockets';
import { Reception } from './reception';
import { routeRejection } from './session/application';
import { log, OWN_LOG_METHOD, print } from './session/log';
import { ServerState } from './session/server-state';
import { checkAll, isObject, milliseconds, toNumber } from './settings/checks';
import { toSettings } from './settings/settings';
import { ignore, toError } from './support/errors';

// A symbol, not a #private field: programs reach these methods through Object.create(server).
const RECEPTION = Symbol('reception');
const DEFAULT_GRACE_MS = 30_000;

class Server extends EventEmitter implements FtpServer {
  declare host: string | undefined;
  declare options: FtpServerOptions;
  declare server: NetServer;
  declare debugging: LogLevel | -1;
  declare private readonly [RECEPTION]: Reception;

  constructor(first?: unknown, second?: unknown) {
    super({ captureRejections: true });
    setUp(this, first, second);
  }

  listen(...args: unknown[]): NetServer {
    return this.server.listen(...(args as Parameters<NetServer['listen']>));
  }

  close(callback?: (error?: Error) => void): NetServer {
    return this.server.close(callback);
  }

  async start(options: ListenOptions = {}): Promise<AddressInfo> {
    const { server } = this;
    if (!isObject(options)) throw new TypeError('start() takes an object such as { port, host }');
    if (this.options.tlsOptions) this.setTlsOptions(this.options.tlsOptions);
    const port = options.path === undefined ? (options.port ?? (this.options.implicitTls ? 990 : 21)) : undefined;
    server.listen({ ...options, port });
    const starting = EventEmitter.once(server, 'listening').then(() => server.address() as AddressInfo);
    this[RECEPTION].opening = starting.catch(ignore);
    return starting;
  }

  async shutdown(options: { graceMs?: number } = {}): Promise<void> {
    const { graceMs = DEFAULT_GRACE_MS } = checkAll({ graceMs: milliseconds }, options, (name) => `'${name}'`);
    const { opening } = this[RECEPTION];
    if (opening && !this.server.listening) await opening;
    const closed = new Promise((resolve) => (this.server.listening ? this.server.close(resolve) : resolve(undefined)));
    await this[RECEPTION].dismissAll(graceMs);
    await closed;
  }

  setTlsOptions(tlsOptions: TlsOptions): void {
    try {
      if (!isObject(tlsOptions)) throw new TypeError('they must be an object');
      const { key, cert, pfx, SNICallback, pskCallback } = tlsOptions;
      if (!((key && cert) ?? pfx ?? SNICallback ?? pskCallback)) throw new TypeError('they need a key and a cert');
      this[RECEPTION].shared.certificates.rebuild(tlsOptions);
    } catch (cause) {
      throw new Error(`The tlsOptions are unusable: ${toError(cause).message}`, { cause });
    }
    if (this.options.tlsOptions !== tlsOptions) this.options.tlsOptions = tlsOptions;
  }

  connections(): FtpConnection[] {
    return Array.from(this[RECEPTION].clients, (client) => client.session.connection);
  }

  stats(): ServerStats {
    return { ...this[RECEPTION].shared.stats };
  }

  _logIf(level: LogLevel, message: string, connection?: FtpConnection): void {
    if (level <= this.debugging) print(this[RECEPTION].shared.settings.logger, level, message, connection);
  }

  override [EventEmitter.captureRejectionSymbol](error: Error, event: unknown, ...args: unknown[]): void {
    if (routeRejection(error, args)) return;
    const [payload] = args as [{ connection?: unknown } | undefined];
    const connection = event === 'client:connected' ? payload : payload?.connection;
    const client = [...this[RECEPTION].clients].find(({ session }) => session.connection === connection);
    const context = `A listener of ${String(event)} failed`;
    if (client && event === 'client:connected') client.refuse(error);
    else if (client && event !== 'ftp:error') client.session.report(error, context);
    else log(this, LogLevel.ERROR, `${context}: ${toError(error).message}`);
  }
}

function setUp(server: Server, first: unknown, second: unknown): void {
  const [host, given] = second === undefined ? [undefined, first] : [first, second];
  if (!isObject(given)) throw new TypeError('FtpServer takes (options) or (host, options)');
  const options: FtpServerOptions = given;
  const settings = toSettings(options);
  const { getRoot, getInitialCwd, getUsernameFromUid, getGroupFromGid } = options;
  const level = toNumber(options.logLevel);
  const debugging = Number.isNaN(level) ? (settings.logger ? LogLevel.INFO : LogLevel.ERROR) : level;
  Object.assign(server, { host, options, debugging, getRoot, getInitialCwd, getUsernameFromUid, getGroupFromGid });

  const reception = new Reception(new ServerState(server, settings));
  Object.defineProperty(server, RECEPTION, { value: reception });
  if (settings.implicitTls && options.tlsOptions) Server.prototype.setTlsOptions.call(server, options.tlsOptions);

  const listener = createServer(CONTROL_SOCKET_OPTIONS, (socket) => reception.accept(socket));
  server.server = listener;
  listener.on('listening', () => {
    const address = listener.address();
    reception.shared.boundAddress = typeof address === 'object' && address ? address.address : '';
  });
  listener.on('close', () => server.emit('close'));
  listener.on('error', (error: NodeJS.ErrnoException) => {
    // Running out of descriptors fails one accept, not the server. A failed start() has its rejection.
    if (error.syscall === 'accept') log(server, LogLevel.ERROR, `Cannot accept a connection: ${error.message}`);
    const isHandled = error.syscall === 'accept' || listener.listenerCount('error') > 1;
    if (!isHandled || server.listenerCount('error') > 0) server.emit('error', error);
  });
}

/** The trap keeps `FtpServer.call(this, host, options)` working, for subclasses made with `util.inherits`. */
export const FtpServerClass: FtpServerConstructor = new Proxy(Server, {
  apply(_target, self: Server, [first, second]: unknown[]) {
    if (!(self instanceof Server)) throw new TypeError("FtpServer needs 'new'");
    Reflect.apply(EventEmitter, self, [{ captureRejections: true }]);
    setUp(self, first, second);
  },
});
Object.defineProperty(Server.prototype, OWN_LOG_METHOD, { value: Reflect.get(Server.prototype, '_logIf') });
Object.defineProperty(Server, 'name', { value: 'FtpServer' });
