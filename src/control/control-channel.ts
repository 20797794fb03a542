import type { Socket } from 'node:net';
import { probe } from '../net/sockets';
import type { Handshake } from '../net/tls';
import { LineReader, type CommandLine } from '../protocol/command-lines';
import { toBuffer } from '../support/batches';

/** Past this many waiting commands the socket is not read, and TCP holds the client back. */
const MAX_QUEUED_COMMANDS = 256;

const CHANNEL = Symbol('channel');
type ControlSocket = Socket & { [CHANNEL]?: ControlChannel };

export interface ControlListener {
  onCommands(): void;
  /** The client will send nothing more. It may still be reading. */
  onInputEnded(): void;
  onSocketError(error: Error): void;
  onSocketClosed(hadError: boolean): void;
}

/** The control socket as a bounded queue of commands, before and after a TLS upgrade. */
export class ControlChannel {
  /** One set for all sockets, since closures would be a sixth of what an idle connection costs. */
  private static readonly handlers = Object.entries({
    data(this: ControlSocket, chunk: Buffer | string) {
      this[CHANNEL]?.onData(chunk);
    },
    end(this: ControlSocket) {
      this[CHANNEL]?.onEnd();
    },
    error(this: ControlSocket, error: Error) {
      this[CHANNEL]?.listener?.onSocketError(error);
    },
    close(this: ControlSocket, hadError: boolean) {
      this[CHANNEL]?.listener?.onSocketClosed(hadError);
    },
  });

  socket: Socket;
  queue: CommandLine[] = [];
  hasInputEnded = false;
  private reader = new LineReader();
  private isPaused = false;
  private listener?: ControlListener;

  constructor(private readonly raw: Socket) {
    this.socket = raw;
  }

  /** Starts reading, from the TLS socket once there is one. */
  listen(listener: ControlListener): void {
    const socket: ControlSocket = this.socket;
    this.listener = listener;
    socket[CHANNEL] = this;
    for (const [event, handler] of ControlChannel.handlers) socket.on(event, handler);
    if (socket.readableEnded) process.nextTick(() => this.onEnd());
  }

  take(): CommandLine | undefined {
    const line = this.queue.shift();
    if (this.isPaused) this.refill();
    // An emptied array keeps its storage.
    else if (this.queue.length === 0) this.queue = [];
    return line;
  }

  /** Forgets plain text that is waiting, which an attacker could have put behind AUTH TLS. */
  discardInput(): void {
    while (this.socket.readableLength > 0) this.socket.read();
    this.queue = [];
    this.reader = new LineReader();
    this.isPaused = false;
  }

  upgrade(listener: ControlListener, secure: (raw: Socket) => Handshake): Handshake {
    const handshake = secure(this.raw);
    (this.raw as ControlSocket)[CHANNEL] = undefined;
    for (const [event, handler] of ControlChannel.handlers) this.raw.off(event, handler);
    this.socket = handshake.socket;
    this.listen(listener);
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
    return this.socket.writableLength === 0 && (await probe(this.raw)) !== undefined;
  }

  private onData(chunk: Buffer | string): void {
    this.reader.push(toBuffer(chunk));
    this.refill();
    this.listener?.onCommands();
  }

  private onEnd(): void {
    this.hasInputEnded = true;
    this.listener?.onInputEnded();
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
