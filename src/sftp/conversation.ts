import type { Socket } from 'node:net';
import type { ServerChannel } from 'ssh2';
import { LogLevel } from '../api/options';
import { IDLE, SHUTDOWN } from '../core/closing-line';
import { Connection } from '../core/connection';
import { LAST_REPLY_MS, SHUTTING_DOWN, type Arrival, type Conversation, type Exit } from '../core/front-end';
import type { Hub } from '../core/hub';
import type { LoginOutcome } from '../core/login/attempt';
import { Identity, type Edge } from '../core/login/identity';
import type { Client } from '../core/client';
import { clearTimeout, nextTick } from '../support/clock';
import { startTimer } from '../support/waiting';
import { SftpChannel } from './channel';
import { CommandRules, type IsReplaced } from './command-rules';
import { Credentials } from './credentials';
import { Dispatcher } from './dispatcher';
import type { MemoryBudget } from './memory-budget';
import type { ReplyBuffers } from './reply-buffers';
import { Logins } from './ssh/logins';
import { Transport, type SshSettings } from './ssh/transport';
import { Workspace } from './workspace';

/** In a drain, how long a client has after its last transfer to rename, date or examine the file. */
const AFTERWORD_MS = 1000;
const HEALTH_CHECK_MS = 500;
const NO_LOGIN =
  'An SFTP client left without offering a password or a key. It may not trust the host key, or may have no login that this server takes.';
const WRONG_PORT =
  'This port serves SFTP. If the client is set to FTP or FTPS, choose SFTP in it, or give it the port for FTP.';
/** How long a client that is cut off must have been silent for its last replies to have left. */
const LAST_REPLIES_SENT_MS = 10;

/** What the clients of one SFTP listener share. */
export interface SftpService extends SshSettings {
  hub: Hub;
  edge: Edge;
  isReplaced: IsReplaced;
  buffers: ReplyBuffers;
  budget: MemoryBudget;
}

/** One SFTP client, from its arrival until storage has finished with its last request. */
export class SftpConversation implements Conversation {
  readonly client: Client;
  private readonly socket: Socket;
  private readonly identity: Identity;
  private readonly rules: CommandRules;
  private readonly credentials: Credentials;
  private readonly transport: Transport;
  private readonly channels = new Set<SftpChannel>();
  private workspace?: Workspace;
  private state: 'connected' | 'dropped' | 'left' | 'finished' = 'connected';
  private hasTriedLogin = false;
  private loginTimer?: NodeJS.Timeout;
  /** Each progress starts these again. */
  private readonly quietTimers: (NodeJS.Timeout | undefined)[] = [];
  private readonly deadlines: (NodeJS.Timeout | undefined)[] = [];

  constructor(
    private readonly service: SftpService,
    arrival: Arrival,
    private readonly exit: Exit,
  ) {
    this.socket = arrival.socket;
    const connection = Object.assign(new Connection(service.hub, arrival), { secure: true, mode: 'binary' });
    Object.defineProperty(connection, 'respond', {
      value: this.respond.bind(this),
      writable: true,
      configurable: true,
    });
    this.client = Connection.clientOf(connection);
    this.identity = new Identity(this.client, service.edge);
    this.rules = new CommandRules(this.identity, service.isReplaced);
    this.credentials = new Credentials(this.identity, this.rules, (outcome) => this.onDecided(outcome));
    this.transport = new Transport(
      this.socket,
      {
        onLoginRequest: (request) => {
          this.client.log(LogLevel.DEBUG, `SSH login request: ${request.method} for ${request.username.slice(0, 100)}`);
          if (request.method !== 'none') this.hasTriedLogin = true;
          logins.handle(request);
        },
        onChannel: (channel) => this.serve(channel),
        countLingering: () => [...this.channels].filter(({ isLingering }) => isLingering).length,
        hasFullChannel: () => [...this.channels].some(({ isFull }) => isFull),
        onDrain: () => this.channels.forEach((channel) => channel.advance()),
        onFault: (error) => this.onFault(error),
      },
      service.budget,
    );
    const logins = new Logins(this.transport, this.credentials);
  }

  start(): void {
    const { socket, client, transport, service } = this;
    const { loginTimeout } = client.settings;
    socket.on('error', (error) => client.log(LogLevel.DEBUG, `The connection broke: ${error.message}`));
    socket.once('close', (hadError) => this.onLeft(hadError));
    this.loginTimer = startTimer(loginTimeout, () => transport.drop(new Error('no login within the loginTimeout')));
    client.log(LogLevel.DEBUG, 'SFTP connection');
    if (client.announceArrival() && socket.writable) transport.guard(() => transport.start(service));
    else socket.destroy();
  }

  drain(): void {
    const { workspace } = this;
    if (workspace?.closing.reason) return;
    this.client.noteEnd(SHUTDOWN);
    workspace?.closing.begin(SHUTTING_DOWN);
    if (this.isBusy || workspace?.login.files.awaitsRename)
      this.whenQuietFor(AFTERWORD_MS, () => this.isBusy || this.transport.end());
    else this.transport.end();
  }

