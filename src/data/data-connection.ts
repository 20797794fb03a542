import { connect, type Socket } from 'node:net';
import { DATA_SOCKET_OPTIONS } from '../net/sockets';
import type { ClientTls, Handshake } from '../net/tls';
import type { Endpoint } from '../protocol/addresses';
import { FtpError } from '../protocol/reply';
import { ignore } from '../support/errors';
import { deferred, startTimer } from '../support/waiting';
import { connectionLost, DataStream } from './data-stream';

/** What a data connection needs to know about its control connection. */
export interface DataContext {
  /** Present while data is to be encrypted. */
  readonly dataTls: ClientTls | undefined;
  readonly settings: { handshakeTimeout: number; dataConnectionTimeout: number; requireTlsSessionReuse?: boolean };
  showDataSocket(socket: Socket | null): void;
}

export interface ActiveTarget extends Endpoint {
  localAddress: string | undefined;
}

/** The socket of one transfer, from PASV or the start of dialling until it is closed. */
export class DataConnection {
  private raw?: Socket;
  private handshake?: Handshake;
  private isSecured = false;
  private isClosed = false;
  private timer?: NodeJS.Timeout;
  private readonly arrival = deferred<Socket>();

  /** With a target it dials when it is to be established. Without, it waits for `attach`. */
  constructor(
    private readonly context: DataContext,
    private readonly target?: ActiveTarget,
  ) {}

  /** Whether `establish` would have nothing to wait for. */
  get isReady(): boolean {
    return this.raw?.connecting === false && (this.isSecured || !this.context.dataTls);
  }

  attach(raw: Socket): void {
    this.raw = raw;
    // At once, because some clients finish the handshake before they send the transfer command.
    this.context.showDataSocket(this.secure(raw)?.socket ?? raw);
    this.arrival.resolve(raw);
  }

  fail(reason: FtpError): void {
    this.arrival.reject(reason);
  }

  async establish(): Promise<void> {
    if (this.target && !this.raw && !this.isClosed) this.dial(this.target);
    const raw = await this.arrival.promise;
    const handshake = raw.destroyed ? this.handshake : this.secure(raw);
    if (!handshake) return;
    const { socket, done } = handshake;
    this.timer = startTimer(this.context.settings.handshakeTimeout, () =>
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

  /** Once it is established. Throws if it cannot be used after all. */
  stream(): DataStream {
    const { raw, handshake, context } = this;
    const socket = handshake?.socket ?? raw;
    if (!raw || !socket || socket.destroyed) throw connectionLost(socket?.errored);
    if (handshake && !context.dataTls) throw new FtpError(425, 'Send PROT before opening the data connection.');
    if (context.settings.requireTlsSessionReuse && !handshake?.socket.isSessionReused()) {
      throw new FtpError(522, 'The data connection must resume the TLS session of the control connection.');
    }
    context.showDataSocket(socket);
    return new DataStream(raw, handshake);
  }

  close(): void {
    this.isClosed = true;
    clearTimeout(this.timer);
    if (!this.raw || this.raw.connecting) this.fail(connectionLost());
    (this.handshake?.socket ?? this.raw)?.destroy();
  }

  private secure(raw: Socket): Handshake | undefined {
    if (!this.handshake && this.context.dataTls) {
      this.handshake = this.context.dataTls.secure(raw, 'data');
      this.handshake.done.then(() => (this.isSecured = true), ignore);
    }
    return this.handshake;
  }

  private dial({ address, port, localAddress }: ActiveTarget): void {
    const raw = connect({ ...DATA_SOCKET_OPTIONS, host: address, port, localAddress });
    this.raw = raw;
    this.timer = startTimer(this.context.settings.dataConnectionTimeout, () => raw.destroy(new Error('timed out')));
    raw.on('error', (error) => this.fail(new FtpError(425, 'Cannot open the data connection.', error)));
    raw.once('connect', () => {
      clearTimeout(this.timer);
      this.attach(raw);
    });
  }
}
