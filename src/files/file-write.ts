import { posix } from 'node:path';
import { Failure } from '../core/failure';
import { Draft, writesInPlace } from '../storage/draft';
import { byteLength } from '../support/batches';
import { errorCode, ignore, isMissing, toError } from '../support/errors';
import type { Context } from './context';
import { dispose } from './disposition';
import type { TransferWatcher } from './edge';
import { makeParents } from './folders';
import type { LastWrite } from './history';
import { lostName } from './names';
import type { Ending, Plan, PlannedWriter } from './plan';
import type { Target } from './resolve';

/** An upload's side towards storage: it carries a plan out on a draft, and keeps the history true at each step. */
export class FileWrite {
  watcher: TransferWatcher;
  isOpen = false;
  draft?: Draft;
  /** Set while the draft is being opened. */
  opening?: Promise<unknown>;
  /** The bytes of a file that goes to storage in one piece. */
  private readonly buffered: Buffer[] = [];
  private bufferedBytes = 0;
  private record?: { write: LastWrite; undo(): void };

  constructor(
    private readonly context: Context,
    readonly plan: Plan,
    private readonly upload: PlannedWriter,
  ) {
    this.watcher = context.gate.edge.watch(context.client, 'upload', plan.target);
    plan.hold.isStaged = !writesInPlace(plan.target.storage, plan.request);
  }

  get target(): Target {
    return this.plan.target;
  }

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
    const { overtakenAs, name } = this.plan.hold;
    return overtakenAs?.home === name.home && Boolean(this.draft?.isInPlace && this.target.storage.traits.canStage);
  }

  /** A file that goes to storage in one piece gets its draft only at the commit. */
  async open(): Promise<void> {
    const { context, target } = this;
    if (!this.watcher.wholeFile) await this.openDraft();
    if (this.target !== target) this.watcher = context.gate.edge.watch(context.client, 'upload', this.target);
    this.isOpen = true;
    await this.watcher.opened();
  }

  write(batch: Buffer[], position: number | undefined): Promise<void> {
    if (this.isOvertaken) throw lostName();
    return this.draft?.write(batch, position) ?? this.buffer(batch);
  }

  async commit(): Promise<{ draft: Draft; write: LastWrite }> {
    const { plan } = this;
    const whole = this.draft ? undefined : await this.watcher.wholeFile?.review(Buffer.concat(this.buffered.splice(0)));
    this.upload.requireRunning();
    let draft = this.draft ?? (await this.openDraft(whole));
    // An object store would keep both the file and a folder that has been renamed to its name.
    const mayBeFolder = plan.hold.overtakenAs && plan.target.storage.traits.isAtomic;
    if (mayBeFolder && (await plan.target.find())?.isDirectory) throw lostName();
    await draft.commit().catch(async (error: unknown) => {
      if (plan.hold.overtakenAs && isMissing(error)) throw lostName();
      if (errorCode(error) !== 'EEXIST' || !(await this.recover('EEXIST'))) throw error;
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
    const size = knownSize ?? (await this.target.find().catch(ignore))?.size;
    write.unconfirmed = size === undefined ? undefined : { size };
  }

  async cleanUp(given: Ending, reason: Error): Promise<void> {
    if (this.opening) await this.opening.catch(ignore);
    const { context, plan, draft } = this;
    if (!draft) return plan.onFailed?.(given, false, draft);
    await draft.abort(reason, !this.isOvertaken);
    const ending = plan.hold.overtakenAs && (await this.hasLostName()) ? 'left' : given;
    const isKept = await dispose(context, plan, draft, ending, this.offset);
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
    this.plan.hold.overtakenAs = this.draft = undefined;
    const draft = await (this.opening = this.tryToOpen(whole, 2));
    this.opening = undefined;
    this.upload.requireRunning();
    return draft;
  }

  private async tryToOpen(whole: Buffer | undefined, retries: number): Promise<Draft> {
    const { target, request, hold } = this.plan;
    try {
      this.draft = await Draft.open(target.storage, target.inner, request, whole);
    } catch (error) {
      if (retries > 0 && (await this.recover(errorCode(error)))) return this.tryToOpen(whole, retries - 1);
      throw error;
    }
    hold.hiddenName = this.draft.request.hiddenName;
    if (this.draft.isInPlace) this.noteChange();
    return this.draft;
  }

  /** Resolves to whether a write that has failed with this errno is worth another try. */
  private async recover(code: string | undefined): Promise<boolean> {
    const { context, plan, target } = this;
    if (code === 'EEXIST' && plan.request.method === 'create' && plan.findOtherName) {
      plan.target = plan.findOtherName();
      context.names.moveHold(plan.hold, plan.target.name);
      return true;
    }
    const makesParents = target.policy.isDropBox || context.client.settings.createParentDirectories;
    if (code !== 'ENOENT' || !makesParents || target.storage.traits.keepsNothing) return false;
    // A folder that was taken for granted may have gone.
    context.knownFolders.clear();
    await makeParents(context, target);
    return true;
  }

  /** Keeps the bytes of a whole file in memory, and goes over to a stream once they are too many. */
  private async buffer(batch: Buffer[]): Promise<void> {
    const { storage, inner } = this.target;
    this.buffered.push(...batch);
    this.bufferedBytes += byteLength(batch);
    if (this.bufferedBytes <= (this.watcher.wholeFile?.limit ?? 0)) return;
    await storage.checkWrite(inner, { method: 'replace', start: 0 }).catch((error: unknown) => {
      if (errorCode(error) !== 'ENOSYS') throw error;
      const explanation = 'It is past uploadMaxSlurpSize, and the file system has no createWriteStream';
      throw new Failure('over-quota', { message: 'The file is larger than this server accepts.', explanation });
    });
    await (await this.openDraft()).write(this.buffered.splice(0));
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
    const { history, names, sender, client } = this.context;
    const { target, request, hold } = this.plan;
    const { name } = target;
    const last = history.last(name);
    const before = { ...last };
    const goesOn = last && (request.method === 'append' || request.start > 0);
    const state = 'broken';
    const write = history.add(
      goesOn
        ? Object.assign(last, { name, sender, state, size: undefined })
        : { name, sender, state, storedBy: this.upload.continues ? undefined : sender },
    );
    // With a queue, the writes to one name take turns, but a link gives a file a second name.
    if (client.hub.queue && target.storage.realPath && this.draft) {
      const real = target.realName(this.draft.path);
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
