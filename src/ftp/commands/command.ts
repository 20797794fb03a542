import type { Permission } from '../../api/account';
import type { FtpConnection } from '../../api/server';
import type { FileSession } from '../../files/session';
import type { Identity } from '../../core/login/identity';
import type { Settings } from '../../core/settings/settings';
import type { Client } from '../../core/client';
import type { ControlChannel } from '../control/control-channel';
import type { Replies } from '../control/replies';
import type { DataChannel } from '../data/data-channel';
import type { Transfer } from '../data/transfer';
import type { Dialect } from '../dialect';
import type { MissingFolderWarning } from '../missing-folder';
import type { Parameters } from '../parameters';
import type { Security } from '../tls/security';
import type { Reply } from '../wire/reply';

/** A handler's reply, or undefined if the handler has sent its reply itself. */
export type Outcome = Reply | undefined;

/** The parts of one conversation. Each family of commands names those that it uses, and can reach no other. */
export interface Parts {
  readonly connection: FtpConnection;
  readonly settings: Settings;
  readonly client: Client;
  readonly identity: Identity;
  /** Reading this property throws before a login. */
  readonly files: FileSession;
  readonly parameters: Parameters;
  readonly control: ControlChannel;
  readonly replies: Replies;
  readonly security: Security;
  readonly data: DataChannel;
  /** The transfer that is running, if any. */
  readonly transfer: Transfer | undefined;
  readonly commands: Commands;
  readonly dialect: Dialect;
  readonly missingFolder: MissingFolderWarning;
  /** Forgets the login, and all that it had set up. */
  logOut(): void;
}

/** The command table, as one conversation sees it. */
export interface Commands {
  /** The commands that this connection may use. */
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
  /** The command may run a hook, which a shutdown must wait for even if the client has left. */
  mustFinish?: boolean;
  /** FEAT and HELP leave the command out for a login with none of these. Enforcing them is the core's job. */
  permissions?: readonly Permission[];
  /**
   * The command is switched off if a program has replaced the handler of one of these verbs. That program does not know
   * this newer command, which could bypass its handler or promise something that the handler does not do.
   */
  offIfReplaced?: readonly string[];
  isOffered?: (parts: Used) => boolean;
  feature?: string | ((parts: Used) => string | undefined);
  run: (parts: Used, argument: string) => Outcome | Promise<Outcome>;
}

export type Using<Names extends keyof Parts> = Pick<Parts, Names>;
