import type { Permission } from '../../api/account';
import type { FtpConnection } from '../../api/server';
import type { UserFiles } from '../../core/files/user-files';
import type { Identity } from '../../core/login/identity';
import type { Settings } from '../../core/settings/settings';
import type { Visitor } from '../../core/visitor';
import type { ControlChannel } from '../control/control-channel';
import type { Replies } from '../control/replies';
import type { DataChannel } from '../data/data-channel';
import type { Transfer } from '../data/transfer';
import type { Dialect } from '../dialect';
import type { MissingFolderWarning } from '../missing-folder';
import type { Parameters } from '../parameters';
import type { Security } from '../tls/security';
import type { Reply } from '../wire/reply';

/** Nothing, when the handler has sent its reply itself. */
export type Outcome = Reply | undefined;

/** The parts of one conversation. Each family of commands names those that it uses, and can reach no other. */
export interface Parts {
  readonly connection: FtpConnection;
  readonly settings: Settings;
  readonly visitor: Visitor;
  readonly identity: Identity;
  /** Throws before a login. */
  readonly files: UserFiles;
  readonly parameters: Parameters;
  readonly control: ControlChannel;
  readonly replies: Replies;
  readonly security: Security;
  readonly data: DataChannel;
  /** The one that is running. */
  readonly transfer: Transfer | undefined;
  readonly commands: Commands;
  readonly dialect: Dialect;
  readonly missingFolder: MissingFolderWarning;
  /** Forgets the login, and all that it had set up. */
  logOut(): void;
}

/** The command table, as one conversation sees it. */
export interface Commands {
  /** Those that it may really use. */
  usable(): Command[];
  /** Runs another row of the table, behind its own gates. */
  run(verb: string, argument: string): Promise<Outcome>;
}

/** One row of the command table. Gates, FEAT and HELP are all derived from these. */
export interface Command<Used = Parts> {
  verb: string;
  aliases?: readonly string[];
  /** What HELP shows after the verb. An argument is required when this starts with `<`. */
  syntax?: string;
  /** The argument is a path or a password, and keeps its spaces. */
  verbatim?: boolean;
  beforeLogin?: boolean;
  /** Needs PASV or PORT first. */
  transfers?: 'upload' | 'download';
  /** It may run a hook that a shutdown should wait for, even if the client does not. */
  mustFinish?: boolean;
  /** FEAT and HELP leave the command out for a login with none of these. Enforcing them is the core's job. */
  permissions?: readonly Permission[];
  /**
   * A program that has replaced the handler of one of these knows nothing of this newer command. It is then switched
   * off, so as not to be a way around that handler, or to promise what the handler will not do.
   */
  offIfReplaced?: readonly string[];
  isOffered?: (parts: Used) => boolean;
  feature?: string | ((parts: Used) => string | undefined);
  run: (parts: Used, argument: string) => Outcome | Promise<Outcome>;
}

export type Using<Names extends keyof Parts> = Pick<Parts, Names>;
