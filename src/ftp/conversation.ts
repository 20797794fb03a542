import { LogLevel } from '../api/options';
import type { FtpConnection } from '../api/server';
import { Connection } from '../core/connection';
import type { FileSession } from '../files/session';
import { SHUTDOWN } from '../core/closing-line';
import { LAST_REPLY_MS, SHUTTING_DOWN, type Arrival, type Conversation, type Exit } from '../core/front-end';
import type { Hub } from '../core/hub';
import { mask } from '../core/log';
import { Identity, type Edge } from '../core/login/identity';
import type { Settings } from '../core/settings/settings';
import type { Client } from '../core/client';
import { errorCode } from '../support/errors';
import type { Parts } from './commands/command';
import type { CommandTable } from './commands/table';
import { ControlChannel } from './control/control-channel';
import { Replies } from './control/replies';
import { Timers } from './control/timers';
import { explainWrongProtocol } from './control/wrong-protocol';
import { DataChannel } from './data/data-channel';
import type { PassivePorts } from './data/passive-ports';
import type { Transfer } from './data/transfer';
import type { Controls, Dialect } from './dialect';
import { Dispatcher, type DispatchListener } from './dispatcher';
import { MissingFolderWarning } from './missing-folder';
import { Parameters } from './parameters';
import type { Certificates } from './tls/certificates';
import { Security } from './tls/security';
import { FtpError, notLoggedIn, reply, type Reply } from './wire/reply';

const RENAME_GRACE_MS = 1000;

/** What the FTP clients of one server share. */
export interface FtpHost {
  readonly hub: Hub;
  readonly edge: Edge;
  readonly dialect: Dialect;
  readonly table: CommandTable;
  readonly greeting: Reply;
  readonly passivePorts: PassivePorts;
  readonly certificates: Certificates;
  onFinished(): void;
}

/** One FTP client's life from greeting to close. It holds the parts that commands work with. */
export class FtpConversation implements Conversation, Parts, Controls, DispatchListener {
  readonly client: Client;
  readonly connection: FtpConnection;
  readonly settings: Settings;
  readonly dialect: Dialect;
  readonly identity: Identity;
  readonly control: ControlChannel;
  readonly parameters: Parameters;
  readonly replies: Replies;
  readonly commands: Dispatcher;
  private readonly timers: Timers;
  private tlsState?: Security;
  private dataChannel?: DataChannel;
  private folderWarning?: MissingFolderWarning;
  private stage: 'new' | 'greeted' | 'finished' = 'new';
  /** Why the connection is to be closed once no command is running. */
  private closingReason?: string;
  private renameGrace?: 'running' | 'over';
  /** The client or the network has ended the connection, and not the server or the program. */
  private hasClientGone = false;

  constructor(
    private readonly host: FtpHost,
    arrival: Arrival,
    private readonly exit: Exit,
  ) {
    this.client = Connection.clientOf(host.dialect.createConnection(host.hub, arrival, this));
    this.connection = this.client.connection;
    this.settings = host.hub.settings;
    this.dialect = host.dialect;
    this.identity = new Identity(this.client, host.edge);
    this.control = new ControlChannel(arrival, this);
    this.parameters = new Parameters(this.settings.encoding);
    this.replies = new Replies(this);
    this.commands = new Dispatcher(this, host.table, this);
    this.timers = new Timers(this);
  }

  get files(): FileSession {
    if (!this.identity.login) throw notLoggedIn();
    return this.identity.login.files;
  }

  get security(): Security {
    return (this.tlsState ??= new Security(this.client, this.control, this.host.certificates));
  }

  get data(): DataChannel {
    return (this.dataChannel ??= new DataChannel(this, this.host.passivePorts));
  }

  get missingFolder(): MissingFolderWarning {
    return (this.folderWarning ??= new MissingFolderWarning(this.client));
  }

  get transfer(): Transfer | undefined {
    return this.dataChannel?.transfer;
  }

  get acceptsCommands(): boolean {
    return (
      this.stage === 'greeted' &&
      (!this.closingReason || this.mayStillRename) &&
      !this.connection.hasQuit &&
      this.control.socket.writable
    );
  }

