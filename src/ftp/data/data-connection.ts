import { connect, type Socket } from 'node:net';
import { LogLevel } from '../../api/options';
import type { Client } from '../../core/client';
import { clearTimeout } from '../../support/clock';
import { ignore } from '../../support/errors';
import { DATA_SOCKET_OPTIONS } from '../../support/sockets';
import { deferred, startTimer } from '../../support/waiting';
import type { Handshake } from '../tls/client-tls';
import { FirstBytes } from '../tls/first-bytes';
import type { Security } from '../tls/security';
import type { Endpoint } from '../wire/addresses';
import { ExplainedError, FtpError } from '../wire/reply';
import { connectionLost, DataStream } from './data-stream';
import type { FastUploads } from './intake';

/** What a data connection needs to know about its control connection. */
export interface DataContext {
  readonly client: Client;
  readonly security: Security;
}

export interface ActiveTarget extends Endpoint {
  localAddress: string | undefined;
}

export function clearDataRefused(security: Security): FtpError {
  return new ExplainedError(
    521,
    'Data connections must use TLS. Send AUTH TLS and PROT P.',
    security.clearDataExplanation,
  );
}

/** The socket of one transfer, from PASV or the start of dialling until it is closed. */
export class DataConnection {
  private raw?: Socket;
  private firstBytes?: FirstBytes;
  private handshake?: Handshake;
  private isSecured = false;
  private isClosed = false;
  private timer?: NodeJS.Timeout;
  private readonly arrival = deferred<Socket>();

  /** With a `target`, the connection is active, and dials when the transfer needs it. Otherwise it waits for `attach`. */
  constructor(
    private readonly context: DataContext,
    private readonly fastUploads: FastUploads,
    private readonly target?: ActiveTarget,
  ) {}

  get hasArrived(): boolean {
    return this.raw?.connecting === false;
  }

  /** Whether `establish` would have nothing to wait for. */
  get isReady(): boolean {
    if (!this.hasArrived || this.handshake) return this.isSecured;
    const { protection } = this.context.security;
    return (
      protection !== 'private' && (this.firstBytes ? this.firstBytes.verdict !== undefined : protection === 'clear')
    );
  }

  /** Starts TLS at once, because some clients finish the handshake before they send the transfer command. */
  attach(raw: Socket): void {
    const { client, security } = this.context;
    this.raw = raw;
    client.shown.dataSocket = raw;
    if (security.protection === 'private') this.secure(raw);
    if (security.protection === 'unstated') this.firstBytes = new FirstBytes(raw, () => this.secure(raw));
    this.arrival.resolve(raw);
  }

  fail(reason: FtpError): void {
    this.arrival.reject(reason);
  }

  /** Resolves when the socket is there. TLS may still be to come. */
  arrive(): Promise<Socket> {
    if (this.target && !this.raw && !this.isClosed) this.dial(this.target);
    return this.arrival.promise;
  }

  async establish(direction: 'send' | 'receive'): Promise<void> {
    const { client, security } = this.context;
    const raw = await this.arrive();
    if (this.firstBytes) await this.awaitFirstBytes(this.firstBytes, direction);
    if (security.protection === 'private' && !raw.destroyed) this.secure(raw);
    if (!this.handshake) return;
    const { socket, done } = this.handshake;
    this.timer = startTimer(client.settings.handshakeTimeout, () =>
      socket.destroy(new Error('no TLS handshake in time')),
    );
    try {
      await done;
    } catch (error) {
      throw new FtpError(425, 'The TLS handshake on the data connection failed. For clear data, send PROT C.', error);
    } finally {
      clearTimeout(this.timer);
    }
  }

  /** Call after `establish`. Throws if the socket has closed, or its encryption is not what the settings demand. */
  stream(): DataStream {
    const { raw, handshake } = this;
    const { client, security } = this.context;
    const socket = handshake?.socket ?? raw;
    if (!raw || !socket || socket.destroyed) throw connectionLost(socket?.errored);
    if (handshake && security.protection === 'clear') {
      throw new FtpError(425, 'Send PROT before opening the data connection.');
    }
    if (!handshake && security.requiresDataTls) throw clearDataRefused(security);
    if (handshake && client.settings.requireTlsSessionReuse) this.requireResumed(handshake);
    if (security.protection === 'unstated' && handshake) security.protection = 'private';
    if (this.firstBytes?.verdict === 'clear') security.helloWait = 0;
    client.shown.dataSocket = socket;
    return new DataStream(raw, handshake, this.fastUploads, this.firstBytes?.leftOver);
  }

  close(): void {
    this.isClosed = true;
    clearTimeout(this.timer);
    if (!this.raw || this.raw.connecting) this.fail(connectionLost());
    (this.handshake?.socket ?? this.raw)?.destroy();
  }

  /**
   * Waits to see whether the client starts TLS. An uploader always sends first. A client that expects a download in
   * clear sends nothing, so that wait has a time limit.
   */
  private async awaitFirstBytes(firstBytes: FirstBytes, direction: 'send' | 'receive'): Promise<void> {
    const { security } = this.context;
    const isGuess = security.protection === 'unstated' && direction === 'send';
    await firstBytes.decideWithin(isGuess ? security.helloWait : security.protection === 'unstated' ? Infinity : 0);
    if (isGuess && firstBytes.verdict === 'silent' && !security.requiresDataTls) security.helloWait = 0;
  }

  private requireResumed({ socket }: Handshake): void {
    if (socket.isSessionReused()) return;
    // Node has no way to send a further ticket on the control connection.
    if (socket.getProtocol() === 'TLSv1.3') {
      this.context.client.log(
        LogLevel.WARN,
        'Refused a data connection by the requireTlsSessionReuse option. Some clients, such as Ruby and PHP, ' +
          "resume a TLS 1.3 session only once. For them, add maxVersion: 'TLSv1.2' to tlsOptions.",
      );
    }
    throw new FtpError(522, 'The data connection must resume the TLS session of the control connection.');
  }

  private secure(raw: Socket): void {
    const { client, security } = this.context;
    if (this.handshake || !security.tls) return;
    // Nagle's algorithm would delay the handshake's small packets. Clear data needs no such setting, because the close
    // flushes it.
    raw.setNoDelay();
    this.handshake = security.tls.secure(raw, 'data');
    this.handshake.done.then(() => (this.isSecured = true), ignore);
    client.shown.dataSocket = this.handshake.socket;
  }

  private dial({ address, port, localAddress }: ActiveTarget): void {
    const { activeSourcePort: localPort, dataConnectionTimeout } = this.context.client.settings;
    const raw = connect({ ...DATA_SOCKET_OPTIONS, host: address, port, localAddress, localPort });
    this.raw = raw;
    this.timer = startTimer(dataConnectionTimeout, () => raw.destroy(new Error('timed out')));
    raw.on('error', (error) => this.fail(new FtpError(425, 'Cannot open the data connection.', error)));
    raw.once('connect', () => {
      clearTimeout(this.timer);
      this.attach(raw);
    });
  }
}
