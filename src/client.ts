import type { Socket } from 'node:net';
import { LogLevel } from './api/options';
import type { FtpConnection } from './api/server';
import { Dispatcher, type DispatchListener } from './commands/dispatcher';
import type { CommandTable } from './commands/table';
import { FtpError, reply } from './protocol/reply';
import { prepareTls, secureControl } from './session/secure-control';
import type { ServerState } from './session/server-state';
import { controlLost, Session } from './session/session';
import { errorCode } from './support/errors';
import { startTimer } from './support/waiting';

/** How long a client has to close its side after ours. */
const CLOSE_WAIT_MS = 1000;
const PROBE_INTERVAL_MS = 250;
/** How long a last command other than a transfer may take once the client has stopped sending, and may be gone. */
const PATIENCE_AFTER_INPUT_MS = 5000;

export interface Arrival {
  socket: Socket;
  remoteAddress: string;
  proxiedAddress: string | undefined;
}

export interface ClientHost {
  readonly shared: ServerState;
  readonly table: CommandTable;
  /** The connection has closed. */
  onGone(client: Client): void;
  /** Storage has also finished with the client's last transfer. */
  onFinished(client: Client): void;
}

/** The life of one client, from greeting to close, and the timers that bound it. */
export class Client implements DispatchListener {
  readonly session: Session;
  readonly dispatcher: Dispatcher;

  private stage: 'new' | 'announced' | 'greeted' = 'new';
  private isDraining = false;
  private lastActivity = 0;
  private loginTimer?: NodeJS.Timeout;
  private idleTimer?: NodeJS.Timeout;
  private probeTimer?: NodeJS.Timeout;
  private closeTimer?: NodeJS.Timeout;

  constructor(
    connection: FtpConnection,
    private readonly host: ClientHost,
    arrival: Arrival,
  ) {
    this.session = new Session(connection, host.shared, arrival.socket, arrival.remoteAddress, arrival.proxiedAddress);
    this.dispatcher = new Dispatcher(this.session, host.table, this);
  }

  get acceptsCommands(): boolean {
    const { connection, control } = this.session;
    return this.stage === 'greeted' && !this.isDraining && !connection.hasQuit && control.socket.writable;
  }

  start(): void {
    const { session } = this;
    session.control.listen(this);
    if (!session.settings.implicitTls) {
      this.greet();
      return;
    }
    try {
      void secureControl(session, prepareTls(session), this).then((isSecure) => isSecure && this.greet());
    } catch (error) {
      session.report(error, 'The tlsOptions are unusable');
      session.control.socket.destroy();
    }
  }

  /** Says 421 as soon as no command is running. */
  drain(): void {
    this.isDraining = true;
    if (this.stage !== 'greeted') this.session.control.socket.destroy();
    else if (!this.dispatcher.isBusy) this.onIdle();
  }

  /** For a listener of `client:connected` that has failed, and so may not have set up what guards the connection. */
  refuse(error: unknown): void {
    this.session.report(error, 'A listener of client:connected failed');
    this.dismiss('Service not available, closing control connection.');
  }

  terminate(): void {
    const { session } = this;
    const reason = new FtpError(426, 'The server is shutting down.');
    session.transfer?.abort(reason, true);
    session.reply(reply(421, reason.message));
    session.control.socket.destroy();
  }

  onCommands(): void {
    if (this.acceptsCommands || this.dispatcher.isBusy) this.dispatcher.wake();
    else if (this.stage === 'greeted') this.session.control.discardInput();
  }

  /**
   * A script may half-close after its last line. Any other client that stops in mid-transfer has gone. Its QUIT does
   * not vouch for an upload, since clients also send one as they abandon it.
   */
  onInputEnded(): void {
    const { session, dispatcher } = this;
    const { control, transfer } = session;
    const mayFinish = transfer?.phase === 'committing' || (transfer?.phase === 'sending' && control.queue.length > 0);
    if (transfer?.isAnnounced && !transfer.isScripted && !mayFinish) {
      control.socket.destroy();
      transfer.abort(controlLost());
      return;
    }
    dispatcher.wake();
    if (!dispatcher.isBusy || session.isClosed) return;
    this.lastActivity = performance.now();
    this.probeTimer = setInterval(() => void this.checkOnSilentClient(), PROBE_INTERVAL_MS);
  }