  /** During a shutdown, a partial file that has just been finished would never be announced without its rename. */
  private get mayStillRename(): boolean {
    if (this.closingReason !== SHUTTING_DOWN || this.renameGrace === 'over') return false;
    const isTransferNext = this.host.table.get(this.control.queue[0]?.verb ?? '')?.transfers !== undefined;
    return !isTransferNext && this.identity.login?.files.awaitsRename === true;
  }

  start(): void {
    const { control } = this;
    control.listen();
    if (control.arrival.protocol !== 'ftps') {
      this.greet();
      return;
    }
    try {
      const { security } = this;
      void security.secureControl(security.prepare()).then((isSecure) => isSecure && this.greet());
    } catch (error) {
      this.client.report(error, 'The tlsOptions are unusable');
      control.socket.destroy();
    }
  }

  /** Says 421 as soon as no command is running. */
  drain(): void {
    this.closingReason ??= SHUTTING_DOWN;
    this.client.noteEnd(SHUTDOWN);
    if (this.stage === 'new') this.control.socket.destroy();
    else if (!this.commands.isBusy) this.onIdle();
  }

  disconnect(reason: string, graceMs: number): void {
    const { control, timers } = this;
    this.closingReason = reason;
    // Nothing can be said in the middle of a TLS handshake.
    if (control.isEncrypted && !this.connection.secure) control.socket.destroy();
    else if (!this.commands.isBusy || this.identity.attempt) this.hangUp(reason);
    else if (graceMs > 0) timers.after(graceMs, () => this.disconnect(reason, 0));
    else {
      this.transfer?.abort(new FtpError(426, reason));
      timers.after(LAST_REPLY_MS, () => this.hangUp(reason));
    }
  }

  terminate(): void {
    const reason = new FtpError(426, SHUTTING_DOWN);
    this.transfer?.abort(reason, true);
    this.replies.send(reply(421, reason.message));
    this.commands.stopWaiting();
    this.control.socket.destroy();
    if (this.control.isClosed && !this.transfer) this.finish();
  }

  turnAway(): void {
    this.client.noteEnd('a listener of client:connected failed');
    this.timers.dismiss('Service not available, closing control connection.');
  }

  logOut(): void {
    this.identity.logOut();
    this.parameters.forgetLogin();
    this.dataChannel?.reset();
  }

  write(text: string, callback?: (error?: Error | null) => void): void {
    this.replies.write(text, callback);
  }

  invoke(verb: string, argument: string): void {
    this.commands.invokeBuiltIn(verb, argument);
  }

  onFirstInput(chunk: Buffer): void {
    const explanation = explainWrongProtocol(chunk);
    if (explanation) this.client.log(LogLevel.WARN, explanation);
  }

  onCommands(): void {
    if (this.acceptsCommands || this.commands.isBusy) this.commands.wake();
    else if (this.stage === 'greeted') this.control.discardInput();
  }

  /**
   * The client has stopped sending. A script that sent all its commands in advance may do that and still read the
   * replies. Any other client that stops in mid-transfer has gone. A QUIT does not confirm an upload, because clients
   * also send QUIT when they abandon one.
   */
  onInputEnded(): void {
    const { control, transfer, commands, timers } = this;
    this.hasClientGone = !control.socket.writableEnded;
    // A script half-closes right after its last line. If the end comes only after the 150, the script may have been
    // killed.
    if (transfer?.isAnnounced && transfer.isScripted && this.hasClientGone) transfer.outliveClient();
    if (transfer?.isAnnounced && !transfer.isScripted) {
      const goesOn = (this.hasClientGone && transfer.outliveClient()) || transfer.phase === 'committing';
      if (!goesOn && !(transfer.phase === 'sending' && control.queue.length > 0)) {
        control.socket.destroy();
        transfer.abort(controlLost());
        return;
      }
      // The client may still be reading, so the close waits a moment for the reply. If commands other than QUIT are
      // queued, the connection stays open for them.
      if (transfer.phase !== 'committing' && goesOn && control.queue.every(({ verb }) => verb === 'QUIT'))
        timers.closeSoon();
    }
    commands.wake();
    if (commands.isBusy && !control.isClosed) timers.watchSilentClient();
  }

