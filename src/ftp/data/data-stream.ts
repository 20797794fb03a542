import type { Socket } from 'node:net';
import type { Appetite } from '../../files/session';
import type { Batches } from '../../support/batches';
import { probe } from '../../support/sockets';
import type { Handshake } from '../tls/client-tls';
import { FtpError } from '../wire/reply';
import { errorCode } from '../../support/errors';
import { Intake, type FastUploads } from './intake';

/** A transfer this short fits the first flight of packets, so the kernel needs no help from us to deliver it. */
const SHORT_TRANSFER = 14 * 1024;

export function connectionLost(cause?: unknown): FtpError {
  return new FtpError(426, 'The data connection was lost; transfer aborted.', cause ?? undefined);
}

/** Moves bytes over an established data connection, in one direction, and ends it properly. */
export class DataStream {
  readonly socket: Socket;
  private onClose?: () => void;

  constructor(
    private readonly raw: Socket,
    private readonly tls: Handshake | undefined,
    private readonly fastUploads: FastUploads,
    /** All that was read from a socket that ended before it was handed over. */
    private readonly leftOver?: Buffer,
  ) {
    this.socket = tls?.socket ?? raw;
  }

  startSending(onLost: (reason: FtpError) => void): void {
    this.tls?.releaseTickets();
    const onClose = (): void => onLost(connectionLost(this.socket.errored));
    this.socket.on('close', (this.onClose = onClose));
  }

  /** Resolves only when the kernel has taken the bytes, so that the source can reuse its buffers afterwards. */
  write(batch: Buffer[]): Promise<void> {
    const { socket } = this;
    return new Promise((resolve, reject) => {
      const done = (error?: Error | null): void => {
        // A write that is cancelled by the socket's end reports no error.
        if (error ?? socket.destroyed) reject(connectionLost(error ?? socket.errored));
        else resolve();
      };
      if (batch.length > 1) socket.cork();
      batch.forEach((chunk, index) => socket.write(chunk, index === batch.length - 1 ? done : undefined));
      socket.uncork();
    });
  }

  /** Ends the stream. Returns a promise only if the end has to be waited for. */
  finishSending(): Promise<void> | undefined {
    const { socket } = this;
    if (socket.destroyed) throw connectionLost(socket.errored);
    if (this.onClose) socket.off('close', this.onClose);
    if (!this.tls && socket.bytesWritten <= SHORT_TRANSFER && socket.bytesRead === 0) {
      socket.destroy();
      return undefined;
    }
    return new Promise((resolve, reject) => {
      // Whatever the client sends is dropped: left unread, it would turn the close into a reset.
      socket.resume().end((error?: Error | null) => (error ? reject(connectionLost(error)) : resolve()));
    });
  }

  /** Ends normally only if the client has ended the stream on purpose. */
  read(appetite: Appetite): Batches {
    const { socket } = this;
    if (socket.destroyed) throw connectionLost(socket.errored);
    if (socket.readableEnded) return this.readLeftOver();
    return new Intake(socket, this.fastUploads, appetite, (error) => this.finishReceiving(error));
  }

  private async *readLeftOver(): AsyncGenerator<Buffer[]> {
    if (this.leftOver) yield [this.leftOver];
    await this.finishReceiving();
  }

  private async finishReceiving(readError?: Error): Promise<void> {
    const { socket, raw, tls } = this;
    if (readError) throw connectionLost(readError);
    const error = await probe(raw);
    // EPIPE is a reset after a clean end. Under TLS it can also be a reset whose own error a write has used up.
    if (error && (tls !== undefined || errorCode(error) !== 'EPIPE')) throw connectionLost(error);
    // The socket is closed now, because some clients wait for the server's close before they read the reply.
    tls?.releaseTickets();
    if (tls) socket.end();
    else socket.destroy();
  }
}
