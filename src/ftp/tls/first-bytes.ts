import type { Socket } from 'node:net';
import { atMost, deferred, nextTurn } from '../../support/waiting';

/** A handshake record in some version of TLS, of any length, that holds a ClientHello. */
const HELLO = [0x16, 0x03, undefined, undefined, undefined, 0x01];

/** Tells from what a client sends first whether it is starting TLS, and leaves those bytes to be read again. */
export class FirstBytes {
  /** `silent`: the client has sent nothing, until the connection or the wait ended. */
  verdict?: 'tls' | 'clear' | 'silent';
  private received = Buffer.alloc(0);
  private readonly decided = deferred();

  constructor(
    private readonly socket: Socket,
    private readonly onHello: () => void,
  ) {
    socket.on('data', this.onData).on('end', this.onEnd).on('close', this.onEnd).resume();
  }

  /** Resolves once there is a verdict. */
  async decideWithin(milliseconds: number): Promise<void> {
    if (!this.verdict && milliseconds > 0) await atMost(milliseconds, this.decided.promise);
    // After the event loop has been busy, the timer can fire before bytes that have already arrived are delivered.
    if (!this.verdict) await nextTurn();
    this.onEnd();
  }

  private readonly onData = (chunk: Buffer): void => {
    const received = (this.received = Buffer.concat([this.received, chunk]));
    const differs = HELLO.some((byte, index) => byte !== undefined && (received[index] ?? byte) !== byte);
    if (differs || received.length >= HELLO.length) this.decide(differs ? 'clear' : 'tls');
  };

  private readonly onEnd = (): void => this.decide(this.received.length > 0 ? 'clear' : 'silent');

  /** The bytes that a client sent just before it closed. They cannot be put back into a socket that has ended. */
  get leftOver(): Buffer | undefined {
    return this.received.length > 0 ? this.received : undefined;
  }

  private decide(verdict: NonNullable<FirstBytes['verdict']>): void {
    if (this.verdict) return;
    const { socket } = this;
    this.verdict = verdict;
    socket.off('data', this.onData).off('end', this.onEnd).off('close', this.onEnd).pause();
    if (this.received.length > 0 && !socket.readableEnded) {
      socket.unshift(this.received);
      this.received = Buffer.alloc(0);
    }
    if (verdict === 'tls') this.onHello();
    this.decided.resolve();
  }
}
