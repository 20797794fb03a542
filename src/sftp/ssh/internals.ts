// Every use of something that ssh2 does not document. Each mends a fault of ssh2 1.17, and has a test.
import type { Connection, ServerChannel, Session } from 'ssh2';

interface Ends {
  incoming: { id: number };
  outgoing: { id: number; packetSize: number; state: string };
}

interface ConnectionInternals {
  authenticated?: boolean;
  _chanMgr?: { get(id: number): { _channel?: Ends } | undefined; remove(id: number): void };
  _protocol?: {
    _kexinit?: unknown;
    _handlers?: {
      SERVICE_REQUEST?: (protocol: unknown, service: string) => void;
      CHANNEL_REQUEST?: (protocol: unknown, id: number, type: string, wantsReply: boolean, data: unknown) => void;
    };
    serviceAccept(service: string): void;
    channelClose(id: number): void;
    channelFailure(id: number): void;
  };
}

const inside = (connection: Connection): ConnectionInternals => connection;
const endsOf = (session: Session): Ends | undefined => (session as { _chanInfo?: Ends })._chanInfo;

/** The largest packet that the client takes on this channel. */
export function packetSizeOf(channel: ServerChannel): number {
  return (channel as Partial<Ends>).outgoing?.packetSize ?? Infinity;
}

/** While keys are exchanged, ssh2 takes any amount of output and queues it. */
export function isExchangingKeys(connection: Connection): boolean {
  return inside(connection)._protocol?._kexinit !== undefined;
}

/** paramiko asks for the login service before each attempt, and ssh2 hangs up on the second request. */
export function allowRepeatedServiceRequests(connection: Connection): void {
  const protocol = inside(connection)._protocol;
  const handlers = protocol?._handlers;
  const original = handlers?.SERVICE_REQUEST;
  if (!protocol || !handlers || !original) return;
  let isFirst = true;
  handlers.SERVICE_REQUEST = (self, service) => {
    if (isFirst || service !== 'ssh-userauth' || inside(connection).authenticated) original(self, service);
    else protocol.serviceAccept(service);
    isFirst = false;
  };
}

/** Once something runs on a channel, ssh2 answers no request on it. A client that sends keepalives there gives up. */
export function answerLateRequests(connection: Connection): void {
  const protocol = inside(connection)._protocol;
  const handlers = protocol?._handlers;
  const original = handlers?.CHANNEL_REQUEST;
  if (!protocol || !handlers || !original) return;
  handlers.CHANNEL_REQUEST = (self, id, type, wantsReply, data) => {
    const running = inside(connection)._chanMgr?.get(id)?._channel;
    if (!running) original(self, id, type, wantsReply, data);
    else if (wantsReply && running.outgoing.state === 'open') protocol.channelFailure(running.outgoing.id);
  };
}

/** When a client closes a session in which nothing was started, ssh2 neither answers nor forgets it. */
export function closeUnusedSession(connection: Connection, session: Session): void {
  const ends = endsOf(session);
  if (!ends) return;
  inside(connection)._chanMgr?.remove(ends.incoming.id);
  inside(connection)._protocol?.channelClose(ends.outgoing.id);
}

/**
 * Takes a channel's input as it arrives, with `null` for its end. The stream's own buffer has no bound, and says
 * nothing when it grows. While `receive` returns false, the client gets no more window, until the result is called.
 */
export function divertInput(channel: ServerChannel, receive: (chunk: Buffer | null) => boolean): () => void {
  channel.push = receive;
  return () => channel._read(0);
}
