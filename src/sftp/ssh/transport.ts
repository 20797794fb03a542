import type { Socket } from 'node:net';
import type { Algorithms, AuthContext, Connection, ParsedKey, ServerChannel, Session } from 'ssh2';
import { nextTick } from '../../support/clock';
import { ignore, toError } from '../../support/errors';
import {
  CHANNELS_AT_FULL_SHARE,
  LEAST_CHANNEL_PACKET_BYTES,
  MOST_BYTES_BEFORE_LOGIN,
  MOST_CHANNELS,
  MOST_UNSENT_BYTES,
  TIGHT_SHARE,
} from '../bounds';
import type { MemoryBudget } from '../memory-budget';
import { explainMismatch } from './algorithms';
import { allowRepeatedServiceRequests, answerLateRequests, closeUnusedSession } from './internals';
import { isExchangingKeys, packetSizeOf } from './internals';
import type { Ssh2 } from './library';

/** ssh2's pings cannot be switched off, and would drop single-threaded clients that `idleTimeout` lets stay. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** What a listener offers to each client. */
export interface SshSettings {
  ssh2: Ssh2;
  hostKeys: readonly ParsedKey[];
  algorithms: Algorithms;
}

export interface TransportListener {
  onLoginRequest(request: AuthContext): void;
  /** Channels that have closed, but whose last requests are still running. */
  countLingering(): number;
  /** Gives the function to call when the client closes the channel. */
  onChannel(channel: ServerChannel): () => void;
  hasFullChannel(): boolean;
  /** `isCongested` may have turned false. */
  onDrain(): void;
  /** The connection is being dropped for this reason. */
  onFault(error: Error): void;
}

/** One client's SSH connection. It offers logins and the `sftp` subsystem, and ssh2 refuses all that has no listener. */
export class Transport {
  private connection?: Connection;
  private isLoggedIn = false;
  private isCorked = false;
  private bytesBeforeLogin = 0;
  /** All that the client has sent, until the first key exchange is over. */
  private opening?: Buffer[] = [];
  private channels = 0;
  private isPaused = false;
  private readonly countUnsent: (bytes: number) => void;

  constructor(
    private readonly socket: Socket,
    private readonly listener: TransportListener,
    readonly budget: MemoryBudget,
  ) {
    this.countUnsent = budget.meter();
  }

  /** ssh2 takes no notice of a full socket, so those who write must. */
  get isCongested(): boolean {
    return this.hasUnsent(this.budget.isTight ? TIGHT_SHARE : 1 / 2) || this.isExchangingKeys;
  }

  get hasInput(): boolean {
    return this.bytesBeforeLogin > 0;
  }

  get hasSpokenSsh(): boolean {
    return this.connection !== undefined;
  }

  /** The part of a channel's bounds on memory that each may use, so that the connection is bounded as a whole. */
  get share(): number {
    const channels = Math.max(1, this.channels);
    return this.budget.isTight ? TIGHT_SHARE / channels : Math.min(1, CHANNELS_AT_FULL_SHARE / channels);
  }

  /**
   * Stops or resumes reading from the socket. Withholding window is not enough for a tight budget, since ssh2 grants
   * 2 MiB from the start. And ssh2 answers some messages by itself, whether or not the client reads the answers.
   */
  regulate(): void {
    const { socket } = this;
    this.countUnsent(socket.destroyed ? 0 : socket.writableLength);
    const mustWait =
      this.hasUnsent(1) || (this.budget.isTight && !this.isExchangingKeys && this.listener.hasFullChannel());
    if (mustWait === this.isPaused) return;
    this.isPaused = mustWait;
    if (mustWait) socket.pause();
    else socket.resume();
  }

  start({ ssh2, hostKeys, algorithms }: SshSettings): void {
    const { socket } = this;
    const config = {
      hostKeys: hostKeys.map((key) => ({ key })),
      algorithms,
      ident: 'ftpd',
      keepaliveInterval: LONGEST_TIMER_MS,
    };
    socket.setNoDelay(true);
    // A server for each socket is cheap, and tells which connection belongs to which socket.
    new ssh2.Server(config, (connection) => this.attach(connection, algorithms)).injectSocket(socket);
    socket.on('data', (chunk: Buffer) => this.beforeInput(chunk));
    socket.on('drain', () => {
      this.regulate();
      this.listener.onDrain();
    });
    socket.once('close', () => this.countUnsent(0));
    // ssh2 only ever ends a socket, which a client could then keep open. Nor does it write after the client's end.
    socket.once('end', () => socket.destroy());
    socket.once('finish', () => {
      if (this.connection || this.bytesBeforeLogin === 0) socket.destroy();
      else this.drop(new Error('it does not speak SSH'));
    });
  }

