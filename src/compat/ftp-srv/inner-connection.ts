import type { Socket } from 'node:net';
import type { ResolvedPath } from '../../api/payloads';
import type { FtpConnection as EngineConnection } from '../../api/server';
import { Connection } from '../../core/connection';
import type { Arrival } from '../../core/front-end';
import type { Hub } from '../../core/hub';
import type { LoginOutcome } from '../../core/login/attempt';
import type { Controls } from '../../ftp/dialect';
import { FtpError } from '../../ftp/wire/reply';
import type { Storage } from '../../storage/storage';
import { nextTurn } from '../../support/waiting';
import { CommandLists } from './command-lists';
import { FtpConnection, type Line, type Owner } from './connection';
import { GeneralError } from './errors';

/** The engine's connection, which stands behind the one that the program sees. */
export class InnerConnection extends Connection implements Line {
  override mode = 'binary';
  lists: CommandLists;
  /** The latest command on files. */
  request?: { readonly storage: Storage | undefined; target?: ResolvedPath };
  lastSeenCwd?: string;
  /** The name in RNFR, as typed. */
  renameFrom?: string;
  hasAbortedTransfer = false;
  /** Whether the program has refused the latest command with a reply of its own. */
  isRefused = false;
  /** Calls of the file system that have yet to settle. */
  callsInProgress = 0;
  private shownAs?: FtpConnection;
  private lastSocket: Socket;
  private readonly ip: string;
  /** Set while a command runs that the program may refuse with a reply of its own. */
  private onRefusal?: () => void;

  constructor(
    hub: Hub,
    arrival: Arrival,
    private readonly controls: Controls,
    private readonly owner: Owner,
  ) {
    super(hub, arrival);
    this.lastSocket = arrival.socket;
    // ftp-srv gives the address as the socket has it, which on a dual-stack listener starts with `::ffff:`.
    const peer = arrival.socket.remoteAddress;
    this.ip = arrival.proxiedAddress === undefined && peer ? peer : arrival.remoteAddress;
    this.lists = new CommandLists(owner.options);
  }

  static of(connection: EngineConnection): InnerConnection {
    return connection as unknown as InnerConnection;
  }

  get outer(): FtpConnection {
    return (this.shownAs ??= new FtpConnection(this.owner, this.ip, this));
  }

  override get id(): string {
    return this.outer.id;
  }

  override set id(value: unknown) {
    super.id = value;
  }

  get commandSocket(): Socket {
    return this.lastSocket;
  }

  get restartAt(): number {
    return this.controls.parameters.restartAt;
  }

  set restartAt(position: number) {
    this.controls.parameters.restartAt = position;
  }

  /** Call once TLS has started. Programs go on listening for `data` on the socket that they were first given. */
  followSocket(): void {
    const { socket, lastSocket } = this;
    if (!socket || socket === lastSocket) return;
    this.lastSocket = socket;
    if (lastSocket.listenerCount('data') > 0) socket.on('data', (chunk) => lastSocket.emit('data', chunk));
    // Reading the address is what sets `_peername`, where programs look for it once the socket has closed.
    Reflect.get(socket, 'remoteAddress');
  }

  respond(text: string, callback?: (error?: Error | null) => void): void {
    this.controls.write(text, callback);
  }

  /** Gives what `work` does, or nothing if the program has meanwhile refused the command by itself. */
  async unlessRefused<Result>(work: () => Promise<Result>): Promise<Result | undefined> {
    const { controls } = this;
    this.isRefused = false;
    try {
      const result = await new Promise<Result | undefined>((resolve, reject) => {
        const onRefusal = (): void => {
          this.isRefused = true;
          controls.identity.attempt?.refuse();
          // A transfer has to clean up first.
          if (controls.transfer)
            controls.transfer.abort(new FtpError(550, 'The program has refused the transfer.'), true);
          else resolve(undefined);
        };
        this.onRefusal = onRefusal;
        work().then(resolve, reject);
      });
      return (this.isRefused as boolean) ? undefined : result;
    } finally {
      this.onRefusal = undefined;
    }
  }

  async send(code: number, text: string | Promise<string>): Promise<void> {
    if (code >= 400) this.onRefusal?.();
    try {
      const settled = typeof text === 'string' ? text : await text;
      if (this.socket?.writable) await new Promise((resolve) => this.respond(settled, resolve));
    } catch (error) {
      Connection.clientOf(this).report(error, 'reply() failed');
    }
  }

  /** A reply that is already due goes first, such as the 226 when a listener of `STOR` hangs up. */
  async hangUp(sendLastReply: () => unknown): Promise<void> {
    if (this.callsInProgress === 0 && !this.controls.identity.attempt?.isOpen) await nextTurn();
    this.hasQuit = true;
    Connection.clientOf(this).noteEnd('the application closed it');
    await sendLastReply();
    this.socket?.destroy();
  }

  checkPassword(username: string, password: string): Promise<{ outcome: LoginOutcome; message?: string }> {
    return new Promise((resolve) =>
      this.controls.identity.checkPassword(username, password, (outcome, message) => {
        if (outcome !== 'logged-in') this.forgetLogin();
        resolve({ outcome, message });
      }),
    );
  }

  async logIn(username: string, password: string): Promise<void> {
    this.controls.identity.logOut();
    const { outcome, message } = await this.checkPassword(username, password);
    if (outcome !== 'logged-in') throw new GeneralError(message ?? 'Not logged in.');
  }

  /** Call when the engine has logged the client out. */
  forgetLogin(): void {
    const { outer } = this;
    if (!outer.authenticated) return;
    this.lists = new CommandLists(this.owner.options);
    this.request = this.lastSeenCwd = this.renameFrom = outer.fs = undefined;
    outer.authenticated = false;
  }
}