  disconnect(reason: string, graceMs: number): void {
    const { workspace, transport } = this;
    if (this.state !== 'connected') return;
    if (graceMs > 0 && workspace && this.isBusy) {
      this.drain();
      workspace.closing.restrict(reason, workspace.openPaths);
      this.deadlines.push(startTimer(graceMs, () => this.disconnect(reason, 0)));
      return;
    }
    this.identity.attempt?.abandon('hung-up');
    workspace?.closing.restrict(reason, []);
    if (this.isAnswering) this.whenQuietFor(LAST_REPLIES_SENT_MS, () => this.isAnswering || transport.end());
    else transport.end();
    const giveUp = (): void => {
      transport.end();
      this.terminate();
    };
    this.deadlines.push(startTimer(LAST_REPLY_MS, giveUp));
  }

  terminate(): void {
    this.socket.destroy();
    for (const channel of this.channels) channel.close();
  }

  turnAway(): void {
    this.terminate();
  }

  private get isBusy(): boolean {
    return this.workspace?.isTransferring === true || this.isAnswering;
  }

  private get isAnswering(): boolean {
    return [...this.channels].some(({ isIdle }) => !isIdle);
  }

  /** A program that was written for FTP refuses a login or hangs up in this way. SFTP has no place for its words. */
  private respond(line: string, callback?: () => void): void {
    if (/^[45]/.test(line)) this.credentials.refuseFromOutside();
    if (line.startsWith('421')) {
      this.client.noteEnd('the application closed it');
      this.transport.end();
    }
    if (callback) nextTick(() => this.client.guard('A callback of respond()', callback));
  }

  private onDecided(outcome: LoginOutcome): void {
    const { login } = this.identity;
    if (outcome === 'name-accepted' || outcome === 'refused' || this.state !== 'connected') return;
    if (outcome !== 'logged-in' || !login) {
      this.transport.end();
      return;
    }
    clearTimeout(this.loginTimer);
    this.workspace = new Workspace(login, this.rules, this.service.budget, () =>
      this.quietTimers.forEach((timer) => timer?.refresh()),
    );
    this.whenQuietFor(login.policy.idleTimeout, () => {
      if (this.isBusy) return;
      this.client.log(LogLevel.INFO, 'Closing the connection, by the idleTimeout option');
      this.client.noteEnd(IDLE);
      this.transport.end();
    });
    this.whenQuietFor(this.client.settings.stallTimeout, () => {
      const isStalled = this.isBusy || this.socket.writableLength > 0;
      if (isStalled) this.transport.drop(new Error('no progress within the stallTimeout'));
    });
  }

  /** Calls `action` each time that nothing has happened for so long. */
  private whenQuietFor(milliseconds: number, action: () => unknown): void {
    const timer = startTimer(milliseconds, () => {
      timer?.refresh();
      action();
    });
    this.quietTimers.push(timer);
  }

  private serve(sshChannel: ServerChannel): () => void {
    if (!this.workspace) throw new Error('a channel without a login');
    const channel = new SftpChannel(
      sshChannel,
      this.transport,
      new Dispatcher(this.workspace, this.service.buffers),
      () => {
        this.channels.delete(channel);
        this.finishIfOver();
      },
    );
    this.channels.add(channel);
    return () => channel.onClientGone();
  }

  private onFault({ message }: Error): void {
    if (this.state === 'connected') {
      this.state = 'dropped';
      this.client.noteEnd('the server dropped the client');
      this.client.log(
        LogLevel.WARN,
        `Dropped an SFTP client: ${message}${this.transport.hasSpokenSsh ? '' : `. ${WRONG_PORT}`}`,
      );
    }
    this.terminate();
  }

  private onLeft(hadError: boolean): void {
    if (this.state === 'connected') this.explainDeparture(hadError);
    this.state = 'left';
    for (const timer of [this.loginTimer, ...this.deadlines]) clearTimeout(timer);
    this.credentials.leave();
    for (const channel of this.channels) channel.onClientGone();
    this.exit.onLeft();
    this.client.shown.socket = null;
    this.client.announceDeparture(hadError);
    this.finishIfOver();
  }

  private explainDeparture(hadError: boolean): void {
    const { socket, client } = this;
    const isByClient = hadError || socket.readableEnded || socket.writableEnded;
    const wasEnded = client.activity.reason !== undefined;
    client.noteEnd(isByClient ? 'the client disconnected' : 'the connection was cut');
    if (this.transport.hasSpokenSsh) {
      // Programs that collect host keys do this too, so it is no warning.
      if (!this.hasTriedLogin && !wasEnded) client.log(LogLevel.INFO, NO_LOGIN);
      return;
    }
    if (!(hadError || socket.readableEnded)) return;
    // An FTP client waits in silence for a greeting. A health check is silent too, but leaves at once.
    if (this.transport.hasInput || client.age > HEALTH_CHECK_MS)
      client.log(LogLevel.WARN, `A client left without speaking SSH. ${WRONG_PORT}`);
  }

  private finishIfOver(): void {
    if (this.state !== 'left' || this.channels.size > 0) return;
    this.state = 'finished';
    for (const timer of this.quietTimers.splice(0)) clearTimeout(timer);
    this.identity.login?.close();
    this.exit.onFinished();
  }
}
