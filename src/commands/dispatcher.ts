import { LogLevel } from '../api/options';
import type { ControlListener } from '../control/control-channel';
import { MAX_LINE_LENGTH, type CommandLine } from '../protocol/command-lines';
import { FtpError, type Reply } from '../protocol/reply';
import type { Session } from '../session/session';
import { nextTurn } from '../support/waiting';
import type { Command, CommandContext, Outcome } from './command';
import { recordFailure, replyFor } from './error-replies';
import { decodeArgument, isAllowed, passGates, usableCommands } from './gates';
import { OverrideCall } from './overrides';
import type { CommandTable } from './table';

const COMMANDS_PER_TURN = 64;
const SECRET_VERBS = new Set(['PASS', 'ACCT']);

function forLog(verb: string, argument: string): string {
  return SECRET_VERBS.has(verb) ? `${verb} ***` : `${verb} ${argument}`.trimEnd();
}

export interface DispatchListener extends ControlListener {
  /** A command is about to run. */
  onActivity(): void;
  /** Nothing is running, and nothing is left that should be. */
  onIdle(): void;
  readonly acceptsCommands: boolean;
}

/** Runs one session's commands strictly in order, each to its final reply. */
export class Dispatcher implements CommandContext {
  /** Handlers and overrides under way, and waits between two commands. The queue moves only at zero. */
  private running = 0;
  private override?: OverrideCall;
  private previous?: Command;
  private isYielding = false;

  constructor(
    private readonly session: Session,
    private readonly table: CommandTable,
    readonly controlListener: DispatchListener,
  ) {}

  get isBusy(): boolean {
    return this.running > 0;
  }

  /** Call when commands have arrived, or the input has ended. */
  wake(): void {
    if (!this.isBusy) {
      this.runQueue();
      return;
    }
    this.override?.onClientWaiting();
    this.serveDuringTransfer();
  }

  /** Runs a handler and sends its reply. The built-in `_command_` methods come here, past the gates. */
  invoke(command: Command, argument: string): void {
    try {
      const outcome = this.callHandler(command, argument);
      if (outcome instanceof Promise) {
        this.waitFor(outcome, forLog(command.verb, argument));
        return;
      }
      if (outcome) this.session.conclude(outcome);
    } catch (error) {
      this.fail(forLog(command.verb, argument), error);
    }
    this.override?.finish();
  }

  usableCommands(): Command[] {
    return usableCommands(this.session, this.table);
  }

  async runSubcommand(verb: string, argument: string): Promise<Outcome> {
    const command = this.table.get(verb);
    if (!command) this.session.requireLogin();
    if (!command) throw new FtpError(502, 'Command not implemented.');
    passGates(this.session, verb, command);
    return this.callHandler(command, argument);
  }

  /** Most commands need no waiting, and go through without a promise. */
  private runQueue(): void {
    const { session, controlListener: listener } = this;
    const { control } = session;
    for (let count = 0; listener.acceptsCommands && control.queue.length > 0; count++) {
      if (control.socket.writableNeedDrain || count === COMMANDS_PER_TURN) {
        this.waitFor(count === COMMANDS_PER_TURN ? nextTurn() : session.repliesRead(), 'Waiting');
        return;
      }
      listener.onActivity();
      this.running++;
      this.execute(control.take());
      if (--this.running > 0) {
        this.serveDuringTransfer();
        return;
      }
    }
    listener.onIdle();
  }

  private execute(line: CommandLine | undefined): void {
    if (!line) return;
    const { verb, argument: bytes, tooLong } = line;
    const { session } = this;
    const command = this.table.get(verb);

    if (verb !== 'PASS') session.parameters.pendingUser = undefined;
    // Also when that transfer was refused, or its offset would corrupt the next.
    if (this.previous?.transfers) session.parameters.restartAt = 0;
    this.previous = command;
    try {
      if (tooLong) throw new FtpError(500, `A command line can have at most ${MAX_LINE_LENGTH} bytes.`);
      // Unknown lines stay out of the log: one may be a password typed in the wrong place.
      if (command && session.logs(LogLevel.DEBUG)) session.log(LogLevel.DEBUG, `FTP command: ${forLog(verb, bytes)}`);
      const method = passGates(session, verb, command);
      const argument = decodeArgument(session, bytes);
      session.secret = SECRET_VERBS.has(verb) ? argument : '';
      if (method) {
        this.override = new OverrideCall(session);
        const answered = this.override.run(method, command?.verbatim ? argument : argument.trim(), verb);
        this.waitFor(
          answered.finally(() => (this.override = undefined)),
          `_command_${verb}`,
        );
      } else if (command) {
        this.invoke(command, argument);
      }
    } catch (error) {
      this.fail(command ? verb : 'A command', error);
    }
  }

  private callHandler(command: Command, given: string): Outcome | Promise<Outcome> {
    const argument = command.verbatim ? given : given.trim();
    if (!argument && command.syntax?.startsWith('<'))
      throw new FtpError(501, `Syntax: ${command.verb} ${command.syntax}`);
    return command.run(this.session, argument, this);
  }

  private waitFor(work: Promise<Outcome> | Promise<void>, what: string): void {
    const carryOn = (outcome: unknown): void => {
      if (outcome) this.session.conclude(outcome as Reply);
      this.override?.finish();
      if (--this.running === 0) this.runQueue();
    };
    this.running++;
    work.then(carryOn, (error: unknown) => {
      recordFailure(this.session, what, error);
      carryOn(replyFor(this.session, error));
    });
  }

  private fail(what: string, error: unknown): void {
    recordFailure(this.session, what, error);
    this.session.conclude(replyFor(this.session, error));
  }

  /** ABOR stops the transfer and then takes its turn. NOOP and STAT are answered at once, unless part of a script. */
  private serveDuringTransfer(): void {
    const { session, table } = this;
    const { transfer, control } = session;
    if (!transfer || control.queue.length === 0) return;

    const next = control.queue.find(({ verb }) => verb === 'ABOR' || verb === 'QUIT' || table.get(verb)?.transfers);
    if (next?.verb === 'ABOR' && isAllowed(session, 'ABOR', table.get('ABOR'))) {
      transfer.abort(new FtpError(426, 'Transfer aborted.'));
      return;
    }
    if (!transfer.isAnnounced || transfer.isScripted || this.isYielding) return;
    for (let count = 0; !control.socket.writableNeedDrain; count++) {
      if (count === COMMANDS_PER_TURN) {
        this.isYielding = true;
        setImmediate(() => {
          this.isYielding = false;
          this.serveDuringTransfer();
        });
        return;
      }
      const { verb = '', argument = '' } = control.queue[0] ?? {};
      const command = verb === 'NOOP' || (verb === 'STAT' && !argument.trim()) ? table.get(verb) : undefined;
      if (!command || !isAllowed(session, verb, command)) return;
      control.take();
      this.invoke(command, '');
    }
  }
}
