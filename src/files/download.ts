import { LogLevel } from '../api/options';
import { Failure } from '../core/failure';
import { recordFailure } from '../core/record-failure';
import { offsetPastEnd, type Source } from '../storage/storage';
import { collect, inSlices, takeBytes } from '../support/batches';
import { ignore } from '../support/errors';
import type { Context } from './context';
import type { TransferWatcher } from './edge';
import { Meter } from './meter';
import type { Readable } from './view';

type Admitted = Readable & { watcher: TransferWatcher };

/**
 * One download. Call `open`, send what its source gives and `count` that, then call `finish`, or `abort` at any time. A
 * call that rejects has cleaned up, and gives a `Failure`.
 */
export class Download {
  private readonly meter: Meter;
  private admitted?: Admitted;
  private source?: Source;
  private failure?: Failure;

  constructor(
    private readonly context: Context,
    private readonly name: string,
    private readonly admit: () => Promise<Readable>,
  ) {
    this.meter = new Meter(context, 'download');
  }

  get bytes(): number {
    return this.meter.bytes;
  }

  /** May be called again, to go on from another position. */
  async open(start: number): Promise<Source> {
    try {
      const admitted = this.admitted ?? (await this.begin());
      this.source?.close();
      this.source = await openSource(admitted, admitted.watcher, start);
      if (this.failure) throw this.failure;
      return this.source;
    } catch (error) {
      throw this.abort(error);
    }
  }

  count(bytes: number): void {
    if (this.admitted) this.meter.count(bytes, this.admitted.target);
  }

  /** The client has been given the file from `offset` to its end, at `size`. */
  async finish(offset: number, size = offset + this.bytes): Promise<void> {
    const { context, admitted } = this;
    const { bytes, duration } = this.meter;
    try {
      if (this.failure ?? !admitted) throw new Failure('interrupted');
      const { path } = admitted.target;
      this.source?.close();
      await admitted.watcher.completed(bytes);
      const event = context.gate.eventFor(admitted.target, { bytes, duration, offset, size });
      await context.visitor.announce('ftp:download', event);
      this.meter.stop('completed');
      context.log(LogLevel.INFO, `Sent ${path} (${bytes} bytes)`, { event: 'download', path, bytes, duration });
    } catch (error) {
      throw this.abort(error);
    }
  }

  /** Gives the first failure. */
  abort(reason: unknown): Failure {
    this.source?.close();
    if (this.failure) return this.failure;
    this.failure = recordFailure(this.context.visitor, reason, `The download of ${this.name}`);
    this.admitted?.watcher.failed(this.bytes, this.failure.original);
    this.meter.stop(this.admitted ? 'failed' : 'refused');
    return this.failure;
  }

  private async begin(): Promise<Admitted> {
    const { target, size } = await this.admit();
    if (this.failure) throw this.failure;
    const watcher = this.context.gate.edge.watch(this.context.visitor, 'download', target);
    const admitted = (this.admitted = { target, size, watcher });
    await watcher.opened();
    return admitted;
  }
}

export async function openSource(
  { target, size }: Readable,
  { wholeFile }: TransferWatcher,
  start: number,
): Promise<Source> {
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
