import type { Socket } from 'node:net';
import type { Policy } from '../access/policy';
import { LogLevel } from '../api/options';
import type { FtpConnection, FtpServerEvents, FtpServerOptions } from '../api/server';
import { ControlChannel } from '../control/control-channel';
import { DataChannel, type ChannelContext } from '../data/data-channel';
import type { Pacer } from '../data/pacer';
import type { Transfer } from '../data/transfer';
import type { ClientTls } from '../net/tls';
import { canonicalAddress } from '../protocol/addresses';
import { UTF8 } from '../protocol/encoding';
import { finalCode, formatReply, FtpError, type Reply } from '../protocol/reply';
import { isRealDisk } from '../settings/account';
import { maxStatsAtOnce } from '../settings/nodeftpd-options';
import type { Settings } from '../settings/settings';
import { CustomStorage } from '../storage/custom/custom-storage';
import { DiskStorage } from '../storage/disk/disk-storage';
import type { Storage } from '../storage/storage';
import { toError } from '../support/errors';
import { nextTurn, startTimer } from '../support/waiting';
import { announce } from './application';
import { isLogged, log, mask } from './log';
import type { PassListeners } from './login-events';
import { Parameters } from './parameters';
import { PassiveHandle } from './passive-handle';
import type { ServerState } from './server-state';

/** Gets no code for a reply that is not final. */
type Watcher = (code: number | undefined) => void;
const NO_WATCHERS: readonly Watcher[] = [];

export interface Login {
  username: string;
  policy: Policy;
  pacer: Pacer | undefined;
  /** Made through nodeftpd's events, so storage failures get nodeftpd's reply codes. */
  isLegacy: boolean;
  lastUpload?: string;
}

export function controlLost(): FtpError {
  return new FtpError(426, 'The control connection was lost.');
}

/** The properties of the public connection that are null while there is nothing to show. */
type Nullable = {
  [Name in 'socket' | 'dataSocket' | 'pasv' | 'username' | 'fs' | 'root' | 'cwd']: FtpConnection[Name] | null;
};

/** One client as commands see it. What programs may assign lives on `connection`, and is read from there each time. */
export class Session implements ChannelContext {
  readonly control: ControlChannel;
  parameters: Parameters;
  login?: Login;
  passListeners?: PassListeners;
  tls?: ClientTls;
  transfer?: Transfer;
  /** The argument of the running command, if that is a password. */
  secret = '';
  isClosed = false;
  private dataChannel?: DataChannel;
  private replyWatchers: readonly Watcher[] = NO_WATCHERS;

  constructor(
    readonly connection: FtpConnection,
    readonly shared: ServerState,
    socket: Socket,
    readonly remoteAddress: string,
    /** The address that the client dialled, when a proxy has reported it. */
    private readonly proxiedAddress: string | undefined,
  ) {
    this.control = new ControlChannel(socket);
    this.parameters = new Parameters(shared.settings.encoding);
  }

  get settings(): Settings {
    return this.shared.settings;
  }

  get options(): FtpServerOptions {
    return this.connection.server.options;
  }

  get policy(): Policy {
    return this.login?.policy ?? this.shared.policy;
  }

  get visible(): Nullable {
    return this.connection;
  }

  get localAddress(): string {
    return canonicalAddress(this.control.socket.localAddress ?? '');
  }

  get dialledAddress(): string {
    return this.proxiedAddress ?? this.localAddress;
  }

  get data(): DataChannel {
    return (this.dataChannel ??= new DataChannel(this, this.shared.passivePorts));
  }

  get dataTls(): ClientTls | undefined {
    return this.parameters.isDataClear ? undefined : this.tls;
  }

  get requiresDataTls(): boolean {
    return this.settings.requireDataTls === true || this.settings.requireTlsSessionReuse === true;
  }

  get storage(): Storage {
    const { fs, root } = this.connection;
    this.requireLogin();
    if (isRealDisk(fs)) return new DiskStorage(root, this.settings, this.shared.disk);
    const { atomicUploads } = this.settings;
    return new CustomStorage(fs, root, { atomicUploads, maxStatsAtOnce: maxStatsAtOnce(this.options) });
  }

  requireLogin(): Login {
    if (!this.login) throw new FtpError(530, 'Not logged in.');
    return this.login;
  }

  /** Forgets the login, and any that was under way. */
  resetLogin(): void {
    const { visible, login } = this;
    if (login) visible.username = visible.fs = visible.root = visible.cwd = null;
    if (login && !this.isClosed) this.shared.loginsByName.add(login.username, -1);
    this.login = this.parameters.pendingUser = this.parameters.renameFrom = undefined;
    this.parameters.restartAt = 0;
    this.dataChannel?.reset();
  }

  reply(reply: Reply): void {
    this.respond(formatReply(reply));
  }

