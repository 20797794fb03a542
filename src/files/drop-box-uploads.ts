import { posix } from 'node:path';
import { Failure } from '../core/failure';
import { offsetPastEnd, type WriteRequest } from '../storage/storage';
import { siblingPath } from '../support/paths';
import { RecentMap } from '../support/recent';
import type { Context } from './context';
import type { Sent } from './history';
import { isSameUser } from './name';
import type { Hold } from './names';
import { methodOf, type Plan, type PlannedWriter } from './plan';
import { newInfo, type PrivateFiles } from './private-files';
import type { Target } from './resolve';

const MOST_MISSING_NAMES = 1000;

/** What is under the name: no file, one of this connection's, or one of this size that it may only add to. */
type Onto = 'nothing' | 'own' | { size: number };

/** Where one connection's uploads into a drop box go. */
export class DropBoxUploads {
  private readonly toldMissing = new RecentMap<string, true>(MOST_MISSING_NAMES);

  constructor(
    private readonly context: Context,
    private readonly files: PrivateFiles,
    private readonly restoreParents: (target: Target, code: string | undefined) => Promise<boolean>,
  ) {}

  /** A client that has heard this sends the file from its first byte, even with APPE. */
  noteMissing({ path, name }: Target): void {
    const { history, sender } = this.context;
    this.toldMissing.set(path, true);
    const sent = history.lastSent(name, sender);
    if (sent && !sent.write) history.noteSent(name, { sender });
  }

  async place(wanted: Target, upload: PlannedWriter): Promise<void> {
    const { files } = this;
    const { append, start, mustBeNew } = upload.intent;
    const own = files.get(wanted.path);
    const onto = (what: Onto) => (real: Target, hold: Hold) =>
      upload.carryOut(this.plan(wanted, real, hold, upload, what));
    if (own && mustBeNew) throw new Failure('exists');
    if (own?.shown.info.isDirectory) throw new Failure('is-a-folder');
    if (append) this.requireStart(wanted);
    if (own && (await files.ifStored(own, onto('own'), upload))) return;
    if (start) throw offsetPastEnd();
    const real = append && this.findAppendTarget(wanted);
    const tryAppend = async (target: Target, hold: Hold): Promise<boolean> => {
      this.requireStart(wanted);
      if (this.isAnothers(target)) return false;
      await onto((await target.find()) ?? 'nothing')(target, hold);
      return true;
    };
    if (
      real &&
      !this.isAnothers(real) &&
      (await this.context.names.hold(real.name, 'turn', (hold) => tryAppend(real, hold), upload))
    )
      return;
    await files.withFreeName(wanted, onto('nothing'), upload);
  }

  /** The fragment of a broken upload is removed, and the rest alone would be taken for the whole file. */
  private requireStart({ name, path }: Target): void {
    const { history, sender } = this.context;
    const sent = history.lastSent(name, sender);
    if (!sent?.isBroken || (sent.sender !== sender && this.files.get(path))) return;
    const explanation = `Refused to append to ${path}, since its upload was broken off and a drop box keeps no fragment`;
    throw new Failure('missing', { message: 'The start of that file is lost. Send all of it again.', explanation });
  }

  /** Several cameras may share a login, and a modem changes its address. Gives nothing if a new file must begin. */
  private findAppendTarget(wanted: Target): Target | undefined {
    const { history, sender, gate } = this.context;
    const own = this.files.get(wanted.path);
    if (own) return gate.at(own.realPath);
    if (this.toldMissing.has(wanted.path)) return undefined;
    const sent = history.lastSent(wanted.name, sender);
    const real = sent?.realName === undefined ? undefined : gate.at(siblingPath(wanted.path, sent.realName));
    const isGone = sent?.write && (sent.write.standing === 'past' || sent.write.name.key !== real?.name.key);
    return !sent ? wanted : isGone ? undefined : real;
  }

  /** Whether another user has sent the file, or another connection has yet to rename it. */
  private isAnothers({ name, isPartial }: Target): boolean {
    const { history, names, sender } = this.context;
    const running = names.uploadsAt(name).find(({ writer }) => writer.sender !== sender)?.writer;
    const last = history.last(name);
    const storedBy = running && !running.continues ? running.sender : last?.storedBy;
    const holder = running?.hasClientLeft ? undefined : (running ?? last)?.sender;
    return (
      (storedBy && !isSameUser(storedBy, sender)) === true ||
      (isPartial && holder?.isConnected === true && holder !== sender)
    );
  }

  private plan(wanted: Target, target: Target, hold: Hold, upload: PlannedWriter, onto: Onto): Plan {
    const { context, files } = this;
    const { append = false, start = 0 } = upload.intent;
    const known = files.get(wanted.path);
    const method = onto === 'nothing' ? 'create' : methodOf(upload.intent);
    // No fragment may show under a final name, and a file that has been announced must not be lost to one.
    const isStaged = method === 'create' ? !append : method !== 'resume' || context.visitor.settings.atomicUploads;
    const request: WriteRequest = { method, start, isStaged, keepsOld: !target.isPartial, needsVersion: true };
    const offset = typeof onto === 'object' ? onto.size : method === 'append' ? known?.shown.version.size : undefined;
    const sent: Sent = { sender: context.sender, realName: posix.basename(target.path) };
    if (!upload.continues) context.history.noteSent(wanted.name, sent);
    const kinds = {
      create: 'blocking',
      append: 'drop-box append',
      resume: 'append or resume',
      replace: 'over own file',
      patch: 'over own file',
    } as const;

    const plan: Plan = {
      ...{ target, hold, request, offset, retries: onto === 'own' ? 'own' : undefined, kind: () => kinds[method] },
      recover: (code) => {
        if (code !== 'EEXIST' || method !== 'create') return this.restoreParents(plan.target, code);
        // Another process has taken the name since it was found free.
        plan.target = files.beside(wanted);
        context.names.moveHold(hold, plan.target.name);
        return true;
      },
      onStored: (write, { length, sink }) => {
        const size = (offset ?? start) + length;
        // The client counts what it has sent, whatever a hook has taken away or others have added in between.
        const info = newInfo(false, append ? (known?.shown.info.size ?? 0) + length : size);
        return files.add(wanted, plan.target, write, info, sink.version ?? { size }, typeof onto === 'object');
      },
      onFailed: async (ending, isKept, draft) => {
        const last = context.history.last(plan.target.name);
        const isBroken = !upload.continues && !isKept && (ending === 'broken' || !draft?.isCommitted);
        if (isKept && draft?.isCommitted) return;
        if (known && onto === 'own' && last && draft?.isInPlace) {
          // A file of its own stays so after an append or a resume that has failed, with whatever is in it now.
          const found = await plan.target.find();
          if (found) await files.add(wanted, plan.target, last, { ...known.shown.info, size: found.size }, found);
        } else if (known && onto !== 'nothing' && (last ?? !draft)) context.own.set(wanted.path, known);
        else if (draft) context.own.delete(wanted.path);
        Object.assign(sent, { isBroken, realName: onto === 'own' ? sent.realName : undefined });
      },
    };
    return plan;
  }
}
