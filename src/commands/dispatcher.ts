import { LogLevel } from '../api/options';
import type { ControlListener } from '../control/control-channel';
import { MAX_LINE_LENGTH, type CommandLine } from '../protocol/command-lines';
import { FtpError } from '../protocol/reply';
import type { Session } from '../session/session';
import { deferred, nextTurn, type Deferred } from '../support/waiting';
import type { Command, CommandContext, Outcome } from './command';
import { recordFailure, replyFor } from './error-replies';
import { decodeArgument, isAllowed, passGates, usableCommands } from './gates';
import { findOverride, OverrideCall } from './overrides';
import type { CommandTable } from './table';

const COMMANDS_PER_TURN = 64;
const SECRET_VERBS = new Set(['PASS', 'ACCT']);

function forLog(verb: string, argument: string): string {
  return SECRET_VERBS.has(verb) ? `${verb} ***` : `${verb} ${argument}`.trimEnd();
}

export interface DispatchListener extends ControlListener {
  /** A command is about to run, or has just had its reply. */
  onActivity(): void;
  /** Nothing is running, and nothing is left that should be. */
  onIdle(): void;
  readonly acceptsCommands: boolean;
}

/** Runs one session's commands strictly in order, each to its final reply. */
export class Dispatcher implements CommandContext {
  isBusy = false;
  /** How many commands were waiting before the client could have seen the running transfer's 150. */
  private pipelined = 0;
  private override?: OverrideCall;
  private handlers = 0;
  private handlersDone?: Deferred<void>;

  constructor(
    private readonly session: Session,
    private readonly table: CommandTable,
    readonly controlListener: DispatchListener,
  ) {}

  /** Call when commands have arrived, or the input has ended. */
  wake(): void {
    if (!this.isBusy) {
      void this.runQueue();
      return;
    }
    this.override?.onClientWaiting();
    this.serveDuringTransfer();
  }

  /** Runs a handler and sends its reply. The built-in `_command_` methods come here, past the gates. */
  invoke(command: Command, argument: string): Promise<void> | undefined {
    const onFailure = (error: unknown): void => this.fail(forLog(command.verb, argument), error);
    try {
      const outcome = this.callHandler(command, argument);
      if (outcome instanceof Promise) return this.track(outcome.then((late) => this.send(late), onFailure));
      this.send(outcome);
    } catch (error) {
      onFailure(error);
    }
    this.override?.finish();
    return undefined;
  }

  /** Resolves when no handler is running. */
  settled(): Promise<void> {
    return this.handlers > 0 ? (this.handlersDone ??= deferred()).promise : Promise.resolve();
  }

  usableCommands(): Command[] {
    return usableCommands(this.session, this.table);
  }

  async runSubcommand(verb: string, argument: string): Promise<Outcome> {
    const command = this.table.get(verb);
    if (!command) throw new FtpError(502, 'Command not implemented.');
    passGates(this.session, verb, command);
    return this.callHandler(command, argument);
  }

  private async runQueue(): Promise<void> {
    const { session, controlListener: listener } = this;
    this.isBusy = true;
    for (let count = 1; listener.acceptsCommands; count++) {
      const line = session.control.take();
      if (!line) break;
      this.pipelined = session.control.queue.length;
      listener.onActivity();
      await this.execute(line);
      listener.onActivity();
      if (session.control.socket.writableNeedDrain) await session.repliesRead();
      if (count % COMMANDS_PER_TURN === 0) await nextTurn();
    }
    this.isBusy = false;
    listener.onIdle();
  }

  private async execute({ verb, argument: bytes, tooLong }: CommandLine): Promise<void> {
    const { session } = this;
    const command = this.table.get(verb);
    if (verb !== 'PASS') session.parameters.pendingUser = undefined;
    try {
      if (tooLong) throw new FtpError(500, `A command line can have at most ${MAX_LINE_LENGTH} bytes.`);
      // Unknown lines stay out of the log: one may be a password typed in the wrong place.
      if (command) session.log(LogLevel.DEBUG, `FTP command: ${forLog(verb, bytes)}`);
      passGates(session, verb, command);
      const argument = decodeArgument(session, bytes);
      const method =
        findOverride(session.connection, verb) ?? (command && findOverride(session.connection, command.verb));
      if (typeof method === 'function') {
        this.override = new OverrideCall(session);
        const answered = this.override.run(method, command?.verbatim ? argument : argument.trim(), verb);
        this.serveDuringTransfer();
        await answered.finally(() => (this.override = undefined));
      } else if (command) {
        void this.invoke(command, argument);
        this.serveDuringTransfer();
      }
    } catch (error) {
      this.fail(command ? verb : 'A command', error);
    }
    if (this.handlers > 0) await this.settled();
  }

  private callHandler(command: Command, given: string): Outcome | Promise<Outcome> {
    const argument = command.verbatim ? given : given.trim();
    if (!argument && command.syntax?.startsWith('<'))
      throw new FtpError(501, `Syntax: ${command.verb} ${command.syntax}`);
    return command.run(this.session, argument, this);
  }

  private async track(handler: Promise<void>): Promise<void> {
    this.handlers++;
    await handler;
    if (--this.handlers > 0) return;
    this.override?.finish();
    this.handlersDone?.resolve();
    this.handlersDone = undefined;
  }

  private send(outcome: Outcome): void {
    if (outcome?.code === 421) this.session.hangUp(outcome);
    else if (outcome) this.session.reply(outcome);
  }

  private fail(what: string, error: unknown): void {
    recordFailure(this.session, what, error);
    this.send(replyFor(this.session, error));
  }

  /** ABOR stops the transfer and then takes its turn. NOOP and STAT are answered at once, unless part of a script. */
  private serveDuringTransfer(): void {
    const { session, table } = this;
    const { transfer, control } = session;
    if (!transfer) return;
    if (!transfer.isAnnounced) this.pipelined = control.queue.length;

    const next = control.queue.find(({ verb }) => verb === 'ABOR' || verb === 'QUIT' || table.get(verb)?.transfers);
    if (next?.verb === 'ABOR' && isAllowed(session, 'ABOR', table.get('ABOR'))) {
      transfer.abort(new FtpError(426, 'Transfer aborted.'));
      return;
    }
    while (this.pipelined === 0 && !control.socket.writableNeedDrain) {
      const { verb = '', argument = '' } = control.queue[0] ?? {};
      const command = verb === 'NOOP' || (verb === 'STAT' && !argument.trim()) ? table.get(verb) : undefined;
      if (!command || !isAllowed(session, verb, command)) return;
      control.take();
      void this.invoke(command, '');
    }
  }
}
