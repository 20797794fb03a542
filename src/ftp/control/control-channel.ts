import type { Socket } from 'node:net';
import { probe } from '../../support/sockets';
import type { Handshake } from '../tls/client-tls';
import { LineReader, type CommandLine } from '../wire/command-lines';
import { toBuffer } from '../../support/batches';
import { nextTick, setImmediate } from '../../support/clock';
import type { Arrival } from '../../core/front-end';
import { canonicalAddress } from '../../core/network/addresses';

/** Past this many waiting commands the socket is not read, and TCP holds the client back. */
const MAX_QUEUED_COMMANDS = 256;

const CHANNEL = Symbol('channel');
type ControlSocket = Socket & { [CHANNEL]?: ControlChannel };

interface Handlers {
  data: (this: ControlSocket, chunk: Buffer | string) => void;
  end: (this: ControlSocket) => void;
  error: (this: ControlSocket, error: Error) => void;
  close: (this: ControlSocket, hadError: boolean) => void;
}

export interface ControlListener {
  /** The first bytes that the client has sent. */
  onFirstInput(chunk: Buffer): void;
  onCommands(): void;
  /** The client will send nothing more. It may still be reading. */
  onInputEnded(): void;
  onSocketError(error: Error): void;
  onSocketClosed(hadError: boolean): void;
}

/** The control socket as a bounded queue of commands, before and after a TLS upgrade. */
export class ControlChannel {
  /** All sockets share these handlers, because closures for each would add a sixth to an idle connection's memory. */
  private static readonly handlers: Handlers = {
    data(chunk) {
      this[CHANNEL]?.onData(chunk);
    },
    end() {
      this[CHANNEL]?.onEnd();
    },
    error(error) {
      this[CHANNEL]?.listener.onSocketError(error);
    },
    close(hadError) {
      this[CHANNEL]?.listener.onSocketClosed(hadError);
    },
  };

  socket: Socket;
  queue: CommandLine[] = [];
  hasInputEnded = false;
  /** Set by the listener, once it has heard of the close. */
  isClosed = false;
  private reader = new LineReader();
  private isPaused = false;
  private hasInput = false;
  private knownLocalAddress = '';

  constructor(
    readonly arrival: Arrival,
    private readonly listener: ControlListener,
  ) {
    this.socket = arrival.socket;
  }

  get isEncrypted(): boolean {
    return this.socket !== this.arrival.socket;
  }

  get localAddress(): string {
    return (this.knownLocalAddress ||= canonicalAddress(this.socket.localAddress ?? ''));
  }

  /** The address that the client connected to. Behind a proxy, that is the proxy's address. */
  get dialledAddress(): string {
    return this.arrival.proxiedAddress ?? this.localAddress;
  }

  /** Starts reading, from the TLS socket once there is one. */
  listen(): void {
    const socket: ControlSocket = this.socket;
    socket[CHANNEL] = this;
    const { data, end, error, close } = ControlChannel.handlers;
    socket.on('data', data).on('end', end).on('error', error).on('close', close);
    if (socket.readableEnded) nextTick(() => this.onEnd());
  }

  take(): CommandLine | undefined {
    const line = this.queue[0];
    // The last command gets a new array, because an array that is emptied by `shift` keeps its memory.
    if (this.queue.length > 1) this.queue.shift();
    else this.queue = [];
    if (this.isPaused) this.refill();
    return line;
  }

  /** Forgets plain text that is waiting, which an attacker could have put behind AUTH TLS. */
  discardInput(): void {
    while (this.socket.readableLength > 0) this.socket.read();
    this.queue = [];
    this.reader = new LineReader();
    this.isPaused = false;
  }

  upgrade(secure: (raw: Socket) => Handshake): Handshake {
    const raw: ControlSocket = this.arrival.socket;
    const handshake = secure(raw);
    raw[CHANNEL] = undefined;
    const { data, end, error, close } = ControlChannel.handlers;
    raw.off('data', data).off('end', end).off('error', error).off('close', close);
    this.socket = handshake.socket;
    this.listen();
    return handshake;
  }

  /** Resolves when the client has read enough of its replies, or is gone. */
  drained(): Promise<void> {
    const { socket } = this;
    return new Promise((resolve) => {
      const done = (): void => {
        socket.off('drain', done).off('close', done);
        resolve();
      };
      if (socket.writableNeedDrain) socket.on('drain', done).on('close', done);
      else resolve();
    });
  }

  /**
   * Tells a client that has closed from one that has only half-closed. A closed client answers our last reply with a
   * reset.
   */
  async isGone(): Promise<boolean> {
    if (!this.socket.writable) return true;
    return this.socket.writableLength === 0 && (await probe(this.arrival.socket)) !== undefined;
  }

  /**
   * Call when an upload's data has ended. A killed client closes its data connection as cleanly as a finished one, so
   * only the control connection tells them apart.
   */
  async hasClientGone(): Promise<boolean> {
    // The event loop may not have delivered the end of the control connection yet. It needs two turns, because Node
    // reads a last command and the end of the stream in separate turns.
    await new Promise((resolve) => setImmediate(() => setImmediate(resolve)));
    return this.socket.destroyed || (this.hasInputEnded && (await this.isGone()));
  }

  private onData(chunk: Buffer | string): void {
    const bytes = toBuffer(chunk);
    if (!this.hasInput) this.listener.onFirstInput(bytes);
    this.hasInput = true;
    this.reader.push(bytes);
    this.refill();
    this.listener.onCommands();
  }

  private onEnd(): void {
    this.hasInputEnded = true;
    this.listener.onInputEnded();
  }

  private refill(): void {
    while (this.queue.length < MAX_QUEUED_COMMANDS) {
      const line = this.reader.next();
      if (!line) break;
      this.queue.push(line);
    }
    const isFull = this.queue.length >= MAX_QUEUED_COMMANDS;
    if (isFull) this.socket.pause();
    else if (this.isPaused) this.socket.resume();
    this.isPaused = isFull;
  }
}
