import { posix } from 'node:path';
import { Failure } from '../core/failure';
import { Draft } from '../storage/draft';
import { isMissing } from '../storage/storage';
import { byteLength } from '../support/batches';
import { errorCode, ignore, toError } from '../support/errors';
import type { Eventually } from '../support/eventually';
import type { Context } from './context';
import { dispose, type Ending } from './disposition';
import type { TransferWatcher } from './edge';
import type { LastWrite } from './history';
import { lostName, type Writer } from './names';
import type { Plan } from './plan';
import { realName } from './queueing';

/** An upload's side towards storage: it carries a plan out on a draft, and keeps the history true at each step. */
export class FileWrite {
  draft?: Draft;
  /** Set while the draft is being opened. */
  opening?: Promise<unknown>;
  /** The bytes of a file that goes to storage in one piece. */
  private readonly held: Buffer[] = [];
  private heldBytes = 0;
  private record?: { write: LastWrite; undo(): void };

  constructor(
    private readonly context: Context,
    readonly plan: Plan,
    private readonly writer: Writer,
    private readonly wholeFile: TransferWatcher['wholeFile'],
  ) {}

  /** Where it began, unless that would take another call to know. */
  get offset(): number | undefined {
    const { request, offset } = this.plan;
    return request.method === 'append' ? (this.draft?.sink.offset ?? offset) : request.start;
  }

  get size(): number | undefined {
    const { offset, draft } = this;
    return offset === undefined ? undefined : offset + (draft?.length ?? 0);
  }

  /** Its file may have another name by now, where a further change would reach a later upload or the queue's copy. */
  get isOvertaken(): boolean {
    const { hold, target } = this.plan;
    return (
      hold.overtakenAs?.home === hold.name.home && Boolean(this.draft?.isInPlace && target.storage.traits.canStage)
    );
  }

  /** A file that goes to storage in one piece is opened only at its commit. */
  open(): Eventually<unknown> {
    return this.wholeFile ? undefined : this.openDraft();
  }

  write(batch: Buffer[], position: number | undefined): Promise<void> {
    if (this.isOvertaken) throw lostName();
    return this.draft?.write(batch, position) ?? this.hold(batch);
  }

  async commit(): Promise<{ draft: Draft; write: LastWrite }> {
    const { plan } = this;
    const whole = this.draft ? undefined : await this.wholeFile?.review(Buffer.concat(this.held.splice(0)));
    this.requireRunning();
    let draft = this.draft ?? (await this.openDraft(whole));
    // An object store would keep both the file and a folder that has been renamed to its name.
    const mayBeFolder = plan.hold.overtakenAs && plan.target.storage.traits.isAtomic;
    if (mayBeFolder && (await plan.target.find())?.isDirectory) throw lostName();
    await draft.commit().catch(async (error: unknown) => {
      if (plan.hold.overtakenAs && isMissing(error)) throw lostName();
      if (errorCode(error) !== 'EEXIST' || !(await plan.recover?.('EEXIST'))) throw error;
      if (draft.request.hiddenName) return draft.commitAs(posix.basename(plan.target.path));
      // The parts of an object belong to its name. The client's next try will be stored beside the other.
      if (!whole) throw new Failure('busy', { explanation: 'Another process has taken that name meanwhile' });
      await draft.abort(toError(error));
      return (draft = await this.openDraft(whole)).commit();
    });
    if (plan.hold.overtakenAs && (await this.hasLostName())) throw lostName();
    const write = this.record?.write ?? this.noteChange();
    return { draft, write: Object.assign(write, { state: 'whole', size: this.size, unconfirmed: undefined }) };
  }

  /** Lets the same user send the file again. */
  async noteUnconfirmed(write: LastWrite, knownSize?: number): Promise<void> {
    const size = knownSize ?? (await this.plan.target.find().catch(ignore))?.size;
    write.unconfirmed = size === undefined ? undefined : { size };
  }

