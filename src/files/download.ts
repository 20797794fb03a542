import { LogLevel } from '../api/options';
import { Failure } from '../core/failure';
import { recordFailure } from '../core/record-failure';
import { offsetPastEnd, type Source } from '../storage/storage';
import { collect, inSlices, takeBytes } from '../support/batches';
import { ignore } from '../support/errors';
import type { Context } from './context';
import type { TransferWatcher } from './edge';
import type { Target } from './resolve';
import { Transfer } from './transfer';

export interface Readable {
  target: Target;
  /** How much of the file may be read, if that is not all. */
  size?: number;
}

/**
 * One download. Call `open`, send what its source gives and `count` that, then call `finish`, or `abort` at any time. A
 * call that rejects has cleaned up, and gives a `Failure`.
 */
export class Download extends Transfer<Readable & { watcher: TransferWatcher }> {
  private source?: Source;
  private failure?: Failure;

  constructor(
    context: Context,
    private readonly name: string,
    private readonly admit: () => Promise<Readable>,
  ) {
    super(context, 'download');
  }

  /** May be called again, to go on from another position. */
  async open(start: number): Promise<Source> {
    try {
      if (!this.admitted) {
        const { gate, client } = this.context;
        const { target, size } = await this.admit();
        if (this.failure) throw this.failure;
        this.admitted = { target, size, watcher: gate.edge.watch(client, 'download', target) };
        await this.admitted.watcher.opened();
      }
      this.source?.close();
      this.source = await openSource(this.admitted, this.admitted.watcher, start);
      if (this.failure) throw this.failure;
      return this.source;
    } catch (error) {
      throw this.abort(error);
    }
  }

  /** The client has been given the file from `offset` to its end, at `size`. */
  async finish(offset: number, size = offset + this.bytes): Promise<void> {
    const { context, admitted, bytes, duration } = this;
    try {
      if (this.failure ?? !admitted) throw new Failure('interrupted');
      const { path } = admitted.target;
      this.source?.close();
      await admitted.watcher.completed(bytes);
      const event = context.gate.eventFor(admitted.target, { bytes, duration, offset, size });
      await context.client.announce('ftp:download', event);
      this.stop();
      context.log(LogLevel.INFO, `Sent ${path} (${bytes} bytes)`, { event: 'download', path, bytes, duration });
    } catch (error) {
      throw this.abort(error);
    }
  }

  /** Gives the first failure. */
  abort(reason: unknown): Failure {
    this.source?.close();
    if (this.failure) return this.failure;
    this.failure = recordFailure(this.context.client, reason, `The download of ${this.name}`);
    this.stop(this.failure);
    return this.failure;
  }
}

export async function openSource(file: Readable, { wholeFile }: TransferWatcher, start: number): Promise<Source> {
  const { target, size } = file;
  const { storage, inner } = target;
  if (!wholeFile) {
    const source = await storage.read(inner, start);
    if (size === undefined) return source;
    return { batches: () => takeBytes(source.batches(), Math.max(0, size - start)), close: () => source.close() };
  }
  const readAll = (source: Source): Promise<Buffer> => collect(source.batches()).finally(() => source.close());
  const stored = await (storage.readFile?.(inner) ?? storage.read(inner, 0).then(readAll));
  const data = await wholeFile.review(size === undefined ? stored : Buffer.from(stored).subarray(0, size));
  if (start > data.length) throw offsetPastEnd();
  return { batches: () => inSlices(data.subarray(start)), close: ignore };
}
