// What the core asks of a protocol.
import type { Socket } from 'node:net';
import type { Protocol } from '../api/server';
import type { Disconnectable, Client } from './client';

/** How long a client that is cut off waits for a reply that is due, such as the one to the upload that a hook is judging. */
export const LAST_REPLY_MS = 1000;

export const SHUTTING_DOWN = 'The server is shutting down.';

export interface Arrival {
  socket: Socket;
  protocol: Protocol;
  remoteAddress: string;
  /** The address that the client dialled, when a proxy has reported it. */
  proxiedAddress: string | undefined;
  /** Where the listener is bound. */
  boundAddress: string;
}

/** A front end's side of one client. */
export interface Conversation extends Disconnectable {
  readonly client: Client;
  start(): void;
  /** The server is shutting down: finish what is running, then close. */
  drain(): void;
  /** Close now, whatever is running. */
  terminate(): void;
  /** The application cannot serve this client: say so and close. */
  turnAway(): void;
}

/** A conversation reports its end in two steps, in this order. */
export interface Exit {
  /** The connection has closed. */
  onLeft(): void;
  /** Storage and hooks have also finished with its last request. */
  onFinished(): void;
}

export interface FrontEnd {
  open(arrival: Arrival, exit: Exit): Conversation;
  /** Closes the socket of a client that there is no room for. */
  refuse(arrival: Arrival): void;
}
