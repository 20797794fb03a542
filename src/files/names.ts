// Who is working on each name, so that a check still holds when its request acts.
import { Failure } from '../core/failure';
import { isBelow } from '../support/paths';
import { atMost, deferred, type Deferred } from '../support/waiting';
import { isSameUser, mayBeOneStorage, NameIndex, type Name, type Sender } from './name';

/** How often a request that waits asks the upload ahead of it to give way. */
const RECHECK_MS = 500;

/** How a request holds a name, and which other holds it waits for. */
const WAITS_FOR = {
  /** Nobody else may write it meanwhile. */
  turn: ['turn', 'now', 'sole', 'overwrite', 'append', 'shared'],
  /** As `turn`, for a request that must not wait, since a hook may be waiting for it. */
  now: [],
  /** It acts on a check that a second such request would undo, so that one is refused. */
  sole: ['turn', 'now'],
  /** It writes into the file, where another's bytes would mix with its own. */
  overwrite: ['turn', 'now', 'sole', 'overwrite', 'append'],
  append: ['turn', 'now', 'overwrite'],
  shared: ['turn', 'now'],
};
export type HoldMode = keyof typeof WAITS_FOR;

/** An upload, as others at its name see it. */
export interface Writer {
  readonly sender: Sender;
  /** It is an append or a resume. */
  readonly continues: boolean;
  readonly phase: 'receiving' | 'committing' | 'stored' | 'done';
  readonly hasClientLeft: boolean;
  readonly isOver: boolean;
  /** Ends it, if its client has been silent for this many milliseconds. */
  giveWayAfter(patience: number): void;
}

type Work<Result> = (hold: Hold) => Promise<Result>;

export class Hold {
  isWaiting = true;
  /** Its file is being committed or shown to a hook, and must stay as it is. */
  isCommitting = false;
  /** Its upload leaves the file alone until the commit, and may be writing under a hidden name. */
  isStaged = false;
  hiddenName?: string;
  /** Set when another request has removed, renamed or replaced the file, to the name as that request has it. */
  overtakenAs?: Name;
  /** The name to which a link has led its upload. */
  real?: { name: Name; hold: Hold };
  changed?: Deferred<void>;

  constructor(
    public name: Name,
    readonly mode: HoldMode,
    readonly writer: Writer | undefined,
  ) {}

  /** Whoever comes for the name of an upload whose client has gone is probably that client, and had better wait than fail. */
  blocks({ mode }: Hold): boolean {
    const isEnding = this.isCommitting || this.writer?.hasClientLeft === true || this.writer?.isOver === true;
    return (WAITS_FOR[mode] as string[]).includes(this.mode) || (isEnding && mode !== 'now');
  }

  /** Resolves when it has got the name or let it go, or sooner, so check again. */
  async wait(): Promise<void> {
    await atMost(RECHECK_MS, (this.changed ??= deferred()).promise);
  }

  wakeOthers(): void {
    this.changed?.resolve();
    this.changed = undefined;
  }
}

export class Names {
  /** In the order of their arrival. */
  private readonly holds = new NameIndex<Hold>();
  private readonly realNames = new NameIndex<{ name: Name; hold: Hold }>();
  private readonly movingFolders = new Set<Name>();

  isHeld(name: Name): boolean {
    return this.holds.at(name).length > 0;
  }

  holderOf(name: Name): Hold | undefined {
    return this.holds.at(name).find(({ isWaiting }) => !isWaiting);
  }

  /** Resolves to false, without running `work`, if another request has the name. */
  async holdIfFree(name: Name, work: () => Promise<void>): Promise<boolean> {
    return !this.isHeld(name) && !this.isMoving(name) && this.hold(name, 'now', work).then(() => true);
  }

  uploadsAt(name: Name): (Hold & { writer: Writer })[] {
    return this.holds.at(name).filter((hold): hold is Hold & { writer: Writer } => !!hold.writer && !hold.isWaiting);
  }

