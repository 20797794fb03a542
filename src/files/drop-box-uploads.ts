import { posix } from 'node:path';
import { Failure } from '../core/failure';
import { offsetPastEnd } from '../storage/storage';
import { uniquePath } from '../support/file-names';
import { siblingPath } from '../support/paths';
import { RecentMap } from '../support/recent';
import { newInfo, type Context } from './context';
import type { Sent } from './history';
import { isSameUser } from './name';
import type { Hold } from './names';
import { methodOf, type Existing, type Plan, type PlannedWriter } from './plan';
import type { PrivateFiles } from './private-files';
import type { Target } from './resolve';

const MOST_MISSING_NAMES = 1000;

/** Where one connection's uploads into a drop box go. */
export class DropBoxUploads {
  private readonly toldMissing = new RecentMap<string, true>(MOST_MISSING_NAMES);

  constructor(
    private readonly context: Context,
    private readonly files: PrivateFiles,
  ) {}

  /** A client that has heard this sends the file from its first byte, even with APPE. */
  noteMissing({ path, name }: Target): void {
    const { history, sender } = this.context;
    this.toldMissing.set(path, true);
    const sent = history.lastSent(name, sender);
    if (sent && !sent.write) history.noteSent(name, { sender });
  }

  async place(wanted: Target, upload: PlannedWriter): Promise<void> {
    const { context, files } = this;
    const { append, start, mustBeNew } = upload.intent;
    const own = files.get(wanted.path);
    const write = (target: Target, hold: Hold, existing: Existing, offset?: number): Promise<void> =>
      upload.carryOut(this.plan(wanted, upload, { target, hold, existing, offset }));
    if (own && mustBeNew) throw new Failure('exists');
    if (own?.shown.info.isDirectory) throw new Failure('is-a-folder');
    if (append) this.requireStart(wanted);
    if (own && (await files.ifStored(own, (real, hold) => write(real, hold, 'own'), upload))) return;
    if (start) throw offsetPastEnd();
    const real = append && this.findAppendTarget(wanted);
    if (real && !this.isAnothers(real)) {
      const tryAppend = async (hold: Hold): Promise<boolean> => {
        this.requireStart(wanted);
        if (this.isAnothers(real)) return false;
        const found = await real.find();
        return write(real, hold, found ? 'other' : 'nothing', found?.size).then(() => true);
      };
      if (await context.names.hold(real.name, 'turn', tryAppend, upload)) return;
    }
    await files.withFreeName(wanted, (free, hold) => write(free, hold, 'nothing'), upload);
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
    if (!sent) return wanted;
    const real = sent.realName === undefined ? undefined : gate.at(siblingPath(wanted.path, sent.realName));
    const isGone = sent.write && (sent.write.standing === 'past' || sent.write.name.key !== real?.name.key);
    return isGone ? undefined : real;
  }

  /** Whether another user has sent the file, or another connection has yet to rename it. */
  private isAnothers({ name, isPartial }: Target): boolean {
    const { history, names, sender } = this.context;
    const running = names.uploadsAt(name).find(({ writer }) => writer.sender !== sender)?.writer;
    const last = history.last(name);
    const storedBy = running && !running.continues ? running.sender : last?.storedBy;
    const holder = running?.hasClientLeft ? undefined : (running ?? last)?.sender;
    if (storedBy && !isSameUser(storedBy, sender)) return true;
    return isPartial && holder?.isConnected === true && holder !== sender;
  }

  private plan(wanted: Target, upload: PlannedWriter, { target, hold, existing, offset }: Omit<Plan, 'request'>): Plan {
    const { context, files } = this;
    const { append = false, start = 0 } = upload.intent;
    const known = files.get(wanted.path);
    const method = existing === 'nothing' ? 'create' : methodOf(upload.intent);
    // No fragment may show under a final name, and a file that has been announced must not be lost to one.
    const isStaged = method === 'create' ? !append : method !== 'resume' || context.client.settings.atomicUploads;
    const request = { method, start, isStaged, keepsOld: !target.isPartial, needsVersion: true };
    if (method === 'append') offset ??= known?.shown.version.size;
    const sent: Sent = { sender: context.sender, realName: posix.basename(target.path) };
    if (!upload.continues) context.history.noteSent(wanted.name, sent);

    const plan: Plan = {
      ...{ target, hold, request, existing, offset },
      findOtherName: () => context.gate.at(uniquePath(wanted.path)),
      onStored: (write, { length, sink }) => {
        const size = (offset ?? start) + length;
        // The client counts what it has sent, whatever a hook has taken away or others have added in between.
        const info = newInfo(false, append ? (known?.shown.info.size ?? 0) + length : size);
        const shown = { info, version: sink.version ?? { size }, hasOthersBytes: existing === 'other' };
        return files.add(wanted, plan.target, write, shown);
      },
      onFailed: async (ending, isKept, draft) => {
        const last = context.history.last(plan.target.name);
        const isBroken = !upload.continues && !isKept && (ending === 'broken' || !draft?.isCommitted);
        if (isKept && draft?.isCommitted) return;
        if (known && existing === 'own' && last && draft?.isInPlace) {
          // A file of its own stays so after an append or a resume that has failed, with whatever is in it now.
          const found = await plan.target.find();
          const shown = found && { info: { ...known.shown.info, size: found.size }, version: found };
          if (shown) await files.add(wanted, plan.target, last, shown);
        } else if (known && existing !== 'nothing' && (last ?? !draft)) context.own.set(wanted.path, known);
        else if (draft) context.own.delete(wanted.path);
        Object.assign(sent, { isBroken, realName: existing === 'own' ? sent.realName : undefined });
      },
    };
    return plan;
  }
}
