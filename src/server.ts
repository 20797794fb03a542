import { errorMonitor, EventEmitter } from 'node:events';
import type { AddressInfo, ListenOptions, Server as NetServer } from 'node:net';
import type { TlsOptions } from 'node:tls';
import { LogLevel } from './api/options';
import type { ServerStats } from './api/payloads';
import type { FtpConnection, FtpServer, FtpServerConstructor, FtpServerOptions, StartOptions } from './api/server';
import { NodeftpdConnection } from './compat/nodeftpd/connection';
import { nodeftpdDialect } from './compat/nodeftpd/dialect';
import { nodeftpdEdge } from './compat/nodeftpd/edge';
import { findOverride } from './compat/nodeftpd/overrides';
import { Admission } from './core/admission';
import { routeRejection } from './core/application';
import { Hub } from './core/hub';
import { Listeners, type Service } from './core/listeners';
import { log, print } from './core/log';
import { boolean, checkAll, isObject, milliseconds, oneOf, toNumber } from './core/settings/checks';
import { describeNearMiss, findNearMisses } from './core/settings/near-miss';
import { findMisspeltOptions, toSettings } from './core/settings/settings';
import { FtpFrontEnd } from './ftp/front-end';
import { nextTick } from './support/clock';
import { toError } from './support/errors';
import { OWN_LOG_METHOD } from './support/log-method';

// A symbol, not a #private field: programs reach these methods through Object.create(server).
const ENGINE = Symbol('engine');
const DEFAULT_GRACE_MS = 30_000;
const DEFAULT_PORTS = { ftp: 21, ftps: 990, sftp: 22 };
const START_CHECKS = { protocol: oneOf('ftp', 'ftps', 'sftp'), legacyAlgorithms: boolean };

interface Engine {
  hub: Hub;
  admission: Admission;
  listeners: Listeners;
  ftp: FtpFrontEnd;
  /** What a listener speaks unless `start` says otherwise. */
  usualService: Service;
}

class Server extends EventEmitter implements FtpServer {
  declare host: string | undefined;
  declare options: FtpServerOptions;
  declare server: NetServer;
  declare debugging: LogLevel | -1;
  declare private readonly [ENGINE]: Engine;

  constructor(first?: unknown, second?: unknown) {
    super({ captureRejections: true });
    setUp(this, first, second);
  }

  listen(...args: unknown[]): NetServer {
    const { hub, listeners } = this[ENGINE];
    listeners.restoreFirst();
    const listener = this.server.listen(...(args as Parameters<NetServer['listen']>));
    if (hub.queue) startQueueBeside(listener, this[ENGINE]);
    return listener;
  }

  close(callback?: (error?: Error) => void): NetServer {
    const { hub, listeners } = this[ENGINE];
    listeners.closeOthers();
    if (!hub.queue) return this.server.close(callback);
    // The callback may start another server on the same folder.
    return this.server.close((error) => void releaseQueue(this[ENGINE]).then(() => nextTick(() => callback?.(error))));
  }

  async start(options: StartOptions = {}): Promise<AddressInfo> {
    const { hub, ftp, usualService } = this[ENGINE];
    const { tlsOptions } = this.options;
    if (!isObject(options)) throw new TypeError('start() takes an object such as { port, host }');
    for (const nearMiss of findNearMisses(options, ['port', 'host', 'hostKeys', ...Object.keys(START_CHECKS)]))
      log(this, LogLevel.ERROR, `Among the options of start(), ${describeNearMiss(nearMiss)}`);
    const { protocol = usualService.protocol } = checkAll(START_CHECKS, options, quoted);
    const port = options.path === undefined ? (options.port ?? DEFAULT_PORTS[protocol]) : undefined;
    if (protocol === 'sftp') return open(this[ENGINE], { ...options, port }, loadSftp(hub, options));
    if (options.hostKeys) throw new TypeError("'hostKeys' are for the protocol 'sftp'");
    if (options.legacyAlgorithms) throw new TypeError("'legacyAlgorithms' is for the protocol 'sftp'");
    if (protocol === 'ftps' && !tlsOptions) throw new TypeError("The protocol 'ftps' needs 'tlsOptions'");
    if (tlsOptions) this.setTlsOptions(tlsOptions);
    return open(this[ENGINE], { ...options, port }, { protocol, frontEnd: ftp });
  }

  async shutdown(options: { graceMs?: number } = {}): Promise<void> {
    const { graceMs = DEFAULT_GRACE_MS } = checkAll({ graceMs: milliseconds }, options, quoted);
    const { hub, listeners, admission } = this[ENGINE];
    if (listeners.isOpening) await listeners.opened;
    await Promise.all([listeners.closeAll(), admission.dismissAll(graceMs), hub.queue?.drain(graceMs)]);
    if (hub.queue) await hub.queue.close();
  }

