import { toCrlf, toLf } from '../protocol/line-endings';
import { FtpError } from '../protocol/reply';
import { byteLength, type Batches } from '../support/batches';
import { ignore, toError } from '../support/errors';
import { startTimer } from '../support/waiting';
import { deflate, inflate } from './compression';
import type { DataConnection } from './data-connection';
import type { DataStream } from './data-stream';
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
  /** Whether the client had sent further commands before that, as a script does. */
  isScripted = false;
  phase: 'preparing' | 'sending' | 'receiving' | 'committing' | 'done' = 'preparing';
  private failure?: FtpError;
  private interrupt: (reason: FtpError) => void = ignore;
  private stallTimer: NodeJS.Timeout | undefined;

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
    this.interrupt(reason);
    this.connection.close();
  }

  /** One at a time. `discard` gets a result that comes after the abort, when nobody is left to release it. */
  wait<Result>(work: Promise<Result>, discard?: (late: Result) => unknown): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.interrupt = reject;
      if (this.failure) reject(this.failure);
      work.then(
        (result) => {
          if (!this.failure) resolve(result);
          else if (discard) work.then(discard).catch(ignore);
        },
        (error: unknown) => reject(toError(error)),
      );
    });
  }

  /** Resolves when the data connection is there. */
  async connect(): Promise<DataStream> {
    if (!this.connection.isReady) await this.wait(this.connection.establish());
    if (this.failure) throw this.failure;
    return this.connection.stream();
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

  /** Resolves when `store` has taken every byte and the client is known to have ended the stream on purpose. */
  receive(stream: DataStream, store: (batch: Buffer[]) => Promise<void>): Promise<void> {
    const { compressionLevel, maxInflatedSize, convertsLineEndings, pacer } = this.settings;
    let batches: Batches = stream.read();
    if (pacer) batches = pacer.pace(batches);
    if (compressionLevel !== undefined) batches = inflate(batches, maxInflatedSize);
    if (convertsLineEndings) batches = toLf(batches);

    this.phase = 'receiving';
    return this.wait(this.pump(batches, store, true));
  }

  /** The point of no return of an upload. */
  beginCommit(): void {
    if (this.failure) throw this.failure;
    this.phase = 'committing';
  }

  finish(): void {
    clearTimeout(this.stallTimer);
    this.stallTimer = undefined;
  }

  private async pump(batches: Batches, write: (batch: Buffer[]) => Promise<void>, counts: boolean): Promise<void> {
    for await (const batch of batches) {
      if (this.failure) return;
      const length = byteLength(batch);
      if (length > 0) await write(batch);
      if (counts) this.bytes += length;
      this.stallTimer?.refresh();
    }
  }

  private async *counted(batches: Batches): AsyncGenerator<Buffer[]> {
    for await (const batch of batches) {
      this.bytes += byteLength(batch);
      yield batch;
    }
  }
}
