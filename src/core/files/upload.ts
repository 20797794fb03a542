import { LogLevel } from '../../api/options';
import { isMissing, type Appetite, type Sink } from '../../storage/storage';
import { byteLength } from '../../support/batches';
import { clearTimeout, now } from '../../support/clock';
import { ignore } from '../../support/errors';
import { andThen, type Eventually } from '../../support/eventually';
import { atMost, startTimer } from '../../support/waiting';
import { Failure, toFailure } from '../failure';
import { recordFailure } from '../record-failure';
import type { Visitor } from '../visitor';
import type { Claimant } from './claims';
import { announceDelivery, askAfterUpload, cleanUp, permitUnconfirmed } from './endings';
import { rememberIfInDoubt, rememberUnconfirmed, sizeAfter, unconfirmed } from './endings';
import { Meter } from './meter';
import type { AdoptedTransfer, Scope } from './scope';
import { UploadLimit } from './upload-limit';
import type { Placement } from './view';

/** How long a failed upload's answer waits for storage to clean up. */
const CLEAN_UP_MS = 10_000;
/** How long an upload may be silent while one that would replace it waits: a stranger's, or a retry with its client there or gone. */
const PATIENCE_MS = { stranger: 60_000, connected: 10_000, gone: 2000 };

type Placed = AdoptedTransfer & { placement: Placement };

/** What `UserFiles` does for an upload. */
export interface UploadPlan {
  /** For the log, until there is a placement. */
  path: string;
  /** False for an append or a resume. */
  isWholeFile: boolean;
  place(claimant: Claimant): Eventually<Placement>;
  onFinished(placement: Placement, duration: number): void;
}

/**
 * One upload, from its request to one of the three ends in `endings.ts`. Call `prepare`, then `write` for each batch and
 * `finish`, one call at a time, or `abort` at any time. A call that rejects has cleaned up, and gives a `Failure`.
 */
export class Upload implements Claimant {
  /** Hears of an end that no call of the front end has brought about, so that it can stop reading. */
  onSuperseded: (failure: Failure) => void = ignore;
  private readonly meter: Meter;
  private placed?: Placed;
  private limit = UploadLimit.NONE;
  private sink?: Sink;
  private phase: 'receiving' | 'committing' | 'stored' | 'done' = 'receiving';
  private hasClientLeft = false;
  /** Since when it has been waiting for the client. Infinity while it is the client that waits. */
  private idleSince = Infinity;
  private ending?: Promise<Failure>;

  constructor(
    private readonly scope: Scope,
    private readonly plan: UploadPlan,
  ) {
    this.meter = new Meter(scope, 'upload');
  }

  get bytes(): number {
    return this.meter.bytes;
  }

  get sender(): string | undefined {
    return this.plan.isWholeFile ? `${this.scope.visitor.remoteAddress} ${this.scope.username}` : undefined;
  }

  get isOver(): boolean {
    return this.ending !== undefined || this.phase === 'done';
  }

  /** Once it is open: how its storage takes batches. */
  get appetite(): Appetite {
    return this.sink ?? {};
  }

  /** Checks the request, and waits for its turn at the name. It changes no file. */
  prepare(): Promise<void> {
    return this.step(async () => {
      const { scope } = this;
      const placement = await this.plan.place(this);
      if (this.ending) placement.claim?.release();
      this.requireRunning();
      const { storage, watcher } = scope.beginTransfer('upload', placement.target);
      this.placed = { placement, storage, watcher };
      if (this.hasClientLeft) this.noteClientLeft();
      if (scope.policy.maxUploadSize !== Infinity) this.limit = await UploadLimit.of(scope, placement);
    });
  }

  /** Optional, for a front end that must answer before the bytes are on their way: rejects if `open` is sure to. */
  check(): Promise<void> {
    const { placement, storage } = this.requirePlaced();
    if (storage.traits.opensLazily) return this.open();
    return this.step(() => storage.checkWrite(placement.target.path, placement.mode));
  }

