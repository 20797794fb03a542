import { LogLevel } from '../api/options';
import { recordFailedUpload } from '../core/record-failure';
import { Failure } from '../core/failure';
import { setImmediate } from '../support/clock';
import { isThenable } from '../support/errors';
import { nextTurn } from '../support/waiting';
import { decodeArgument, settleDoubling } from './arguments';
import type { Command, Commands, Outcome, Parts } from './commands/command';
import { BUILT_IN_COMMANDS, type CommandTable } from './commands/table';
import type { ControlListener } from './control/control-channel';
import type { OverrideCall } from './dialect';
import { replyToFailure } from './failure-replies';
import { isAllowed, passGates, usableCommands } from './gates';
import { MAX_LINE_LENGTH, type CommandLine } from './wire/command-lines';
import { ExplainedError, FtpError, notLoggedIn, reply, type Reply } from './wire/reply';

const COMMANDS_PER_TURN = 64;
/** Stands in the log for a wait that belongs to no handler. */
const BETWEEN_COMMANDS = 'Waiting';
/** Clients send these after SITE to change a password. */
const PASSWORD_CHANGE = /^(PSWD|PASSWD|PASSWORD|CHPASS|CPWD) .*/is;

const hasSecret = (verb: string): boolean => verb === 'PASS' || verb === 'ACCT';

function forLog(verb: string, argument: string): string {
  return hasSecret(verb) ? `${verb} ***` : `${verb} ${argument.replace(PASSWORD_CHANGE, '$1 ***')}`.trimEnd();
}

export interface DispatchListener extends ControlListener {
  /** A command is about to run. */
  onActivity(): void;
  /** No command is running, and none is waiting to run. */
  onIdle(): void;
  readonly acceptsCommands: boolean;
}

/** Runs one client's commands strictly in order, each to its final reply. */
export class Dispatcher implements Commands {
  /**
   * Counts running handlers and overrides, and waits between two commands. The next command starts only when this is
   * zero.
   */
  private running = 0;
  private override?: OverrideCall;
  private latest?: Command;
  private isYielding = false;
  /** The command that is running. The verb is empty for a line that the table does not know. */
  private verb?: string;
  private argument = '';

  constructor(
    private readonly parts: Parts,
    private readonly table: CommandTable,
    private readonly listener: DispatchListener,
  ) {}

  get isBusy(): boolean {
    return this.running > 0;
  }

  /** Whether a command is running that a shutdown should wait for even though its client has gone. */
  get mustFinish(): boolean {
    return this.isBusy && this.latest?.mustFinish === true;
  }

  /** The command that is running, as the log may show it. */
  get current(): string | undefined {
    return this.verb === undefined ? undefined : this.verb ? forLog(this.verb, this.argument) : '(an unknown line)';
  }

