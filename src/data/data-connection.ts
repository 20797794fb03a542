import { connect, type Socket } from 'node:net';
import { probe, SOCKET_OPTIONS } from '../net/sockets';
import type { ClientTls, Handshake } from '../net/tls';
import type { Endpoint } from '../protocol/addresses';
import { FtpError } from '../protocol/reply';
import { errorCode, ignore } from '../support/errors';
import { deferred, startTimer } from '../support/waiting';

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

export function connectionLost(cause?: unknown): FtpError {
  return new FtpError(426, 'The data connection was lost; transfer aborted.', cause);
}

/** The socket of one transfer, from PASV or the start of dialling until it is closed. */
export class DataConnection {
  private raw?: Socket;
  private handshake?: Handshake;
  private isSecured = false;
  private isClosed = false;
  private timer?: NodeJS.Timeout;
  private readonly arrival = deferred<Socket>();

  /** With a target it dials when opened. Without, it waits for `attach`. */
  constructor(
    private readonly context: DataContext,
    private readonly target?: ActiveTarget,
  ) {}

  /** Whether `open` would have nothing to wait for. */
  get isReady(): boolean {
    return this.raw !== undefined && (this.isSecured || !this.context.dataTls);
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

  async open(): Promise<Socket> {
    if (this.target && !this.raw && !this.isClosed) this.dial(this.target);
    const raw = await this.arrival.promise;
    if (this.handshake && !this.context.dataTls)
      throw new FtpError(425, 'Send PROT before opening the data connection.');
    if (raw.destroyed && !this.handshake) throw connectionLost(raw.errored);
    const handshake = this.secure(raw);
    const socket = handshake ? await this.finishHandshake(handshake) : raw;
    if (socket.destroyed) throw connectionLost(socket.errored);
    this.context.showDataSocket(socket);
    return socket;
  }

  /** Rejects if the client has reset the connection, in which case what was read may not be all that it sent. */
  async confirmIntact(): Promise<void> {
    const error = this.raw && (await probe(this.raw));
    // EPIPE is a reset after a clean end. Under TLS it can also be a reset whose own error a write has used up.
    if (error && (this.handshake || errorCode(error) !== 'EPIPE')) throw connectionLost(error);
  }

  prepareToWrite(): void {
    this.handshake?.releaseTickets();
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

  private async finishHandshake({ socket, done }: Handshake): Promise<Socket> {
    const { handshakeTimeout, requireTlsSessionReuse } = this.context.settings;
    this.timer = startTimer(handshakeTimeout, () => socket.destroy(new Error('no TLS handshake in time')));
    try {
      await done;
    } catch (error) {
      throw new FtpError(425, 'The TLS handshake on the data connection failed. For clear data, send PROT C.', error);
    } finally {
      clearTimeout(this.timer);
    }
    if (requireTlsSessionReuse && !socket.destroyed && !socket.isSessionReused()) {
      throw new FtpError(522, 'The data connection must resume the TLS session of the control connection.');
    }
    return socket;
  }

  private dial({ address, port, localAddress }: ActiveTarget): void {
    const raw = connect({ ...SOCKET_OPTIONS, host: address, port, localAddress });
    this.raw = raw;
    this.timer = startTimer(this.context.settings.dataConnectionTimeout, () => raw.destroy(new Error('timed out')));
    raw.on('error', (error) => this.fail(new FtpError(425, 'Cannot open the data connection.', error)));
    raw.once('connect', () => {
      clearTimeout(this.timer);
      this.attach(raw);
    });
  }
}