  /** Optional: creates the file, or empties the old one, ahead of the first `write`. */
  open(): Promise<void> {
    // Where no byte would be accepted, or none may come, the old file is not given up yet.
    return this.step(() => (this.limit.room > 0 && !this.hasClientLeft ? this.openSink() : undefined));
  }

  write(batch: Buffer[]): Promise<void> {
    const length = byteLength(batch);
    return this.step(() => {
      this.limit.check(this.meter.bytes + length);
      return andThen(this.sink ?? this.openSink(), (sink) => sink.write(batch));
    }, length);
  }

  /** Flushes to the disk now and at the commit. Other storage has nothing to flush before its commit. */
  flush(): Promise<void> {
    return this.step(async () => this.sink?.flush?.());
  }

  /** The client will hear no answer. Its data may still be on the way, and then the upload ends unconfirmed. */
  noteClientLeft(): void {
    this.hasClientLeft = true;
    if (this.placed?.placement.claim) this.placed.placement.claim.isOrphaned = true;
  }

  /** The data has ended cleanly. Resolves when the file is stored and the application has taken it. */
  finish(): Promise<void> {
    return this.step(async () => {
      const { scope, meter } = this;
      const { placement, storage } = this.requirePlaced();
      const { hub } = scope.visitor;
      if (this.hasClientLeft && !this.sink) throw unconfirmed('had sent nothing');
      const sink = this.sink ?? (await this.openSink());
      this.phase = 'committing';
      const settling = placement.claim && hub.claims.settle(placement.claim);
      if (settling) await settling;
      const confirmed = !this.hasClientLeft;
      if (!confirmed) await permitUnconfirmed(scope, placement, storage.traits, meter.bytes);
      this.requireRunning();
      await (placement.commit ? placement.commit(sink) : sink.commit());
      hub.authorship.noteChange(scope.placeOf(placement.target));
      this.requireRunning();
      this.phase = 'stored';
      if (placement.onStored) await placement.onStored(meter.bytes);
      if (!confirmed) await rememberUnconfirmed(scope, placement.target, sizeAfter(placement, meter.bytes));
      await this.publish(placement, sink, confirmed);
    });
  }

  /** Ends it as broken, and resolves to the first failure once storage has cleaned up. */
  abort(reason: unknown): Promise<Failure> {
    if (this.phase === 'done') return Promise.resolve(toFailure(reason));
    return (this.ending ??= this.breakOff(toFailure(reason)));
  }

  nudge({ sender }: Claimant): void {
    const patience = PATIENCE_MS[sender !== this.sender ? 'stranger' : this.hasClientLeft ? 'gone' : 'connected'];
    if (sender === undefined || this.isOver || now() - this.idleSince < patience) return;
    const explanation = `Its client sent nothing for ${patience} ms, while another upload waited for that name`;
    const failure = new Failure('interrupted', { origin: 'client', explanation });
    void this.abort(failure);
    this.onSuperseded(failure);
  }

  private async publish(placement: Placement, sink: Sink, confirmed: boolean): Promise<void> {
    const { scope, meter } = this;
    const delivery = { target: placement.target, bytes: meter.bytes, duration: meter.duration, confirmed };
    if (!placement.isPartial && scope.visitor.settings.afterUpload) await askAfterUpload(scope, delivery);
    this.requireRunning();
    // It has not heard that the file has arrived, and may send it again.
    if (confirmed && this.hasClientLeft)
      await rememberUnconfirmed(scope, placement.target, sizeAfter(placement, meter.bytes));
    if (placement.mode.revocable) await sink.keep?.().catch((error: unknown) => this.reportLeftovers(error));
    const announcing = andThen(this.requirePlaced().watcher.completed(meter.bytes), () =>
      placement.isPartial ? undefined : announceDelivery(scope, delivery),
    );
    if (announcing) await announcing;
    this.requireRunning();
    this.phase = 'done';
    this.plan.onFinished(placement, delivery.duration);
    placement.claim?.release();
    meter.stop('completed');
  }

