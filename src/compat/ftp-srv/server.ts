import { EventEmitter } from 'node:events';
import type { AddressInfo, Server } from 'node:net';
import url, { type UrlWithStringQuery } from 'node:url';
import type { ConnectionEvent, FtpConnection as EngineConnection } from '../../api/server';
import { toError } from '../../support/errors';
import { nextTurn } from '../../support/waiting';
import { InnerConnection } from './inner-connection';
import type { FtpConnection, Owner } from './connection';
import { Engine } from './engine';
import type { ProgramLog } from './log';
import { toEngineOptions, withDefaults, type Options } from './options';
import { PassiveAddress } from './passive-address';

/** How long `close` waits for an upload that has arrived whole and is being stored. */
const GRACE_MS = 2000;
const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGQUIT'];

/** ftp-srv's server. Programs subclass it, so whatever is not part of its surface is `#private`. */
export class FtpServer extends EventEmitter implements Owner {
  options: Options;
  log: ProgramLog;
  url: UrlWithStringQuery;
  server: Server;
  connections: Record<string, FtpConnection> = {};
  readonly #engine: Engine;

  constructor(given?: object | null) {
    super({ captureRejections: true });
    const options = (this.options = withDefaults(given));
    this.log = options.log;
    // eslint-disable-next-line @typescript-eslint/no-deprecated -- The URL class drops port 21, and refuses what programs pass.
    this.url = url.parse(options.url);

    const passiveAddress = new PassiveAddress((message) => this.log.warn?.(message));
    const engineOptions = toEngineOptions(options, {
      greeting: [...this.setupGreeting(options.greeting), this.setupFeaturesMessage()],
      implicitTls: this.isTLS,
      pasvHost: (connection) => passiveAddress.forClient(InnerConnection.of(connection).outer.ip, this.options),
    });
    this.#engine = new Engine(this, engineOptions)
      .on('client:connected', (connection: EngineConnection) => this.#onConnect(connection))
      .on('ftp:disconnect', ({ connection }: ConnectionEvent) => this.#onDisconnect(connection))
      .on('error', (error: Error) => {
        this.log.error?.(`The server failed: ${error.message}`);
        this.emit('server-error', { error });
      });
    this.server = this.#engine.server;
    if (options.endOnProcessSignal === true) for (const signal of SIGNALS) process.once(signal, this.#onSignal);
  }

  get isTLS(): boolean {
    return this.url.protocol === 'ftps:' && Boolean(this.options.tls);
  }

  async listen(): Promise<string> {
    const { hostname, port } = this.url;
    await EventEmitter.once(this.server.listen({ port: Number(port), host: hostname || undefined }), 'listening');
    const bound = this.server.address() as AddressInfo;
    this.log.info?.(`Listening on ${bound.address}, port ${bound.port}`);
    return 'Listening';
  }

  async close(): Promise<void> {
    this.emit('closing');
    // A reply that is already due goes first, such as the 226 when a listener of `STOR` closes the server.
    await nextTurn();
    await this.#engine.dropAll(GRACE_MS);
    for (const signal of SIGNALS) process.off(signal, this.#onSignal);
    this.emit('closed', {});
    this.removeAllListeners();
  }

  async quit(): Promise<void> {
    await this.close();
    process.exit(0);
  }

  async disconnectClient(id: string): Promise<string | undefined> {
    const connection = Object.hasOwn(this.connections, id) ? this.connections[id] : undefined;
    if (!connection) return undefined;
    Reflect.deleteProperty(this.connections, id);
    await connection.close(0);
    return 'Disconnected';
  }

  /** Emits with `resolve` and `reject` as two more arguments. */
  emitPromise(event: string, ...args: unknown[]): Promise<unknown> {
    return new Promise((resolve, reject) => this.emit(event, ...args, resolve, reject));
  }

  setupGreeting(greeting: unknown): string[] {
    return (greeting ? [greeting].flat() : []).map(String).flatMap((lines) => lines.split(/\r?\n/));
  }

  setupFeaturesMessage(): string {
    return 'Ready';
  }

  /** Without this, an async listener that fails would raise `error`, which ftp-srv never does. */
  override [EventEmitter.captureRejectionSymbol](error: Error, event: unknown, ...args: unknown[]): void {
    const reject = args.at(-1);
    if (event === 'login' && typeof reject === 'function') Reflect.apply(reject, undefined, [error]);
    else this.log.error?.(`A listener of ${String(event)} failed: ${toError(error).message}`);
  }

  readonly #onSignal = (): void => void this.quit();

  #onConnect(engineConnection: EngineConnection): void {
    const inner = InnerConnection.of(engineConnection);
    const { outer: connection } = inner;
    inner.followSocket();
    engineConnection.on('error', (error) => this.emit('client-error', { connection, context: 'commandSocket', error }));
    this.connections[connection.id] = connection;
    this.#announce('connect', connection);
  }

  #onDisconnect(engineConnection: EngineConnection): void {
    const { outer: connection } = InnerConnection.of(engineConnection);
    Reflect.deleteProperty(this.connections, connection.id);
    this.#announce('disconnect', connection);
  }

  #announce(event: 'connect' | 'disconnect', connection: FtpConnection): void {
    if (this.listenerCount(event) === 0) return;
    this.emit(event, { connection, id: connection.id, newConnectionCount: Object.keys(this.connections).length });
  }
}