  setTlsOptions(tlsOptions: TlsOptions): void {
    try {
      if (!isObject(tlsOptions)) throw new TypeError('they must be an object');
      const { key, cert, pfx, SNICallback, pskCallback } = tlsOptions;
      if (!((key && cert) ?? pfx ?? SNICallback ?? pskCallback)) throw new TypeError('they need a key and a cert');
      this[ENGINE].ftp.certificates.rebuild(tlsOptions);
    } catch (cause) {
      throw new Error(`The tlsOptions are unusable: ${toError(cause).message}`, { cause });
    }
    if (this.options.tlsOptions !== tlsOptions) this.options.tlsOptions = tlsOptions;
  }

  connections(): FtpConnection[] {
    return this[ENGINE].admission.conversations.map(({ client }) => client.connection);
  }

  stats(): ServerStats {
    const { stats, queue } = this[ENGINE].hub;
    return { ...stats, ...queue?.stats() };
  }

  _logIf(level: LogLevel, message: string, connection?: FtpConnection): void {
    if (level <= this.debugging) print(this[ENGINE].hub.settings.logger, level, message, connection);
  }

  override [EventEmitter.captureRejectionSymbol](error: Error, event: unknown, ...args: unknown[]): void {
    if (routeRejection(error, args)) return;
    const [payload] = args as [{ connection?: unknown } | undefined];
    const connection = event === 'client:connected' ? payload : payload?.connection;
    const conversation = this[ENGINE].admission.conversations.find(({ client }) => client.connection === connection);
    const context = `A listener of ${String(event)} failed`;
    if (conversation && event !== 'ftp:error') conversation.client.report(error, context);
    else log(this, LogLevel.ERROR, `${context}: ${toError(error).message}`);
    if (event === 'client:connected') conversation?.turnAway();
  }
}

const quoted = (name: string): string => `'${name}'`;

/** The queue starts before the port opens, so that no client comes to a server that cannot have it. */
async function open(engine: Engine, options: ListenOptions, service: Service | Promise<Service>): Promise<AddressInfo> {
  const { hub, listeners } = engine;
  const { queue } = hub;
  if (!queue) return listeners.start(options, service);
  const afterQueue = async (): Promise<Service> => {
    const loaded = await service;
    await queue.start();
    return loaded;
  };
  try {
    return await listeners.start(options, afterQueue());
  } catch (error) {
    if (!listeners.isActive) await releaseQueue(engine);
    throw error;
  }
}

/** `listen` opens its port at once. If either the port or the queue fails, the other is given up too. */
function startQueueBeside(listener: NetServer & EventEmitter, engine: Engine): void {
  const release = (): void => void releaseQueue(engine);
  // Unlike an ordinary listener, this one does not count as handling the error.
  listener.once(errorMonitor, release).once('listening', () => listener.off(errorMonitor, release));
  engine.hub.queue?.start().catch((error: unknown) => {
    listener.close();
    nextTick(() => listener.emit('error', error));
  });
}

async function releaseQueue({ hub, listeners, admission }: Engine): Promise<void> {
  await admission.whenEmpty();
  if (!listeners.isActive) await hub.queue?.close();
}

async function loadSftp(hub: Hub, options: StartOptions): Promise<Service> {
  const { createSftpFrontEnd } = await import('./sftp/front-end.js');
  // Programs replace a method on each connection, or once on the class of FTP connections.
  const isReplaced = (connection: FtpConnection, verb: string): boolean =>
    [connection, NodeftpdConnection.prototype as unknown as FtpConnection].some((owner) => findOverride(owner, verb));
  return { protocol: 'sftp', frontEnd: createSftpFrontEnd(hub, nodeftpdEdge, isReplaced, options) };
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

  const hub = new Hub(server, settings);
  const admission = new Admission(hub);
  const ftp = new FtpFrontEnd(hub, nodeftpdEdge, nodeftpdDialect);
  const usualService: Service = { protocol: settings.implicitTls ? 'ftps' : 'ftp', frontEnd: ftp };
  const listeners = new Listeners(hub, admission, usualService);
  Object.defineProperty(server, ENGINE, { value: { hub, admission, listeners, ftp, usualService } satisfies Engine });
  server.server = listeners.firstServer;
  if (settings.implicitTls && options.tlsOptions) Server.prototype.setTlsOptions.call(server, options.tlsOptions);

  for (const line of findMisspeltOptions(options)) log(server, LogLevel.ERROR, line);
}

/** The trap keeps `FtpServer.call(this, host, options)` working, for subclasses made with `util.inherits`. */
export const FtpServerClass = new Proxy(Server, {
  apply(_target, self: Server, [first, second]: unknown[]) {
    if (!(self instanceof Server)) throw new TypeError("FtpServer needs 'new'");
    Reflect.apply(EventEmitter, self, [{ captureRejections: true }]);
    setUp(self, first, second);
  },
}) as FtpServerConstructor;
Object.defineProperty(Server.prototype, OWN_LOG_METHOD, { value: Reflect.get(Server.prototype, '_logIf') });
Object.defineProperty(Server, 'name', { value: 'FtpServer' });