  /** Waits for the name as `mode` says, and holds it until `work` is over. */
  async hold<Result>(name: Name, mode: HoldMode, work: Work<Result>, writer?: Writer): Promise<Result> {
    const hold = new Hold(name, mode, writer);
    this.holds.add(hold);
    try {
      for (let blocker; !writer?.isOver && (blocker = this.findBlocker(hold));) {
        blocker.writer?.giveWayAfter(patienceWith(blocker, hold));
        await blocker.wait();
      }
      const isSecond = mode === 'sole' && this.holds.at(name).some((other) => other.mode === mode && !other.isWaiting);
      if (writer?.isOver === true || isSecond || this.isMoving(name)) throw new Failure('busy');
      hold.isWaiting = false;
      hold.wakeOthers();
      return await work(hold);
    } finally {
      this.holds.delete(hold);
      if (hold.real) this.realNames.delete(hold.real);
      hold.wakeOthers();
    }
  }

  /** Runs `work` while nothing in the folder can be written. Fails rather than wait. */
  async holdContents(folder: Name, work: () => Promise<void>): Promise<void> {
    const isInUse =
      this.holds.below(folder).length > 0 || [...this.movingFolders].some((other) => contains(folder, other));
    if (isInUse || this.isMoving(folder)) throw new Failure('busy');
    this.movingFolders.add(folder);
    await work().finally(() => this.movingFolders.delete(folder));
  }

  /** For a random name, which nobody else can be holding. */
  moveHold(hold: Hold, name: Name): void {
    this.holds.delete(hold);
    this.holds.add(Object.assign(hold, { name }));
  }

  /** Lets requests under a file's real name overtake an upload that has reached it through a link. */
  noteRealName(hold: Hold, name: Name): void {
    if (hold.real) this.realNames.delete(hold.real);
    if (this.holds.at(hold.name).includes(hold)) this.realNames.add((hold.real = { name, hold }));
  }

  /** Waits until no other file is being committed to the name or shown to a hook, and then is that one. */
  beginCommit(hold: Hold): Promise<void> | undefined {
    const other = this.holds.at(hold.name).find(({ isCommitting, mode }) => isCommitting || mode === 'now');
    if (other && !hold.writer?.isOver) return other.wait().then(() => this.beginCommit(hold));
    hold.isCommitting = true;
    return undefined;
  }

  /** Tells the uploads to this name, or into this folder, that their file is no longer there. Gives those in the folder. */
  overtake(name: Name, by?: Hold): Hold[] {
    const inside = by?.writer ? [] : this.holds.below(name);
    const linked = this.realNames.at(name).concat(by?.writer ? [] : this.realNames.below(name));
    for (const hold of [...this.holds.at(name), ...inside, ...linked.map((real) => real.hold)])
      if (hold !== by) hold.overtakenAs = name;
    return inside;
  }

  /** Nobody passes one that has been waiting longer. */
  private findBlocker(hold: Hold): Hold | undefined {
    const others = this.holds.at(hold.name);
    const own = others.indexOf(hold);
    return others.findLast((other, at) => (other.isWaiting ? at < own && hold.mode !== 'now' : other.blocks(hold)));
  }

  private isMoving(name: Name): boolean {
    return this.movingFolders.size > 0 && [...this.movingFolders].some((folder) => contains(folder, name));
  }
}

/** How long the client of an upload may be silent while another request waits for its name. */
function patienceWith({ writer: holder, mode: held }: Hold, { writer: waiter, mode: wanted }: Hold): number {
  if (!holder || !waiter) return Infinity;
  // Without a hook or a check to wait for, a client expects to go ahead at once.
  if ((wanted === 'overwrite' || wanted === 'append') && held !== 'turn' && !holder.hasClientLeft) return 2000;
  const isSameFile = waiter.continues || (!holder.continues && holder.sender.address === waiter.sender.address);
  if (isSameUser(holder.sender, waiter.sender) && isSameFile) return holder.hasClientLeft ? 2000 : 10_000;
  return waiter.continues ? Infinity : 60_000;
}

function contains(folder: Name, other: Name): boolean {
  return mayBeOneStorage(folder, other) && isBelow(folder.key, other.key);
}

export function lostName(): Failure {
  return new Failure('busy', { explanation: 'Another connection has removed, renamed or replaced the file meanwhile' });
}
