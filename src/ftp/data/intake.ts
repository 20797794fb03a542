// How an upload's bytes get from its socket into memory.
import type { Socket } from 'node:net';
import type { Appetite } from '../../files/session';
import { byteLength } from '../../support/batches';
import { Gatherer, type Ending } from '../../support/gatherer';
import { readInto, type ReadTarget } from './read-into';

/** The most that Node reads at once by itself. */
const CHUNK_SIZE = 64 * 1024;
const SMALL_BUFFER = 256 * 1024;
const LARGE_BUFFER = 1024 * 1024;
const MOST_FAST_UPLOADS = 8;
const MOST_SMALL_BUFFERS = 32;

/**
 * The memory that a server's uploads read into. A few may use megabytes at once, and some more get a small buffer that
 * passes from one upload to the next. Every other upload holds only a few chunks.
 */
export class FastUploads {
  private count = 0;
  private lent = 0;
  private readonly spare: Buffer[] = [];

  /** An upload's first buffer, unless too many are lent. */
  lend(): Buffer | undefined {
    if (this.lent >= MOST_SMALL_BUFFERS) return undefined;
    this.lent++;
    return this.spare.pop() ?? Buffer.allocUnsafeSlow(SMALL_BUFFER);
  }

  /** Ends a loan. Give no buffer if anybody may still be using it. */
  takeBack(buffer?: Buffer): void {
    this.lent--;
    if (buffer?.length === SMALL_BUFFER) this.spare.push(buffer);
  }

  dropSpare(): void {
    this.spare.splice(2);
  }

  admit(): boolean {
    if (this.count >= MOST_FAST_UPLOADS) return false;
    this.count++;
    return true;
  }

  leave(): void {
    this.count--;
  }
}

/**
 * Passes each chunk straight on, unless the storage gains from batches and the upload proves large. Memory is used again
 * only for storage that is done with a batch when it asks for the next.
 */
export class Intake extends Gatherer {
  private isFast = false;
  private hasLoan = false;
  private ring?: BufferRing;
  private lastLent?: Buffer;
  private total = 0;

  constructor(
    private readonly socket: Socket,
    private readonly fastUploads: FastUploads,
    private readonly appetite: Appetite,
    ending?: Ending,
  ) {
    super(socket, appetite.borrowsBuffers ? CHUNK_SIZE : 1, ending);
    const first = appetite.borrowsBuffers && fastUploads.lend();
    if (!first) return;
    this.hasLoan = true;
    this.ring = BufferRing.attach(socket, first);
  }

  override next(): ReturnType<Gatherer['next']> {
    this.ring?.releaseBefore(this.lastLent);
    return super.next();
  }

  protected override takeBatch(): Buffer[] {
    const batch = super.takeBatch();
    const length = byteLength(batch);
    this.lastLent = batch.at(-1);
    this.total += length;
    const { borrowsBuffers, likesBatches } = this.appetite;
    if (!borrowsBuffers && !likesBatches) return batch;
    // A full batch shows that the client is ahead of the storage.
    if (!this.isFast && this.total > LARGE_BUFFER && length >= CHUNK_SIZE && this.fastUploads.admit()) {
      this.isFast = true;
      this.limit = LARGE_BUFFER;
      if (borrowsBuffers) this.ring ??= BufferRing.attach(this.socket, Buffer.allocUnsafeSlow(LARGE_BUFFER));
      this.ring?.enlarge();
    }
    return batch;
  }

  protected override end(): ReturnType<Gatherer['next']> {
    // Only here is it certain that storage has finished with every chunk.
    this.endLoan(this.ring?.unused);
    return super.end();
  }

  protected override stop(): void {
    super.stop();
    this.endLoan();
    this.ring?.stopReusing();
    if (this.isFast) this.fastUploads.leave();
    this.isFast = false;
  }

  private endLoan(buffer?: Buffer): void {
    if (this.hasLoan) this.fastUploads.takeBack(buffer);
    this.hasLoan = false;
  }
}

/**
 * Makes a socket's chunks out of a few buffers, used over and over, since fresh memory for each costs more in
 * page faults and garbage collection than the reading does. That saves a third of an upload's processor time.
 */
class BufferRing implements ReadTarget {
  /** The buffers whose chunks storage has not finished with, oldest first. */
  private readonly full: Buffer[] = [];
  private readonly free: Buffer[] = [];
  private size = SMALL_BUFFER;
  private used = 0;
  private isReusing = true;

  private constructor(
    private readonly socket: Socket,
    private current: Buffer,
  ) {}

  static attach(socket: Socket, first: Buffer): BufferRing | undefined {
    if (hasOtherReader(socket)) return undefined;
    const ring = new BufferRing(socket, first);
    return readInto(socket, ring) ? ring : undefined;
  }

  /** The current buffer, once the socket can put nothing more into it, and if no program has seen it. */
  get unused(): Buffer | undefined {
    return this.isReusing && this.socket.readableEnded ? this.current : undefined;
  }

  enlarge(): void {
    this.size = LARGE_BUFFER;
    this.free.length = 0;
  }

  space(): Buffer {
    if (this.used === this.current.length) {
      if (this.isReusing) this.full.push(this.current);
      this.current = this.free.pop() ?? Buffer.allocUnsafeSlow(this.size);
      this.used = 0;
    }
    return this.current.subarray(this.used);
  }

  onRead(count: number): boolean {
    this.lookForOtherReader();
    return this.socket.push(this.current.subarray(this.used, (this.used += count)));
  }

  /** Every chunk up to this one has been stored. */
  releaseBefore(chunk: Buffer | undefined): void {
    this.lookForOtherReader();
    if (this.full.length === 0) return;
    const index = [...this.full, this.current].findIndex(({ buffer }) => buffer === chunk?.buffer);
    if (index > 0) this.free.push(...this.full.splice(0, index).filter(({ length }) => length === this.size));
  }

  stopReusing(): void {
    this.isReusing = false;
    this.full.length = 0;
  }

  /** Buffers cannot be reused once a program listens for `data` too, because it may keep the chunks that it sees. */
  private lookForOtherReader(): void {
    if (hasOtherReader(this.socket)) this.stopReusing();
  }
}

function hasOtherReader(socket: Socket): boolean {
  return socket.listenerCount('data') > 1 || socket.listenerCount('readable') > 0;
}
