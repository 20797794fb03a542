import type { Pacer } from '../../core/pacer';
import type { Appetite } from '../../files/session';
import { byteLength, type Batches } from '../../support/batches';
import { clearTimeout } from '../../support/clock';
import { ignore, toError } from '../../support/errors';
import { startTimer } from '../../support/waiting';
import { toCrlf, toLf } from '../wire/line-endings';
import { FtpError } from '../wire/reply';
import { deflate, inflate } from './compression';
import type { DataConnection } from './data-connection';
import type { DataStream } from './data-stream';

/** After a client has gone, only a data connection already on its way can come. */
const IN_FLIGHT_MS = 1000;

export interface TransferSettings {
  stallTimeout: number;
  /** The longest silence of an upload whose client has gone. */
  orphanTimeout: number;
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
  /** The bytes of the file, counted without compression or converted line ends. */
  bytes = 0;
  /** Whether the client has had its 150. */
  isAnnounced = false;
  /** Whether the client had sent further commands before the 150, as a script does. */
  isScripted = false;
  phase: 'preparing' | 'sending' | 'receiving' | 'committing' | 'done' = 'preparing';
  /** Set for an upload, which goes on when its client has gone. */
  upload?: { hasClientLeft: boolean };
  /** Hears of each batch that has been sent. */
  download?: { count(bytes: number): void };
  private failure?: FtpError;
  private interrupt: (reason: FtpError) => void = ignore;
  private stallTimer: NodeJS.Timeout | undefined;
  private orphanTimers: (NodeJS.Timeout | undefined)[] | undefined;
  private isWaitingForClient = false;

  constructor(
    readonly connection: DataConnection,
    private readonly settings: TransferSettings,
  ) {
    this.stallTimer = startTimer(settings.stallTimeout, () => {
      this.abort(new FtpError(426, 'The transfer made no progress for too long.'), true);
    });
  }

  /** Stops the transfer. Once storage is committing an upload, only a forced abort has any effect. */
  abort(reason: FtpError, force = false): void {
    if (this.failure || this.phase === 'done' || (this.phase === 'committing' && !force)) return;
    this.failure = reason;
    this.interrupt(reason);
    this.connection.close();
  }

  /** The control connection has gone. Returns whether the transfer goes on without it, for as long as data keeps coming. */
  outliveClient(): boolean {
    if (!this.upload || this.failure) return false;
    this.upload.hasClientLeft = true;
    const giveUp = (why: string): void => this.abort(new FtpError(426, `The control connection was lost, and ${why}.`));
    this.orphanTimers ??= [
      startTimer(this.settings.orphanTimeout, () => {
        if (this.isWaitingForClient) giveUp('the data stopped without an end');
        else this.orphanTimers?.[0]?.refresh();
      }),
      startTimer(IN_FLIGHT_MS, () => this.connection.hasArrived || giveUp('no data connection came')),
    ];
    return true;
  }

  /** Waits for `work`, and rejects early if the transfer is aborted. Only one call may be pending at a time. */
  wait<Result>(work: Promise<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.interrupt = reject;
      if (this.failure) reject(this.failure);
      work.then(resolve, (error: unknown) => reject(toError(error)));
    });
  }

  /** Gives the stream as soon as the data connection is there. */
  async connect(direction: 'send' | 'receive'): Promise<DataStream> {
    const { connection } = this;
    this.isWaitingForClient = true;
    if (!connection.isReady) await this.wait(connection.establish(direction));
    this.isWaitingForClient = false;
    if (this.failure) throw this.failure;
    return connection.stream();
  }

  /** Resolves when the kernel has every byte and the end of the stream. */
  async send(stream: DataStream, content: Batches, isText = false): Promise<void> {
    const { compressionLevel, convertsLineEndings, pacer } = this.settings;
    const isRecoded = (convertsLineEndings && !isText) || compressionLevel !== undefined;
    let batches = isRecoded ? this.counted(content) : content;
    if (convertsLineEndings && !isText) batches = toCrlf(batches);
    if (compressionLevel !== undefined) batches = deflate(batches, compressionLevel);
    if (pacer) batches = pacer.pace(batches);

    this.phase = 'sending';
    stream.startSending((reason) => this.abort(reason));
    await this.wait(this.pump(batches, (batch) => stream.write(batch), !isRecoded));
    const ending = stream.finishSending();
    if (ending) await this.wait(ending);
    this.phase = 'done';
  }

  /**
   * Resolves when `store` has taken every byte and the client is known to have ended the stream on purpose. With
   * `borrowsBuffers`, `store` must be done with a batch when it resolves.
   */
  receive(stream: DataStream, store: (batch: Buffer[]) => Promise<void>, appetite: Appetite): Promise<void> {
    const { compressionLevel, maxInflatedSize, convertsLineEndings, pacer } = this.settings;
    let batches: Batches = stream.read(appetite);
    if (pacer) batches = pacer.pace(batches);
    if (compressionLevel !== undefined) batches = inflate(batches, maxInflatedSize);
    if (convertsLineEndings) batches = toLf(batches);

    this.phase = 'receiving';
    return this.wait(this.pump(batches, store, true));
  }

  /** Marks the upload as complete. From here on, ABOR and a disconnect no longer stop it. */
  beginCommit(): void {
    if (this.failure) throw this.failure;
    this.phase = 'committing';
  }

  finish(): void {
    clearTimeout(this.stallTimer);
    this.orphanTimers?.forEach((timer) => clearTimeout(timer));
    this.stallTimer = this.orphanTimers = this.upload = undefined;
  }

  private async pump(batches: Batches, write: (batch: Buffer[]) => Promise<void>, counts: boolean): Promise<void> {
    this.isWaitingForClient = true;
    for await (const batch of batches) {
      if (this.failure) return;
      const length = byteLength(batch);
      this.isWaitingForClient = false;
      if (length > 0) await write(batch);
      this.isWaitingForClient = true;
      if (counts) this.count(length);
      this.stallTimer?.refresh();
      this.orphanTimers?.[0]?.refresh();
    }
    this.isWaitingForClient = false;
  }

  private async *counted(batches: Batches): AsyncGenerator<Buffer[]> {
    for await (const batch of batches) {
      this.count(byteLength(batch));
      yield batch;
    }
  }

  private count(bytes: number): void {
    this.bytes += bytes;
    this.download?.count(bytes);
  }
}