  stopWaiting(): void {
    this.latest = undefined;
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

  invokeBuiltIn(verb: string, argument: string): void {
    const command = BUILT_IN_COMMANDS.find((row) => row.verb === verb);
    if (command) this.invoke(command, argument);
  }

  usable(): Command[] {
    return usableCommands(this.parts, this.table);
  }

  async run(verb: string, argument: string): Promise<Outcome> {
    const command = this.table.get(verb);
    if (!command) throw this.parts.identity.login ? new FtpError(502, 'Command not implemented.') : notLoggedIn();
    // A program's own handler must not be reached through another verb, as MFMT's would be through MDTM.
    if (passGates(this.parts, verb, command) && !verb.includes(' '))
      throw new FtpError(502, 'Command not implemented.');
    return this.callHandler(command, argument);
  }

  /** Most commands need no waiting, and go through without a promise. */
  private runQueue(): void {
    const { listener } = this;
    const { control, replies } = this.parts;
    for (let count = 0; control.queue.length > 0 && listener.acceptsCommands; count++) {
      if (control.socket.writableNeedDrain || count === COMMANDS_PER_TURN) {
        this.waitFor(count === COMMANDS_PER_TURN ? nextTurn() : replies.read(), BETWEEN_COMMANDS);
        return;
      }
      listener.onActivity();
      this.running++;
      const line = control.take();
      const settling = line && this.parts.settings.encoding && settleDoubling(this.parts, line.argument);
      if (settling) this.executeAfter(settling, line);
      else if (line) this.execute(line);
      if (--this.running > 0) {
        this.serveDuringTransfer();
        return;
      }
    }
    this.verb = undefined;
    this.argument = '';
    listener.onIdle();
  }

  private executeAfter(work: Promise<void>, line: CommandLine): void {
    this.waitFor(
      work.then(() => this.execute(line)),
      BETWEEN_COMMANDS,
    );
  }

  private execute({ verb, argument: bytes, tooLong }: CommandLine): void {
    const { parts } = this;
    const { parameters, client } = parts;
    const command = this.table.get(verb);
    let argument = bytes;

    if (verb !== 'PASS') parameters.pendingUser = undefined;
    // REST applies to one transfer only, even a refused one. A leftover offset would corrupt the next file.
    if (this.latest?.transfers) parameters.restartAt = 0;
    this.latest = command;
    // An unknown line may be a password or plain noise. After a login, its first word is safe to show if it looks like a verb.
    this.verb = command || (parts.identity.login && /^[A-Z]{3,4}$/.test(verb)) ? verb : '';
    this.argument = '';
    try {
      if (tooLong) throw new FtpError(500, `A command line can have at most ${MAX_LINE_LENGTH} bytes.`);
      // The encoding of names is not guessed from an unknown line, unless the program has a handler for it.
      if (command) this.argument = argument = decodeArgument(parts, bytes);
      if (client.logs(LogLevel.DEBUG)) client.log(LogLevel.DEBUG, `FTP command: ${this.current ?? ''}`);
      const override = passGates(parts, verb, command);
      if (!command) argument = decodeArgument(parts, bytes);
      client.secret = hasSecret(verb) ? argument : '';
      if (override) {
        const call = override.call(parts, command?.verbatim ? argument : argument.trim(), verb);
        this.override = call;
        this.waitFor(
          call.done.finally(() => (this.override = undefined)),
          `_command_${verb}`,
        );
      } else if (command) {
        this.invoke(command, argument);
      }
    } catch (error) {
      this.fail(command, argument, error);
    }
  }

  /** Runs a handler and sends its reply. */
  private invoke(command: Command, argument: string): void {
    try {
      const outcome = this.callHandler(command, argument);
      if (isThenable<Outcome>(outcome)) {
        this.waitFor(outcome, forLog(command.verb, argument));
        return;
      }
      if (outcome) this.parts.replies.conclude(outcome);
    } catch (error) {
      this.fail(command, argument, error);
    }
    this.override?.finish();
  }

  private callHandler(command: Command, given: string): Outcome | Promise<Outcome> {
    const argument = command.verbatim ? given : given.trim();
    if (!argument && command.syntax?.startsWith('<')) {
      throw new FtpError(501, `Syntax: ${command.verb} ${command.syntax}`);
    }
    return command.run(this.parts, argument);
  }

  private waitFor(work: PromiseLike<unknown>, what: string): void {
    const carryOn = (outcome: unknown): void => {
      if (outcome) this.parts.replies.conclude(outcome as Reply);
      if (what !== BETWEEN_COMMANDS) this.override?.finish();
      if (--this.running === 0) this.runQueue();
    };
    this.running++;
    work.then(carryOn, (error: unknown) => carryOn(replyToFailure(this.parts, what, error)));
  }

  /** Replies to a command that was refused before its handler began. */
  private fail(command: Command | undefined, argument: string, error: unknown): void {
    const { client, identity, replies } = this.parts;
    if (command?.transfers === 'upload' && error instanceof FtpError) {
      const remedy = error instanceof ExplainedError ? ` ${error.explanation}` : '';
      const refusal = new Failure('denied', {
        explanation: `${command.verb} got ${error.code} ${error.message}${remedy}`,
      });
      recordFailedUpload(client, identity.login?.username, argument, refusal);
      if (remedy) {
        replies.conclude(reply(error.code, error.message));
        return;
      }
    }
    replies.conclude(replyToFailure(this.parts, command?.verb ?? 'A command', error));
  }

  /** ABOR stops the transfer and then takes its turn. NOOP and STAT are answered at once, unless part of a script. */
  private serveDuringTransfer(): void {
    const { parts, table } = this;
    const { transfer, control } = parts;
    if (!transfer || control.queue.length === 0) return;

    const next = control.queue.find(({ verb }) => verb === 'ABOR' || verb === 'QUIT' || table.get(verb)?.transfers);
    if (next?.verb === 'ABOR' && isAllowed(parts, 'ABOR', table.get('ABOR'))) {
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
      if (!command || !isAllowed(parts, verb, command)) return;
      control.take();
      parts.client.log(LogLevel.DEBUG, `FTP command: ${verb}`);
      this.invoke(command, '');
    }
  }
}
