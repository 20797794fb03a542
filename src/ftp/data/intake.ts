// How an upload's bytes get from its socket into memory.
import type { Socket } from 'node:net';
import type { Appetite } from '../../files/session';
import { byteLength } from '../../support/batches';
import { Gatherer, type Ending } from '../../support/gatherer';
import { readInto, type ReadTarget } from './read-into';

/** The most that Node reads at once by itself. */
const CHUNK_SIZE = 64 * 1024;
const LARGE_BUFFER = 1024 * 1024;
const MOST_FAST_UPLOADS = 8;

/** Limits how many of a server's uploads may use megabytes of buffers at once. Every other upload holds only a few chunks. */
export class FastUploads {
  private count = 0;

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
      if (borrowsBuffers) this.ring = BufferRing.attach(this.socket);
    }
    return batch;
  }

  protected override stop(): void {
    super.stop();
    this.ring?.stopReusing();
    if (this.isFast) this.fastUploads.leave();
    this.isFast = false;
  }
}

/**
 * Makes a socket's chunks out of a few large buffers, used over and over, since fresh memory for each costs more in
 * page faults than the reading does. No buffer ever serves another socket.
 */
class BufferRing implements ReadTarget {
  /** The buffers whose chunks storage has not finished with, oldest first. */
  private readonly full: Buffer[] = [];
  private readonly free: Buffer[] = [];
  private current: Buffer = Buffer.allocUnsafeSlow(LARGE_BUFFER);
  private used = 0;
  private isReusing = true;

  private constructor(private readonly socket: Socket) {}

  static attach(socket: Socket): BufferRing | undefined {
    if (hasOtherReader(socket)) return undefined;
    const ring = new BufferRing(socket);
    return readInto(socket, ring) ? ring : undefined;
  }

  space(): Buffer {
    if (this.used === LARGE_BUFFER) {
      if (this.isReusing) this.full.push(this.current);
      this.current = this.free.pop() ?? Buffer.allocUnsafeSlow(LARGE_BUFFER);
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
    const index = [...this.full, this.current].findIndex(({ buffer }) => buffer === chunk?.buffer);
    if (index > 0) this.free.push(...this.full.splice(0, index));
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