  async cleanUp(given: Ending, reason: Error): Promise<void> {
    const { context, plan, draft } = this;
    if (!draft) return plan.onFailed?.(given, false, draft);
    await draft.abort(reason, !this.isOvertaken);
    const ending = plan.hold.overtakenAs && (await this.hasLostName()) ? 'left' : given;
    // A client that has gone cannot send the file again, so its earlier try must not come back in the place of this one.
    const keptKind = draft.old ? (plan.retries ? 'blocking' : 'over kept file') : undefined;
    const isPatched = plan.request.method === 'patch' && draft.extents?.hasOldBytes;
    const kind = keptKind ?? (isPatched ? 'append or resume' : await plan.kind());
    const isKept = await dispose(context, { target: plan.target, draft, offset: this.offset ?? 0, kind, ending });
    const write = this.record?.write;
    if (!isKept) this.record?.undo();
    else if (write && (given === 'broken' || write.state === 'broken')) {
      Object.assign(write, { state: 'broken', size: this.size });
      if (write.unconfirmed) await this.noteUnconfirmed(write);
    } else if (write && (given === 'left' || given === 'unheard')) await this.noteUnconfirmed(write, this.size);
    // A commit whose answer is lost may have stored the file, which must not keep the client from trying again.
    const isInDoubt = !draft.isCommitted && plan.request.method === 'create' && plan.target.storage.traits.isAtomic;
    if (isInDoubt && draft.sink.version) this.noteChange().unconfirmed = draft.sink.version;
    await plan.onFailed?.(ending, isKept, draft);
  }

  private async openDraft(whole?: Buffer): Promise<Draft> {
    const { plan } = this;
    const tryOpen = async (retries: number): Promise<Draft> => {
      try {
        this.draft = await Draft.open(plan.target.storage, plan.target.inner, plan.request, whole);
      } catch (error) {
        if (retries > 0 && (await plan.recover?.(errorCode(error)))) return tryOpen(retries - 1);
        throw error;
      }
      if (this.draft.isInPlace) this.noteChange();
      return this.draft;
    };
    plan.hold.overtakenAs = this.draft = undefined;
    const draft = await (this.opening = tryOpen(2));
    this.opening = undefined;
    this.requireRunning();
    return draft;
  }

  /** Keeps the bytes of a whole file in memory, and goes over to a stream once they are too many. */
  private async hold(batch: Buffer[]): Promise<void> {
    const { storage, inner } = this.plan.target;
    this.held.push(...batch);
    this.heldBytes += byteLength(batch);
    if (this.heldBytes <= (this.wholeFile?.limit ?? 0)) return;
    await storage.checkWrite(inner, { method: 'replace', start: 0 }).catch((error: unknown) => {
      if (errorCode(error) !== 'ENOSYS') throw error;
      const explanation = 'It is past uploadMaxSlurpSize, and the file system has no createWriteStream';
      throw new Failure('over-quota', { message: 'The file is larger than this server accepts.', explanation });
    });
    await (await this.openDraft()).write(this.held.splice(0));
  }

  private requireRunning(): void {
    if (this.writer.isOver) throw new Failure('interrupted');
  }

  /** Of a plain `fs` it is not known what a delete does to an open stream, nor whether two objects lead to the same file. */
  private async hasLostName(): Promise<boolean> {
    const { hold, target } = this.plan;
    if (!this.draft?.isInPlace) return false;
    const { size } = this;
    if (this.isOvertaken || (size === undefined && hold.overtakenAs?.home === hold.name.home)) return true;
    const found = await target.find();
    return !found || (size !== undefined && found.size !== size);
  }

  private noteChange(): LastWrite {
    const { history, names, sender, visitor } = this.context;
    const { target, request, hold } = this.plan;
    const { name } = target;
    const last = history.last(name);
    const before = { ...last };
    const goesOn = last && (request.method === 'append' || request.start > 0);
    const state = 'broken';
    const write = history.add(
      goesOn
        ? Object.assign(last, { name, sender, state, size: undefined })
        : { name, sender, state, storedBy: this.writer.continues ? undefined : sender },
    );
    // With a queue, the writes to one name take turns, but a link gives a file a second name.
    if (visitor.hub.queue && target.storage.realPath && this.draft) {
      const real = realName(target, this.draft.path);
      if (real.key !== name.key) names.noteRealName(hold, real);
      names.overtake(real, hold);
    }
    // Streams of a plain `fs` may each make a file of their own, so there they are left to overlap.
    else if (request.method !== 'append' && target.storage.traits.canStage) names.overtake(name, hold);
    const undo = (): void => {
      if (history.last(name) !== write) return;
      history.forget(name);
      if (last && request.method !== 'create' && (goesOn || !this.draft?.isInPlace))
        history.add(Object.assign(last, before));
    };
    this.record = { write, undo };
    this.plan.onWrite?.(write);
    return write;
  }
}
