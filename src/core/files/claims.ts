import { atMost, deferred, type Deferred } from '../../support/waiting';
import { Failure } from '../failure';
import { mayShareFiles, PlaceIndex, type Place } from './place';

/** How often a waiting claim asks the one ahead of it to give way. */
const NUDGE_MS = 500;

/** The upload behind a claim. */
export interface Claimant {
  readonly isOver: boolean;
  /** Its user and address, if it writes the file from its start. Two uploads with the same are probably two tries. */
  readonly sender: string | undefined;
  /** Another upload is waiting for the name. One whose client has fallen silent may end now. */
  nudge(waiter: Claimant): void;
}

export interface ClaimRequest {
  /**
   * `shared`: the name is being written. `sole`: likewise, on the strength of a check that another such writer would
   * undo, so a second one is refused. `turn`: nobody else may write it meanwhile, and they wait.
   * `contents`: the folder is being renamed, and nothing in it may be written meanwhile.
   */
  kind: 'shared' | 'sole' | 'turn' | 'contents';
  claimant?: Claimant;
}

export class Claim {
  /** Its file is being committed or shown to a hook, and must stay as it is. */
  isSettling = false;
  /** Its client has gone, so whoever comes for the name is probably that client again, and had better wait than fail. */
  isOrphaned = false;
  private released?: Deferred<void>;

  constructor(
    readonly place: Place,
    readonly request: ClaimRequest,
    private readonly onRelease: (claim: Claim) => void,
  ) {}

  get makesOthersWait(): boolean {
    return this.request.kind === 'turn' || this.isSettling || this.isOrphaned;
  }

  /** Resolves at its release, or sooner, so check again. */
  async waitOn(waiter: Claimant | undefined): Promise<void> {
    const { promise } = (this.released ??= deferred());
    if (waiter) this.request.claimant?.nudge(waiter);
    await atMost(NUDGE_MS, promise);
  }

  release(): void {
    this.onRelease(this);
    this.released?.resolve();
  }
}

/** The names that this server's requests are working on, so that a check still holds when its request acts. */
export class Claims {
  private readonly names = new PlaceIndex<Claim>();
  private readonly folders = new Set<Claim>();
  /** Those that wait for a name, in the order of their arrival. */
  private readonly waiting = new PlaceIndex<{ place: Place; done: Promise<unknown> }>();

  isClaimed(place: Place): boolean {
    return this.names.at(place).length > 0;
  }

  /** Gives nothing if it would have to wait. */
  takeIfFree(place: Place, request: ClaimRequest): Claim | undefined {
    const mustWait = this.waiting.at(place).length > 0 || this.findBlocker(place, request) !== undefined;
    return mustWait ? undefined : this.takeNow(place, request);
  }

  /** Waits for its turn, if it has to. */
  async take(place: Place, request: ClaimRequest): Promise<Claim> {
    const claim = this.takeIfFree(place, request);
    if (claim) return claim;
    const ahead = this.waiting.at(place).at(-1);
    const done = deferred();
    const waiter = { place, done: done.promise };
    this.waiting.add(waiter);
    try {
      await ahead?.done;
      for (let blocker; !request.claimant?.isOver && (blocker = this.findBlocker(place, request));) {
        await blocker.waitOn(request.claimant);
      }
      if (request.claimant?.isOver) throw new Failure('busy');
      return this.takeNow(place, request);
    } finally {
      this.waiting.delete(waiter);
      done.resolve();
    }
  }

  /** Throws if the claim cannot stand beside the others. */
  takeNow(place: Place, request: ClaimRequest): Claim {
    if (this.conflicts(place, request)) throw new Failure('busy');
    const held = request.kind === 'contents' ? this.folders : this.names;
    const claim = new Claim(place, request, (released) => held.delete(released));
    held.add(claim);
    return claim;
  }

  /** Waits until no other upload to the name is being committed or shown to a hook, and then is that one. */
  settle(claim: Claim): Promise<void> | undefined {
    const other = this.names.at(claim.place).find(({ isSettling }) => isSettling);
    if (other && !claim.request.claimant?.isOver) return other.waitOn(undefined).then(() => this.settle(claim));
    claim.isSettling = true;
    return undefined;
  }

  /** Waits for an upload to the name whose client has gone. Rejects if any other is still writing it. */
  async untilWhole(place: Place): Promise<void> {
    for (let upload; (upload = this.names.at(place).find(({ request }) => request.claimant));) {
      if (!upload.isOrphaned && !upload.isSettling) throw new Failure('busy');
      await upload.waitOn(undefined);
    }
  }

  private findBlocker(place: Place, { kind }: ClaimRequest): Claim | undefined {
    return this.names.at(place).find((other) => kind === 'turn' || other.makesOthersWait);
  }

  private conflicts(place: Place, { kind }: ClaimRequest): boolean {
    for (const folder of this.folders) {
      if (contains(folder.place, place) || (kind === 'contents' && contains(place, folder.place))) return true;
    }
    if (kind === 'contents') return this.names.below(place).length > 0;
    return kind === 'sole' && this.names.at(place).some((other) => other.request.kind === 'sole');
  }
}

function contains(folder: Place, other: Place): boolean {
  return mayShareFiles(folder, other) && other.key.startsWith(`${folder.key}/`);
}
