// The hooks through which the nodeftpd and ftp-srv layers change how FTP behaves.
import type { Server } from 'node:net';
import type { FtpConnection } from '../api/server';
import type { Connection } from '../core/connection';
import type { Failure } from '../core/failure';
import type { Arrival } from '../core/front-end';
import type { Hub } from '../core/hub';
import type { Identity } from '../core/login/identity';
import type { Login } from '../core/login/login';
import type { Client } from '../core/client';
import type { ControlChannel } from './control/control-channel';
import type { Replies } from './control/replies';
import type { Transfer } from './data/transfer';
import type { Parameters } from './parameters';
import type { Reply } from './wire/reply';

/** What the server was doing when something failed. `sending` is a download or a listing after its 150. */
export type Activity = 'command' | 'upload' | 'sending';

/** What a program can do to a conversation through its connection. */
export interface Controls {
  readonly identity: Identity;
  readonly parameters: Parameters;
  /** The transfer that is running, if any. */
  readonly transfer: Transfer | undefined;
  /** Sends raw reply text. */
  write(text: string, callback?: (error?: Error | null) => void): void;
  /** Runs a built-in command, past the gates, and sends its reply. */
  invoke(verb: string, argument: string): void;
}

/** A program's own handler for a verb. */
export interface Override {
  /** Whether the handler may run before a login. The built-in command must allow that too. */
  beforeLogin: boolean;
  call(
    parts: { client: Client; control: ControlChannel; replies: Replies },
    argument: string,
    verb: string,
  ): OverrideCall;
}

export interface OverrideCall {
  /** The next command waits for this. */
  done: Promise<void>;
  /** Call when a built-in command that the handler invoked has replied. */
  finish(): void;
  /** The client has sent something more, or has ended its input. */
  onClientWaiting(): void;
}

export interface PassivePort {
  number: number;
  cancel(): void;
}

export interface Dialect {
  /** The object that the program sees. It must have `respond`, which every reply goes through. */
  createConnection(hub: Hub, arrival: Arrival, controls: Controls): Connection;
  /** A further rule on verbs. It gets each as typed, and a subcommand as `SITE NAME`. */
  allowsVerb?(connection: FtpConnection, verb: string): boolean;
  /** `removed` is a built-in command that the program has taken away. */
  findOverride(connection: FtpConnection, verb: string): Override | 'removed' | undefined;
  /** The reply to a failure, given the one that it would usually get. */
  replyTo(failure: Failure, usual: Reply, login: Login | undefined, activity: Activity): Reply;
  /** Whether `NLST folder` gives `name`, and not `folder/name`. */
  listsBareNames(login: Login): boolean;
  /** What the program finds in `connection.pasv`. */
  showPassivePort(port: PassivePort, localAddress: string): Server | null;
}
