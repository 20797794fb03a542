import { posix } from 'node:path';
import { Failure } from '../core/failure';
import { Draft } from '../storage/draft';
import { isMissing } from '../storage/storage';
import { errorCode, ignore } from '../support/errors';
import type { Context } from './context';
import { dispose, type Ending } from './disposition';
import type { LastWrite } from './history';
import type { Plan } from './plan';

/** An upload's side towards storage: it carries a plan out on a draft, and keeps the history true at each step. */
export class FileWrite {
  draft?: Draft;
  private record?: { write: LastWrite; undo(): void };

  constructor(
    private readonly context: Context,
    readonly plan: Plan,
    /** False for an append or a resume, also one that finds no file. */
    private readonly isFromStart: boolean,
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

  async open(whole?: Buffer): Promise<Draft> {
    const { plan } = this;
    plan.hold.overtakenAs = undefined;
    for (let retries = 0; !this.draft; retries++) {
      this.draft = await Draft.open(plan.target.storage, plan.target.inner, plan.request, whole).catch(
        async (error: unknown) => {
          if (retries < 2 && (await plan.recover?.(errorCode(error)))) return undefined;
          throw error;
        },
      );
    }
    if (this.draft.isInPlace) this.noteChange();
    return this.draft;
  }

  async commit(draft: Draft): Promise<LastWrite> {
    const { plan } = this;
    // An object store would keep both the file and a folder that has been renamed to its name.
    const mayBeFolder = plan.hold.overtakenAs && plan.target.storage.traits.isAtomic;
    if (mayBeFolder && (await plan.target.find())?.isDirectory) throw lostName();
    await draft.commit().catch(async (error: unknown) => {
      if (plan.hold.overtakenAs && isMissing(error)) throw lostName();
      if (errorCode(error) !== 'EEXIST' || !(await plan.recover?.('EEXIST'))) throw error;
      // The parts of an object belong to its name. The client's next try will be stored beside the other.
      const again = draft.commitAs(posix.basename(plan.target.path));
      await (again ??
        Promise.reject(new Failure('busy', { explanation: 'Another process has taken that name meanwhile' })));
    });
    if (plan.hold.overtakenAs && (await this.hasLostName())) throw lostName();
    const write = this.record?.write ?? this.noteChange();
    return Object.assign(write, { state: 'whole', size: this.size, unconfirmed: undefined });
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
    const { history, names, sender } = this.context;
    const { target, request, hold } = this.plan;
    const { name } = target;
    const last = history.last(name);
    const before = { ...last };
    const goesOn = last && (request.method === 'append' || request.start > 0);
    const state = 'broken';
    const write = history.add(
      goesOn
        ? Object.assign(last, { name, sender, state, size: undefined })
        : { name, sender, state, storedBy: this.isFromStart ? sender : undefined },
    );
    // Streams of a plain `fs` may each make a file of their own, so there they are left to overlap.
    if (request.method !== 'append' && target.storage.traits.canStage) names.overtake(name, hold);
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

export function lostName(): Failure {
  return new Failure('busy', { explanation: 'Another connection has removed, renamed or replaced the file meanwhile' });
}