  onActivity(): void {
    if (this.probeTimer) this.lastActivity = performance.now();
    this.watchLogin();
    clearTimeout(this.idleTimer);
  }

  onIdle(): void {
    const { session } = this;
    const { control } = session;
    session.secret = '';
    if (session.isClosed) this.host.onFinished(this);
    if (session.isClosed || this.stage !== 'greeted') return;
    this.watchLogin();
    if (control.socket.writable && !session.connection.hasQuit) {
      if (this.isDraining) session.hangUp(reply(421, 'The server is shutting down.'));
      else if (control.hasInputEnded) session.endControl();
    }
    clearTimeout(this.idleTimer);
    if (this.acceptsCommands)
      this.idleTimer = startTimer(session.policy.idleTimeout, () => this.timeOut('Idle for too long.'));
    else this.awaitClose();
  }

  onSocketError(error: Error): void {
    const { session } = this;
    const isHangUp = errorCode(error) === 'ECONNRESET' || errorCode(error) === 'EPIPE';
    session.report(error, 'The connection failed', isHangUp ? LogLevel.DEBUG : LogLevel.WARN);
    if (session.connection.listenerCount('error') > 0)
      session.guard('A listener of error', () => session.connection.emit('error', error));
  }

  onSocketClosed(hadError: boolean): void {
    const { session } = this;
    const { connection, visible } = session;
    if (session.isClosed) return;
    for (const timer of [this.loginTimer, this.idleTimer, this.probeTimer, this.closeTimer]) clearTimeout(timer);
    const hadTransfer = session.transfer !== undefined;
    session.guard('_onClose()', () => connection._onClose(hadError));
    session.release();
    visible.socket = visible.dataSocket = visible.pasv = null;
    this.host.onGone(this);
    if (!hadTransfer) this.host.onFinished(this);
    if (this.stage === 'new') return;
    session.log(LogLevel.DEBUG, 'Client connection closed');
    session.guard('A listener of close', () => connection.emit('close', hadError));
    session.guard('A listener of ftp:disconnect', () => session.shared.server.emit('ftp:disconnect', { connection }));
  }

  private greet(): void {
    const { session } = this;
    const { connection, shared } = session;
    this.stage = 'announced';

    try {
      shared.server.emit('client:connected', connection);
    } catch (error) {
      this.refuse(error);
    }
    this.stage = 'greeted';
    if (this.acceptsCommands) {
      session.log(LogLevel.DEBUG, 'Accepted a new client connection');
      session.reply(shared.greeting);
    }
    this.dispatcher.wake();
  }

  private watchLogin(): void {
    const { login, settings } = this.session;
    if (login) {
      clearTimeout(this.loginTimer);
      this.loginTimer = undefined;
    } else {
      this.loginTimer ??= startTimer(settings.loginTimeout, () => this.timeOut('No login in time.'));
    }
  }

  private timeOut(reason: string): void {
    this.session.log(LogLevel.INFO, `Closing the connection: ${reason}`);
    this.dismiss(reason);
  }

  private dismiss(reason: string): void {
    this.session.hangUp(reply(421, reason));
    this.awaitClose();
  }

  /** Closing at once, with input unread, would reset the connection and could cost the client its last replies. */
  private awaitClose(): void {
    const { control, isClosed, settings } = this.session;
    if (isClosed || this.closeTimer || control.socket.destroyed) return;
    control.discardInput();
    control.socket.resume();
    const isFlushed = control.socket.writableLength === 0;
    const patience = isFlushed ? CLOSE_WAIT_MS : settings.handshakeTimeout || CLOSE_WAIT_MS;
    this.closeTimer = setTimeout(() => control.socket.destroy(), patience);
  }

  private async checkOnSilentClient(): Promise<void> {
    const { control, transfer, settings } = this.session;
    const patience = control.queue.length > 0 ? settings.stallTimeout || Infinity : PATIENCE_AFTER_INPUT_MS;
    const isOverdue = !transfer && performance.now() - this.lastActivity > patience;
    if (isOverdue && !control.socket.writableNeedDrain) this.dismiss('The command took too long.');
    else if (!this.closeTimer && (await control.isGone())) control.socket.destroy();
  }
}
