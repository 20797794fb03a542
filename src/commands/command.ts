import type { Permission } from '../api/account';
import type { ControlListener } from '../control/control-channel';
import type { Reply } from '../protocol/reply';
import type { Session } from '../session/session';

/** Nothing, when the handler has sent its reply itself. */
export type Outcome = Reply | undefined;

export interface CommandContext {
  /** The commands that this session may really use. */
  usableCommands(): Command[];
  /** Runs another row of the table, behind its own gates. */
  runSubcommand(verb: string, argument: string): Promise<Outcome>;
  readonly controlListener: ControlListener;
}

/** One row of the command table. Gates, FEAT and HELP are all derived from these. */
export interface Command {
  verb: string;
  aliases?: readonly string[];
  /** What HELP shows after the verb. An argument is required when this starts with `<`. */
  syntax?: string;
  /** The argument is a path or a password, and keeps its spaces. */
  verbatim?: boolean;
  beforeLogin?: boolean;
  /** Needs PASV or PORT first. */
  transfers?: boolean;
  /** FEAT and HELP leave the command out for a login with none of these. Enforcing them is the path gate's job. */
  permissions?: readonly Permission[];
  /**
   * A program that has replaced the `_command_` method of one of these knows nothing of this newer command. It is then
   * switched off, so as not to be a way around that method, or to promise what the method will not do.
   */
  offIfReplaced?: readonly string[];
  isOffered?: (session: Session) => boolean;
  feature?: string | ((session: Session) => string | undefined);
  run: (session: Session, argument: string, context: CommandContext) => Outcome | Promise<Outcome>;
}
