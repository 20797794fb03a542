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
  /** One set for all sockets, since closures would be a sixth of what an idle connection costs. */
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

  /** Where the client believes the server to be. */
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
    // An emptied array would keep its storage.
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

  /** Tells a client that has closed, and so has answered our last reply with a reset, from one that has half-closed. */
  async isGone(): Promise<boolean> {
    if (!this.socket.writable) return true;
    return this.socket.writableLength === 0 && (await probe(this.arrival.socket)) !== undefined;
  }

  /** Asked when an upload's data has ended. A client that is killed ends that as cleanly as one that has finished. */
  async hasClientGone(): Promise<boolean> {
    // The end of the control connection may be among the events that the loop has yet to deliver. Two turns, because a
    // last command and the end behind it are read in separate ones.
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