  /** Sends a command's final reply. 421 also closes the connection. */
  conclude(reply: Reply): void {
    if (reply.code === 421) this.hangUp(reply);
    else this.reply(reply);
  }

  /** Through the connection, since programs replace `respond` to watch or change replies. */
  respond(text: string): void {
    if (this.isClosed) return;
    try {
      this.connection.respond(text);
    } catch (error) {
      this.report(error, 'respond() failed');
      this.write(text);
    }
  }

  write(text: string, callback?: (error?: Error | null) => void): void {
    const { socket } = this.control;
    if (!socket.writable) return;
    if (this.logs(LogLevel.TRACE)) this.log(LogLevel.TRACE, `>> ${text}`);
    const { codec } = this.parameters;
    socket.write(codec === UTF8 ? `${text}\r\n` : codec.encode(`${text}\r\n`), callback);
    if (this.replyWatchers.length > 0) this.notifyWatchers(finalCode(text));
  }

  /** Tells of each reply, whoever sends it, and of the session's end as if it were a 421. Returns the way to stop. */
  watchReplies(watcher: Watcher): () => void {
    this.replyWatchers = [...this.replyWatchers, watcher];
    if (this.isClosed) queueMicrotask(() => watcher(421));
    return () => (this.replyWatchers = this.replyWatchers.filter((other) => other !== watcher));
  }

  /** Resolves when the client has caught up with its replies. One that never does is disconnected. */
  async repliesRead(): Promise<void> {
    const { socket } = this.control;
    const limit = Math.min(this.settings.stallTimeout || Infinity, this.policy.idleTimeout || Infinity);
    const timer = startTimer(limit, () => socket.destroy(new Error('the client does not read its replies')));
    await this.control.drained();
    clearTimeout(timer);
  }

  /** Rejects if the client has stopped sending because it is gone. */
  async confirmClientPresent(): Promise<void> {
    const { control } = this;
    // The end of the control connection may be among the events that the loop has yet to deliver.
    await nextTurn();
    // A last command and the end behind it are read in separate turns.
    if (control.queue.length > 0) await nextTurn();
    if (control.socket.destroyed || (control.hasInputEnded && (await control.isGone()))) throw controlLost();
  }

  /** Sends a last reply. No command runs after it. */
  hangUp(reply: Reply): void {
    this.connection.hasQuit = true;
    this.reply(reply);
    // After QUIT the client has nothing more to send, so there is no need to wait for its side. TLS has to say goodbye.
    this.endControl(reply.code === 221 && !this.tls && this.control.socket.writableLength === 0);
  }

  /** Closes the control connection once its replies are out. */
  endControl(atOnce = false): void {
    const { socket } = this.control;
    this.guard('_closeSocket()', () => this.connection._closeSocket(socket, atOnce));
    if (socket.writable) socket.end();
  }

  /** Releases all that the session holds. Called once, when the control connection has closed. */
  release(): void {
    this.isClosed = true;
    this.transfer?.abort(controlLost());
    this.dataChannel?.close();
    // The login itself stays, so that a command which is still cleaning up goes by the account's rules.
    if (this.login) this.shared.loginsByName.add(this.login.username, -1);
    this.notifyWatchers(421);
  }

  logs(level: LogLevel): boolean {
    return isLogged(this.connection.server, level);
  }

  log(level: LogLevel, message: string): void {
    log(this.connection.server, level, message, this.connection);
  }

  announce<Name extends keyof FtpServerEvents>(
    event: Name,
    payload: FtpServerEvents[Name][0] & object,
  ): Promise<void> | undefined {
    return announce(this.shared.server, event, payload);
  }

  /** Counts, logs and emits an error that concerns this client. */
  report(thrown: unknown, context: string, level = LogLevel.ERROR, secret = this.secret): void {
    const error = toError(thrown);
    const cause = error instanceof FtpError && error.cause ? ` (${toError(error.cause).message})` : '';
    const detail = error.message + cause;
    this.shared.stats.errors++;
    this.log(level, `${context}: ${mask(detail, secret)}`);
    try {
      this.shared.server.emit('ftp:error', { connection: this.connection, error });
    } catch (listenerError) {
      this.log(LogLevel.ERROR, `A listener of ftp:error failed: ${toError(listenerError).message}`);
    }
  }

  /** Runs application code where there is no command left to fail. */
  guard(what: string, action: () => unknown): void {
    const onFailure = (error: unknown): void => this.report(error, `${what} failed`);
    try {
      const result = action();
      if (result instanceof Promise) result.catch(onFailure);
    } catch (error) {
      onFailure(error);
    }
  }

  showDataSocket(socket: Socket | null): void {
    this.visible.dataSocket = socket;
  }

  showPassivePort(port: { number: number; cancel(): void } | null): void {
    this.visible.pasv = port && new PassiveHandle(port, this.localAddress);
  }

  private notifyWatchers(code: number | undefined): void {
    for (const watcher of this.replyWatchers) watcher(code);
  }
}