  onActivity(): void {
    this.timers.onCommand();
  }

  onIdle(): void {
    const { control, replies } = this;
    this.client.secret = '';
    if (control.isClosed) this.finish();
    if (this.stage !== 'greeted') return;
    if (this.mayStillRename && !control.hasInputEnded) {
      if (!this.renameGrace) this.timers.after(RENAME_GRACE_MS, () => this.endRenameGrace());
      this.renameGrace = 'running';
    } else if ((this.closingReason || control.hasInputEnded) && control.socket.writable && !this.connection.hasQuit) {
      if (this.closingReason) replies.hangUp(reply(421, this.closingReason));
      else replies.endControl();
    }
    this.timers.onIdle(this.acceptsCommands);
  }

  onSocketError(error: Error): void {
    const { client, connection } = this;
    const code = errorCode(error);
    if (code) this.hasClientGone = true;
    const isHangUp = code === 'ECONNRESET' || code === 'EPIPE';
    const cause = mask(plainMessage(error), client.secret);
    const remedy = this.tlsState?.remedyFor(error);
    client.noteEnd(isHangUp ? 'the client reset the connection' : cause);
    client.log(
      isHangUp ? LogLevel.DEBUG : LogLevel.WARN,
      `The connection failed: ${cause}${remedy ? `. ${remedy}` : ''}`,
    );
    client.emitError(error);
    if (connection.listenerCount('error') > 0)
      client.guard('A listener of error', () => connection.emit('error', error));
  }

  onSocketClosed(hadError: boolean): void {
    const { client, connection, control, transfer } = this;
    if (control.isClosed) return;
    this.timers.stop();
    this.folderWarning?.flush();
    if (this.hasClientGone) client.noteEnd('the client hung up without QUIT');
    else client.noteEnd('the application closed it');
    client.guard('_onClose()', () => connection._onClose(hadError));
    control.isClosed = true;
    if (!this.hasClientGone || !transfer?.outliveClient()) {
      transfer?.abort(controlLost());
      this.releaseSockets();
    }
    this.replies.onClosed();
    this.identity.leave();
    this.exit.onLeft();
    if (this.commands.mustFinish && !transfer) this.timers.awaitLastCommand(() => this.finish());
    else if (!transfer) this.finish();
    client.announceDeparture(hadError);
  }

  private endRenameGrace(): void {
    this.renameGrace = 'over';
    if (!this.commands.isBusy) this.onIdle();
  }

  private hangUp(reason: string): void {
    if (!this.connection.hasQuit && !this.control.isClosed) this.timers.dismiss(reason);
  }

  private greet(): void {
    if (!this.client.announceArrival()) this.turnAway();
    if (this.stage === 'new') this.stage = 'greeted';
    if (this.acceptsCommands) {
      this.client.log(LogLevel.DEBUG, 'Accepted a new client connection');
      this.replies.send(this.host.greeting);
    }
    this.commands.wake();
  }

  /**
   * This must wait while an upload outlives its client, because listeners of the upload's end may ask the socket for
   * its address.
   */
  private releaseSockets(): void {
    const { shown } = this.client;
    this.dataChannel?.close();
    shown.socket = shown.dataSocket = shown.pasv = null;
  }

  private finish(): void {
    if (this.stage === 'finished') return;
    this.stage = 'finished';
    this.timers.finish();
    this.releaseSockets();
    this.identity.login?.close();
    this.host.onFinished();
    this.exit.onFinished();
  }
}

/** OpenSSL's messages bury the reason among addresses and source files. */
function plainMessage(error: Error & { reason?: unknown }): string {
  const isFromOpenSsl = errorCode(error)?.startsWith('ERR_SSL_') === true;
  return isFromOpenSsl && typeof error.reason === 'string' ? error.reason : error.message.trimEnd();
}

function controlLost(): FtpError {
  return new FtpError(426, 'The control connection was lost.');
}