  /** Sends all that is written in this tick with one system call. ssh2 writes each packet in three pieces. */
  gatherOutput(): void {
    if (this.isCorked) return;
    this.isCorked = true;
    this.socket.cork();
    nextTick(() => {
      this.isCorked = false;
      this.socket.uncork();
    });
  }

  /** Says goodbye, and closes once all output has left. */
  end(): void {
    this.guard(() => (this.connection ?? this.socket).end());
  }

  drop(error: Error): void {
    this.socket.destroy();
    this.listener.onFault(error);
  }

  /** ssh2 throws when it is used in a state that the client has brought about. */
  guard(action: () => void): void {
    try {
      action();
    } catch (error) {
      this.drop(toError(error));
    }
  }

  private get isExchangingKeys(): boolean {
    return this.connection !== undefined && isExchangingKeys(this.connection);
  }

  private hasUnsent(share: number): boolean {
    return this.socket.writableNeedDrain && this.socket.writableLength > MOST_UNSENT_BYTES * share;
  }

  private beforeInput(chunk: Buffer): void {
    this.gatherOutput();
    this.opening?.push(chunk);
    this.regulate();
    if (!this.isLoggedIn && (this.bytesBeforeLogin += chunk.length) > MOST_BYTES_BEFORE_LOGIN) {
      this.drop(new Error(`more than ${MOST_BYTES_BEFORE_LOGIN} bytes before the login`));
    }
  }

  private attach(connection: Connection, algorithms: Algorithms): void {
    this.connection = connection;
    allowRepeatedServiceRequests(connection);
    answerLateRequests(connection);
    connection.once('handshake', () => (this.opening = undefined));
    connection.on('error', (error: Error & { level?: string; code?: unknown }) => {
      // What ssh2 has to say to the client about it is still corked.
      this.socket.uncork();
      // Many clients leave with a reset, or with a reason, which ssh2 gives as a number.
      if (error.level === 'socket' || typeof error.code === 'number') this.socket.destroy();
      else this.drop(explainMismatch(error, this.opening ?? [], algorithms));
    });
    connection.on('authentication', (request) => this.listener.onLoginRequest(request));
    connection.on('ready', () => (this.isLoggedIn = true));
    connection.on('rekey', () => {
      if (this.isLoggedIn) nextTick(() => this.listener.onDrain());
      else this.drop(new Error('a second key exchange before the login'));
    });
    connection.on('session', (accept, reject) => {
      if (this.channels < MOST_CHANNELS && this.listener.countLingering() < MOST_CHANNELS)
        this.serve(connection, accept());
      else reject();
    });
  }

  private serve(connection: Connection, session: Session): void {
    let onClose = (): void => closeUnusedSession(connection, session);
    this.channels++;
    session.once('close', () => {
      this.channels--;
      onClose();
    });
    const refuse = (accept: () => ServerChannel | undefined, reject: (() => void) | undefined): void => {
      // A client that wants no reply, as Commons VFS, would never hear of a refusal. It sees a program that fails.
      const channel = reject ? undefined : accept()?.on('error', ignore);
      reject?.();
      if (!channel) return;
      onClose = ignore;
      channel.resume().exit(1);
      channel.end();
    };
    session.on('exec', refuse).on('shell', refuse);
    // With no listener for `sftp`, ssh2 hands over the bare channel instead of its own SFTP class.
    session.on('subsystem', (accept: () => ServerChannel | undefined, reject: (() => void) | undefined, { name }) => {
      if (name !== 'sftp') {
        refuse(accept, reject);
        return;
      }
      const channel = accept()?.on('error', ignore);
      if (!channel) return;
      if (packetSizeOf(channel) >= LEAST_CHANNEL_PACKET_BYTES) onClose = this.listener.onChannel(channel);
      else this.drop(new Error(`a channel whose packets are smaller than ${LEAST_CHANNEL_PACKET_BYTES} bytes`));
    });
  }
}
