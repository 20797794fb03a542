import { LogLevel } from '../../api/options';
import { IDLE } from '../../core/closing-line';
import type { Identity } from '../../core/login/identity';
import type { Client } from '../../core/client';
import { clearTimeout, now, setInterval, setTimeout } from '../../support/clock';
import { startTimer } from '../../support/waiting';
import { reply } from '../wire/reply';
import type { ControlChannel } from './control-channel';
import type { Replies } from './replies';

/** How long a client has to close its side after ours. */
const CLOSE_WAIT_MS = 1000;
const PROBE_INTERVAL_MS = 250;
/** How long a last command other than a transfer may take once the client has stopped sending, and may be gone. */
const PATIENCE_AFTER_INPUT_MS = 5000;

interface Timed {
  readonly client: Client;
  readonly identity: Identity;
  readonly control: ControlChannel;
  readonly replies: Replies;
  readonly transfer: object | undefined;
}

/** Bounds each wait of one control connection. */
export class Timers {
  private lastActivity = 0;
  private login?: NodeJS.Timeout;
  private idle?: NodeJS.Timeout;
  private probe?: NodeJS.Timeout;
  private close?: NodeJS.Timeout;
  private deadlines?: (NodeJS.Timeout | undefined)[];
  private isFinished = false;

  constructor(private readonly parts: Timed) {}

  onCommand(): void {
    if (this.probe) this.lastActivity = now();
    this.watchLogin();
    if (this.idle) clearTimeout(this.idle);
  }

  onIdle(expectsCommands: boolean): void {
    const { idleTimeout } = this.parts.identity.policy;
    this.watchLogin();
    if (this.idle) clearTimeout(this.idle);
    if (!expectsCommands) this.awaitClose();
    else if (idleTimeout) this.idle = startTimer(idleTimeout, () => this.timeOut('Idle for too long.', IDLE));
  }

  /** Starts checking whether a client that has half-closed during a command is still there. */
  watchSilentClient(): void {
    this.lastActivity = now();
    this.probe = setInterval(() => void this.checkOnSilentClient(), PROBE_INTERVAL_MS);
  }

  closeSoon(patience = CLOSE_WAIT_MS): void {
    this.close ??= setTimeout(() => this.parts.control.socket.destroy(), patience);
  }

  /** Limits the wait for a command that is still running after its client has gone. */
  awaitLastCommand(giveUp: () => void): void {
    this.idle = startTimer(this.parts.client.settings.stallTimeout, giveUp);
  }

  /** Runs `action` unless the conversation has finished by then. An upload may outlive its control connection. */
  after(milliseconds: number, action: () => void): void {
    if (!this.isFinished) (this.deadlines ??= []).push(startTimer(milliseconds, action));
  }

  dismiss(reason: string): void {
    this.parts.replies.hangUp(reply(421, reason));
    this.awaitClose();
  }

  stop(): void {
    if (this.login) clearTimeout(this.login);
    if (this.idle) clearTimeout(this.idle);
    if (this.probe) clearTimeout(this.probe);
    if (this.close) clearTimeout(this.close);
  }

  finish(): void {
    this.stop();
    this.isFinished = true;
    this.deadlines?.forEach((timer) => clearTimeout(timer));
  }

  private watchLogin(): void {
    const { identity, client } = this.parts;
    if (!identity.login) {
      this.login ??= startTimer(client.settings.loginTimeout, () =>
        this.timeOut('No login in time.', 'the loginTimeout option ran out'),
      );
    } else if (this.login) {
      clearTimeout(this.login);
      this.login = undefined;
    }
  }

  private timeOut(reason: string, forClosingLine: string): void {
    this.parts.client.noteEnd(forClosingLine);
    this.parts.client.log(LogLevel.INFO, `Closing the connection: ${reason}`);
    this.dismiss(reason);
  }

  /** Closing at once, with input unread, would reset the connection and could cost the client its last replies. */
  private awaitClose(): void {
    const { control, client } = this.parts;
    if (control.isClosed || this.close || control.socket.destroyed) return;
    control.discardInput();
    control.socket.resume();
    const isFlushed = control.socket.writableLength === 0;
    this.closeSoon(isFlushed ? CLOSE_WAIT_MS : client.settings.handshakeTimeout || CLOSE_WAIT_MS);
  }

  private async checkOnSilentClient(): Promise<void> {
    const { control, transfer, client } = this.parts;
    const patience = control.queue.length > 0 ? client.settings.stallTimeout || Infinity : PATIENCE_AFTER_INPUT_MS;
    const isOverdue = !transfer && now() - this.lastActivity > patience;
    if (isOverdue && !control.socket.writableNeedDrain) this.dismiss('The command took too long.');
    else if (!this.close && (await control.isGone())) control.socket.destroy();
  }
}
