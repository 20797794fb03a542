import type { Socket } from 'node:net';
import { toCrlf, toLf } from '../protocol/line-endings';
import { FtpError } from '../protocol/reply';
import { byteLength, gather, type Batches } from '../support/batches';
import { ignore } from '../support/errors';
import { deferred, startTimer } from '../support/waiting';
import { deflate, inflate } from './compression';
import { connectionLost, type DataConnection } from './data-connection';
import type { Pacer } from './pacer';

export interface TransferSettings {
  stallTimeout: number;
  maxInflatedSize: number;
  /** Set in MODE Z. */
  compressionLevel: number | undefined;
  convertsLineEndings: boolean;
  pacer: Pacer | undefined;
}

/**
 * One use of a data connection, for a file or a listing. ABOR, timeouts, disconnects and shutdown all end it through
 * `abort`, which makes whatever is being awaited through `wait` reject.
 */
export class Transfer {
  /** Bytes of the file itself, whatever went over the wire. */
  bytes = 0;
  /** Whether the client has had its 150. */
  isAnnounced = false;
  phase: 'preparing' | 'sending' | 'receiving' | 'committing' | 'done' = 'preparing';
  private failure?: FtpError;
  private readonly interruption = deferred<never>();
  private readonly stallTimer: NodeJS.Timeout | undefined;

  constructor(
    readonly connection: DataConnection,
    private readonly settings: TransferSettings,
  ) {
    this.stallTimer = startTimer(settings.stallTimeout, () => {
      this.abort(new FtpError(426, 'The transfer made no progress for too long.'), true);
    });
  }

  /** Once storage is committing, the outcome is storage's to decide, unless the abort is forced. */
  abort(reason: FtpError, force = false): void {
    if (this.failure || this.phase === 'done' || (this.phase === 'committing' && !force)) return;
    this.failure = reason;
    this.interruption.reject(reason);
    this.connection.close();
  }

  /** `discard` gets a result that comes after the abort, when nobody is left to release it. */
  async wait<Result>(work: Promise<Result>, discard?: (late: Result) => unknown): Promise<Result> {
    try {
      return await Promise.race([this.interruption.promise, work]);
    } catch (error) {
      if (discard) work.then(discard).catch(ignore);
      throw this.failure ?? error;
    }
  }

  open(): Promise<Socket> {
    return this.wait(this.connection.open());
  }

  /** Resolves when the kernel has every byte and the end of the stream. */
  async send(socket: Socket, content: Batches, isText = false): Promise<void> {
    const { compressionLevel, convertsLineEndings, pacer } = this.settings;
    let batches: Batches = this.count(content);
    if (convertsLineEndings && !isText) batches = toCrlf(batches);
    if (compressionLevel !== undefined) batches = deflate(batches, compressionLevel);
    if (pacer) batches = pacer.pace(batches);

    this.phase = 'sending';
    this.connection.prepareToWrite();
    const onClose = (): void => this.abort(connectionLost(socket.errored));
    socket.on('close', onClose).resume();
    await this.wait(this.writeAll(socket, batches));
    socket.off('close', onClose);
    this.phase = 'done';
  }

  /** Resolves when `store` has taken every byte and the client is known to have ended the stream on purpose. */
  async receive(socket: Socket, store: (batch: Buffer[]) => Promise<void>): Promise<void> {
    const { compressionLevel, maxInflatedSize, convertsLineEndings, pacer } = this.settings;
    let batches: Batches = this.readAll(socket);
    if (pacer) batches = pacer.pace(batches);
    if (compressionLevel !== undefined) batches = inflate(batches, maxInflatedSize);
    if (convertsLineEndings) batches = toLf(batches);

    this.phase = 'receiving';
    const storeAll = async (): Promise<void> => {
      for await (const batch of this.count(batches)) await store(batch);
    };
    await this.wait(storeAll());
  }

  /** The point of no return of an upload. */
  beginCommit(): void {
    if (this.failure) throw this.failure;
    this.phase = 'committing';
  }

  finish(): void {
    clearTimeout(this.stallTimer);
  }

  private async *count(batches: Batches): AsyncGenerator<Buffer[]> {
    for await (const batch of batches) {
      this.noteProgress();
      const length = byteLength(batch);
      if (length > 0) yield batch;
      this.bytes += length;
    }
  }

  private noteProgress(): void {
    if (this.failure) throw this.failure;
    this.stallTimer?.refresh();
  }

  private async writeAll(socket: Socket, batches: Batches): Promise<void> {
    for await (const batch of batches) {
      if (batch.length === 0) continue;
      // Waiting for the callback, not just for room, is what lets the source reuse its buffers.
      await new Promise<void>((resolve, reject) => {
        const done = (error?: Error | null): void => (error ? reject(connectionLost(error)) : resolve());
        socket.cork();
        batch.forEach((chunk, index) => socket.write(chunk, index === batch.length - 1 ? done : undefined));
        socket.uncork();
      });
      this.noteProgress();
    }
    await new Promise<void>((resolve, reject) => {
      socket.end((error?: Error | null) => (error ? reject(connectionLost(error)) : resolve()));
    });
  }

  private async *readAll(socket: Socket): AsyncGenerator<Buffer[]> {
    if (socket.destroyed) throw connectionLost(socket.errored);
    try {
      if (!socket.readableEnded) yield* gather(socket);
    } catch (error) {
      throw connectionLost(error);
    }
    await this.connection.confirmIntact();
    // Some clients wait for the other side to close before they look for the reply.
    this.connection.prepareToWrite();
    socket.end();
  }
}