  private async openSink(): Promise<Sink> {
    if (this.sink) return this.sink;
    const { scope } = this;
    const placed = this.requirePlaced();
    const { placement, storage } = placed;
    const { target } = placement;
    const sink = await placement.open(storage);
    if (placement.target !== target) placed.watcher = scope.beginTransfer('upload', placement.target).watcher;
    if (this.ending) {
      await cleanUp(placement, sink, await this.ending, { isOnlyCopy: false });
      this.requireRunning();
    }
    this.sink = sink;
    const { staged, append } = placement.mode;
    const isInPlace = !storage.traits.isAtomic && (append || !(staged && storage.traits.canStage));
    if (isInPlace) scope.visitor.hub.authorship.noteChange(scope.placeOf(placement.target));
    const announcing = placed.watcher.opened();
    if (announcing) await announcing;
    return sink;
  }

  /** `bytes` count once the work is done. */
  private async step(work: () => Eventually<unknown>, bytes = 0): Promise<void> {
    try {
      this.requireRunning();
      this.idleSince = Infinity;
      await work();
      if (bytes > 0) this.meter.count(bytes, this.requirePlaced().placement.target);
      this.idleSince = now();
    } catch (error) {
      throw await this.abort(error);
    }
  }

  private async breakOff(failure: Failure): Promise<Failure> {
    const { scope, sink, placed, meter, phase } = this;
    let holding: Promise<unknown> | undefined;
    if (placed && sink) {
      const { placement } = placed;
      const isOnlyCopy = phase === 'stored' && this.hasClientLeft;
      const cleaning = cleanUp(placement, sink, failure, { isOnlyCopy }).catch((error: unknown) =>
        this.reportLeftovers(error),
      );
      const isClean = await atMost(CLEAN_UP_MS, cleaning);
      // A removal that is still on its way would hit the client's next try.
      if (!isClean && (phase === 'stored' || placement.mode.exclusive || placement.mode.revocable)) holding = cleaning;
      rememberIfInDoubt(scope, placement, failure, meter.bytes);
    }
    placed?.watcher.failed(meter.bytes, failure.original);
    this.releaseNameAfter(holding);
    meter.stop(placed ? 'failed' : 'refused');
    return recordFailedUpload(scope.visitor, scope.username, placed?.placement.target.path ?? this.plan.path, failure);
  }

  private releaseNameAfter(cleaning: Promise<unknown> | undefined): void {
    const claim = this.placed?.placement.claim;
    if (!claim || !cleaning) return claim?.release();
    claim.isOrphaned = true;
    const timer = startTimer(this.scope.visitor.settings.stallTimeout, () => claim.release())?.unref();
    void cleaning.then(() => {
      clearTimeout(timer);
      claim.release();
    });
  }

  private reportLeftovers(error: unknown): void {
    if (!isMissing(error)) this.scope.visitor.report(error, `Cleaning up after ${this.plan.path} failed`);
  }

  private requirePlaced(): Placed {
    if (!this.placed) throw new Error('The upload has not been prepared');
    return this.placed;
  }

  private requireRunning(): void {
    if (this.ending) throw new Failure('interrupted');
  }
}

/** A device shows no error, so the log is the only place where anybody learns of it. */
export function recordFailedUpload(visitor: Visitor, user: string | undefined, path: string, thrown: unknown): Failure {
  return recordFailure(visitor, thrown, ({ level, reason }) => {
    const message = `The upload of ${path} by ${user ?? 'a client that is not logged in'} failed: ${reason}`;
    const fields = { event: 'upload-failed', user, path, cause: reason } as const;
    visitor.log(level === LogLevel.ERROR ? level : LogLevel.WARN, message, fields);
  });
}
