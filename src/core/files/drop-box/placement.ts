// Where an upload into a drop box goes.
import { posix } from 'node:path';
import type { ResolvedPath } from '../../../api/payloads';
import { appendByRewriting } from '../../../storage/append-by-rewriting';
import { offsetPastEnd, type Sink, type Storage, type WriteMode } from '../../../storage/storage';
import { errorCode } from '../../../support/errors';
import { Failure } from '../../failure';
import type { Claim, Claimant } from '../claims';
import { despiteLostParent } from '../folders';
import type { Scope } from '../scope';
import type { Placement, WriteIntent } from '../view';
import { newInfo, type Belongings } from './belongings';
import { claimBeside, claimFreeName, type ClaimedName } from './free-names';

/** `own`: over a file of this connection. `foreign`: an append to somebody else's. */
type Onto = 'nothing' | 'own' | 'foreign';

export class DropBoxPlacement implements Placement {
  target: ResolvedPath;
  claim: Claim;
  readonly mode: WriteMode;
  readonly isPartial: boolean;
  readonly replaces: 'own' | undefined;
  /** Also where there is nothing left to append to. */
  private readonly isAppend: boolean;
  private isStored = false;

  private constructor(
    private readonly request: { scope: Scope; belongings: Belongings; wanted: ResolvedPath; claimant: Claimant },
    { append = false, start = 0 }: WriteIntent,
    private readonly onto: Onto,
    claimed: ClaimedName,
  ) {
    const { scope, wanted } = request;
    const { atomicUploads } = scope.visitor.settings;
    ({ target: this.target, claim: this.claim } = claimed);
    this.isPartial = scope.policy.isPartial(wanted.path, true);
    this.isAppend = append;
    this.replaces = onto === 'own' ? 'own' : undefined;
    const isNew = onto === 'nothing';
    // A file that has been announced must not be lost to a replacement that breaks.
    const staged = atomicUploads || (onto === 'own' && start === 0);
    this.mode = { append: append && !isNew, start, exclusive: isNew, staged, revocable: !this.isPartial };
  }

  static async find(request: DropBoxPlacement['request'], intent: WriteIntent): Promise<DropBoxPlacement> {
    const { scope, belongings, wanted, claimant } = request;
    const known = belongings.get(wanted.path);
    if (known && intent.mustBeNew) throw new Failure('exists');
    if (known?.info.isDirectory) throw new Failure('is-a-folder');
    const ownClaim = known && (await belongings.claimIfStored(known, claimant));
    if (known && ownClaim) return new this(request, intent, 'own', { target: known.stored, claim: ownClaim });
    if (intent.start) throw offsetPastEnd();
    if (!intent.append) return new this(request, intent, 'nothing', await claimFreeName(scope, wanted, claimant));

    const { claims, authorship } = scope.visitor.hub;
    const target = known?.stored ?? wanted;
    // Bytes added to a file that another connection has yet to rename would keep it from ever being finished.
    const isAwaited = authorship.isHeld(scope.placeOf(target)) || claims.isClaimed(scope.placeOf(target));
    if (isAwaited && scope.policy.isPartial(wanted.path, true)) {
      return new this(request, intent, 'nothing', await claimFreeName(scope, wanted, claimant));
    }
    const claim = await claims.take(scope.placeOf(target), { kind: 'turn', claimant });
    try {
      return new this(request, intent, (await scope.storage.find(target.path)) ? 'foreign' : 'nothing', {
        target,
        claim,
      });
    } catch (error) {
      claim.release();
      throw error;
    }
  }

  open(storage: Storage): Promise<Sink> {
    const { scope, belongings } = this.request;
    return despiteLostParent(
      scope,
      this.target.path,
      () => this.openFile(storage),
      (made) => belongings.addFolder(made),
    );
  }

  private async openFile(storage: Storage): Promise<Sink> {
    const { mode } = this;
    if (mode.append && !storage.traits.canAppend && storage.traits.isAtomic) {
      return appendByRewriting(storage, this.target.path, mode);
    }
    try {
      return await storage.write(this.target.path, mode);
    } catch (error) {
      if (!this.hasLostName(error)) throw error;
      return storage.write(this.moveAside(), mode);
    }
  }

  async commit(sink: Sink): Promise<void> {
    try {
      await sink.commit();
    } catch (error) {
      if (!this.hasLostName(error)) throw error;
      // The parts of an object belong to its name. The client's next try will be stored beside the other.
      if (!sink.commitAs) throw new Failure('busy', { explanation: 'Another process has taken that name meanwhile' });
      await sink.commitAs(posix.basename(this.moveAside()));
    }
  }

  /** Whether another process has taken the name since it was found free. */
  private hasLostName(error: unknown): boolean {
    return errorCode(error) === 'EEXIST' && this.mode.exclusive && !this.request.claimant.isOver;
  }

  /** Gives the new path. */
  private moveAside(): string {
    const { scope, wanted, claimant } = this.request;
    const beside = claimBeside(scope, wanted, claimant);
    this.claim.release();
    ({ target: this.target, claim: this.claim } = beside);
    return beside.target.path;
  }

  async onStored(bytes: number): Promise<void> {
    const { target, mode, onto } = this;
    const { belongings, wanted } = this.request;
    const known = belongings.get(wanted.path);
    this.isStored = true;
    const storedSize = (mode.append ? (known?.mark.size ?? 0) : mode.start) + bytes;
    // The client counts what it has sent, whatever a hook has taken away or others have added in between.
    const sentSize = this.isAppend ? (known?.info.size ?? 0) + bytes : storedSize;
    const mark = await belongings.markOf(target, storedSize);
    belongings.add(wanted.path, target, newInfo(false, sentSize), mark, onto !== 'foreign');
  }

  /** Nobody could resume or remove a fragment later. A whole file that has replaced the connection's own is all that is left. */
  blocksRetry(): boolean {
    return this.onto === 'nothing' || (!this.mode.append && this.mode.start === 0 && !this.isStored);
  }

  /** A file of its own stays so after a broken append or resume, with whatever has arrived. */
  async onLeftBehind(): Promise<void> {
    const { belongings, wanted } = this.request;
    const known = belongings.get(wanted.path);
    if (!known || this.onto !== 'own') return;
    const mark = await belongings.markOf(this.target, known.mark.size);
    belongings.add(wanted.path, this.target, { ...known.info, size: mark.size }, mark, true);
  }

  onWithdrawn(): void {
    if (this.onto === 'nothing') this.request.belongings.remove(this.request.wanted.path);
  }
}
