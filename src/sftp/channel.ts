import type { ServerChannel } from 'ssh2';
import { byteLength } from '../support/batches';
import { nextTick, setImmediate } from '../support/clock';
import {
  FULL_BACKLOG_BYTES,
  MOST_BACKLOG_BYTES,
  MOST_DATA_BYTES,
  MOST_PACKET_BYTES,
  MOST_PENDING_BYTES,
  MOST_PENDING_REQUESTS,
} from './bounds';
import { divertInput } from './ssh/internals';
import type { Transport } from './ssh/transport';
import { joined } from './wire/byte-queue';
import { PacketSplitter } from './wire/packets';
import { parseRequest, type Request } from './wire/requests';
import { ProtocolError } from './wire/status';

/** Some requests need no storage, and a backlog of those would otherwise keep every other client waiting. */
const MOST_REQUESTS_IN_A_TURN = 1024;
/** Enough for a full backlog of the smallest writes that clients make. */
const MOST_LAST_REQUESTS = 4096;
/** Replies up to this size share SSH packets, each of which has its own cost to encrypt and sign. */
const SMALL_REPLY_BYTES = 1024;

export interface Responder {
  /** Never rejects: a failure is a reply too. */
  respond(request: Request): Promise<Buffer>;
  /** The reply's memory is no longer needed. */
  onSent(reply: Buffer): void;
  /** No reply will reach the client any more. Picks those of its waiting requests that are still to be carried out. */
  onClientGone(waiting: Request[]): Request[];
  /** No request will follow. Resolves when what was left open has been cleaned up. */
  end(): Promise<void>;
}

/** Moves requests and replies over one SSH channel, and takes on no more than storage and the client keep up with. */
export class SftpChannel {
  private readonly packets = new PacketSplitter();
  private readonly grantWindow: () => void;
  private readonly countHeld: (bytes: number) => void;
  private state: 'new' | 'open' | 'closed' = 'new';
  private hasInputEnded = false;
  private isClientGone = false;
  private pendingRequests = 0;
  private pendingBytes = 0;
  private requestsInTurn = 0;
  private replies: Buffer[] = [];

  constructor(
    private readonly channel: ServerChannel,
    private readonly transport: Transport,
    private readonly responder: Responder,
    private readonly onFinished: () => void,
  ) {
    this.grantWindow = divertInput(channel, (chunk) => this.receive(chunk));
    this.countHeld = transport.budget.meter();
  }

  get isIdle(): boolean {
    return this.pendingRequests + this.replies.length + this.channel.writableLength + this.packets.backlog === 0;
  }

  /** It holds its share of input, and waits for storage or the socket. A wait for window would need more input. */
  get isFull(): boolean {
    const isBlocked = this.pendingRequests > 0 || this.transport.isCongested;
    return isBlocked && this.packets.backlog + this.pendingBytes > MOST_PENDING_BYTES * this.transport.share;
  }

  get isLingering(): boolean {
    return this.isClientGone;
  }

  /** Starts as many requests as there is room for. */
  advance(): void {
    this.transport.guard(() => {
      while (this.hasRoom) {
        const packet = this.isClientGone ? undefined : this.packets.next();
        if (!packet) {
          if (this.hasInputEnded && this.pendingRequests === 0 && this.replies.length === 0) this.finish();
          break;
        }
        this.start(packet);
      }
      if (!this.hasInputEnded && this.wantsInput) this.grantWindow();
    });
    if (this.state !== 'closed') this.countHeld(this.packets.backlog + this.pendingBytes + this.unsentBytes);
    this.transport.regulate();
  }

  /** The CLOSE of a whole file may be among what the client has sent, and must still be found. */
  onClientGone(): void {
    if (this.isClientGone) return;
    this.isClientGone = this.hasInputEnded = true;
    this.transport.guard(() => {
      const waiting: Request[] = [];
      for (
        let packet;
        this.state === 'open' && waiting.length < MOST_LAST_REQUESTS && (packet = this.packets.next());
      ) {
        waiting.push(parseRequest(packet));
      }
      for (const request of this.responder.onClientGone(waiting)) this.run(request, 0);
    });
    this.advance();
  }

  /** Ends it now, whatever is waiting or running. */
  close(): void {
    if (this.state === 'closed') return;
    this.state = 'closed';
    this.hasInputEnded = true;
    void this.responder.end().then(() => {
      this.countHeld(0);
      this.onFinished();
    });
  }

  private get unsentBytes(): number {
    return this.isClientGone ? 0 : byteLength(this.replies) + this.channel.writableLength;
  }

  private get hasRoom(): boolean {
    return (
      this.state !== 'closed' &&
      this.pendingRequests < MOST_PENDING_REQUESTS &&
      this.pendingBytes + this.unsentBytes < MOST_PENDING_BYTES * this.transport.share &&
      this.requestsInTurn < MOST_REQUESTS_IN_A_TURN &&
      (this.isClientGone || !this.transport.isCongested)
    );
  }

  /** The largest packet must always be able to arrive whole. */
  private get wantsInput(): boolean {
    return this.packets.backlog < Math.max(MOST_PACKET_BYTES, FULL_BACKLOG_BYTES * this.transport.share);
  }

  private receive(chunk: Buffer | null): boolean {
    if (this.hasInputEnded) return false;
    if (chunk) this.packets.push(chunk);
    else this.hasInputEnded = true;
    if (this.packets.backlog > MOST_BACKLOG_BYTES) this.transport.drop(new Error('more data than its window allows'));
    else this.advance();
    return this.wantsInput;
  }

  private start(packet: Buffer[]): void {
    const request = parseRequest(packet);
    if ((request.type === 'init') !== (this.state === 'new')) throw new ProtocolError('INIT must come first, and once');
    this.countTurn();
    this.state = 'open';
    this.run(request, request.type === 'read' ? Math.min(request.length, MOST_DATA_BYTES) : byteLength(packet));
  }

  private run(request: Request, bytes: number): void {
    this.pendingRequests++;
    this.pendingBytes += bytes;
    void this.responder.respond(request).then((reply) => {
      this.pendingRequests--;
      this.pendingBytes -= bytes;
      this.send(reply);
    });
  }

  private countTurn(): void {
    if (++this.requestsInTurn < MOST_REQUESTS_IN_A_TURN) return;
    setImmediate(() => {
      this.requestsInTurn = 0;
      this.advance();
    });
  }

  private send(reply: Buffer): void {
    if (this.replies.push(reply) === 1) nextTick(() => this.flush());
  }

  private flush(): void {
    const replies = this.replies.splice(0);
    this.transport.guard(() => {
      if (this.state === 'closed' || this.isClientGone) return;
      this.transport.gatherOutput();
      const areSmall = replies.every(({ length }) => length <= SMALL_REPLY_BYTES);
      for (const bytes of areSmall ? [joined(replies)] : replies) this.channel.write(bytes, () => this.onSent(bytes));
    });
    this.advance();
  }

  private onSent(reply: Buffer): void {
    this.responder.onSent(reply);
    this.advance();
  }

  /** Without an exit status scp reports a failure, and without the close sftp waits for ever. */
  private finish(): void {
    this.close();
    if (this.isClientGone) return;
    this.channel.exit(0);
    this.channel.end();
  }
}
