import { LogLevel } from '../../api/options';
import type { ResolvedPath } from '../../api/payloads';
import type { Source } from '../../storage/storage';
import { andThen, type Eventually } from '../../support/eventually';
import { Failure } from '../failure';
import { recordFailure } from '../record-failure';
import { Meter } from './meter';
import type { AdoptedTransfer, Readable, Scope } from './scope';

type Admitted = AdoptedTransfer & { target: ResolvedPath };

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
    private readonly scope: Scope,
    private readonly name: string,
    private readonly admit: () => Eventually<Readable>,
  ) {
    this.meter = new Meter(scope, 'download');
  }

  get bytes(): number {
    return this.meter.bytes;
  }

  /** May be called again, to go on from another position. */
  async open(start: number): Promise<Source> {
    try {
      const { target, storage } = this.admitted ?? (await andThen(this.admit(), (target) => this.begin(target)));
      this.source?.close();
      this.source = await storage.read(target.path, start);
      if (this.failure) throw this.failure;
      return this.source;
    } catch (error) {
      throw this.abort(error);
    }
  }

  count(bytes: number): void {
    if (this.admitted) this.meter.count(bytes, this.admitted.target);
  }

  async finish(): Promise<void> {
    const { scope, admitted } = this;
    const { bytes, duration } = this.meter;
    try {
      if (this.failure ?? !admitted) throw new Failure('interrupted');
      const { path } = admitted.target;
      this.source?.close();
      await andThen(admitted.watcher.completed(bytes), () =>
        scope.visitor.announce('ftp:download', Object.assign(scope.eventFor(admitted.target), { bytes, duration })),
      );
      this.meter.stop('completed');
      scope.log(LogLevel.INFO, `Sent ${path} (${bytes} bytes)`, { event: 'download', path, bytes, duration });
    } catch (error) {
      throw this.abort(error);
    }
  }

  /** Gives the first failure. */
  abort(reason: unknown): Failure {
    this.source?.close();
    if (this.failure) return this.failure;
    this.failure = recordFailure(this.scope.visitor, reason, `The download of ${this.name}`);
    this.admitted?.watcher.failed(this.bytes, this.failure.original);
    this.meter.stop(this.admitted ? 'failed' : 'refused');
    return this.failure;
  }

  private begin(target: Readable): Eventually<Admitted> {
    if (this.failure) throw this.failure;
    const { storage, watcher } = this.scope.beginTransfer('download', target);
    const admitted = (this.admitted = { target, storage, watcher });
    return andThen(watcher.opened(), () => admitted);
  }
}
