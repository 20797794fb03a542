import { byteLength, takeBytes } from '../support/batches';
import { ignore, toError, unlessMissing } from '../support/errors';
import { Extents } from '../support/extents';
import { siblingPath } from '../support/paths';
import { newHiddenName } from './hidden-names';
import { renameIfFree, renameKeepingOld, restoreOld } from './staging';
import { hasVersion, type Entries, type Sink, type Storage, type WriteRequest } from './storage';

/** One write to any storage: it is opened, written and committed, and then either accepted or taken back. */
export class Draft {
  /** For writes at any position. */
  extents?: Extents;
  isCommitted = false;
  /** Where the file that it has replaced waits, until the draft is accepted or taken back. */
  old?: string;
  readonly isInPlace: boolean;
  /** On the disk, this is the real path. */
  path: string;
  private readonly entries: Entries;
  private committing?: Promise<void>;
  /** Writes in order are counted. Writes at any position are measured, from `origin` to the end of `extents`. */
  private written = 0;
  private origin = 0;

  private constructor(
    storage: Storage,
    path: string,
    readonly request: WriteRequest,
    readonly sink: Sink,
  ) {
    this.isInPlace = writesInPlace(storage, request);
    ({ entries: this.entries, path: this.path } = sink.location ?? { entries: storage, path });
  }

  /** With `isStaged`, the old file is touched only at the commit, where the storage allows that. `whole` is all the bytes. */
  static async open(storage: Storage, path: string, given: WriteRequest, whole?: Buffer): Promise<Draft> {
    const { method, start, isStaged } = given;
    const { isAtomic, canAppend } = storage.traits;
    const hiddenName = needsHiddenName(storage, given) ? newHiddenName('fragment', path) : undefined;
    // A staged write that keeps old bytes begins with a copy of them. So does an append that the storage cannot do.
    const keepsBytes = method === 'resume' || method === 'patch';
    const stagesOldBytes = hiddenName && keepsBytes && (start > 0 || (await storage.find(path)));
    if (stagesOldBytes) await storage.checkWrite(path, given);
    const beginsAsCopy = Boolean(stagesOldBytes) || (method === 'append' && isStaged && isAtomic && !canAppend);
    const request: WriteRequest = beginsAsCopy ? { ...given, method: 'replace', start: 0 } : given;
    request.hiddenName = hiddenName;

    const old = beginsAsCopy ? await storage.read(path, 0) : undefined;
    const writing = whole && !old ? storage.writeFile?.(path, request, whole) : undefined;
    let draft: Draft | undefined;
    try {
      const sink = await (writing ?? storage.open(path, request));
      draft = new Draft(storage, path, request, sink);
      // Each batch is copied, since a source may reuse its buffers and a sink may keep them.
      let size = sink.offset ?? 0;
      for await (const batch of old ? takeBytes(old.batches(), method === 'resume' ? start : Infinity) : []) {
        size += byteLength(batch);
        await sink.write([Buffer.concat(batch)]);
      }
      if (given.access) draft.extents = new Extents(size);
      draft.origin = method === 'patch' ? start : size;
      if (whole && writing) draft.written = whole.length;
      else if (whole) await draft.write([whole]);
      return draft;
    } catch (error) {
      await draft?.abort(toError(error));
      throw error;
    } finally {
      old?.close();
    }
  }

  /** How far the file reaches past the place where the write has begun. */
  get length(): number {
    return this.extents ? this.extents.size - this.origin : this.written;
  }

  write(batch: Buffer[], position = this.extents?.size): Promise<void> {
    const length = byteLength(batch);
    this.written += length;
    if (position === undefined) return this.sink.write(batch);
    this.extents?.growTo(position);
    return this.sink.write(batch, position).then(() => this.extents?.add(position, position + length));
  }

  async resize(size: number): Promise<void> {
    this.extents?.resize(size);
    await this.sink.resize?.(size);
  }

  commit(): Promise<void> {
    return (this.committing = this.sink.close().then(() => this.publish()));
  }

  /** After the commit of a new, staged file has found its name taken. */
  commitAs(name: string): Promise<void> {
    this.path = siblingPath(this.path, name);
    return (this.committing = this.publish());
  }

  /** Lets go of the file that it has replaced. */
  async accept(): Promise<void> {
    const { old } = this;
    this.old = undefined;
    if (old) await unlessMissing(this.entries.unlink(old));
  }

  /** Stops the write, and leaves the name as it is. Safe while a write or the commit is under way. */
  async abort(reason: Error, cutsAtHole = true): Promise<void> {
    const { hiddenName } = this.request;
    // A resume goes on from the file's size, and would skip a hole.
    const cutAt = cutsAtHole && !this.committing ? this.extents?.firstHole : undefined;
    if (!this.isCommitted) await this.sink.abort(reason, cutAt);
    if (cutAt !== undefined) this.extents?.resize(cutAt);
    await this.committing?.catch(ignore);
    if (hiddenName && !this.isCommitted) await unlessMissing(this.entries.unlink(siblingPath(this.path, hiddenName)));
  }

  /** After `abort`: removes its file, or renames it to `asideName`, and puts the old one back. Resolves to whether the file was there. */
  async takeBack(asideName?: string): Promise<boolean> {
    const { entries, path, old, sink } = this;
    if (!this.isInPlace && !this.isCommitted) return false;
    // A hook may have moved the file, and another process may have put its own in that place.
    if (!old && sink.version && !(await hasVersion(entries, path, sink.version))) return false;
    const going = asideName ? entries.rename(path, siblingPath(path, asideName)) : !old && entries.unlink(path);
    const wasThere = await unlessMissing(Promise.resolve(going).then(() => true));
    this.old = undefined;
    if (old) await restoreOld(entries, old, path);
    return wasThere === true;
  }

  private async publish(): Promise<void> {
    const { entries, path } = this;
    const { hiddenName, method, keepsOld } = this.request;
    if (hiddenName) {
      const hidden = siblingPath(path, hiddenName);
      if (method === 'create') await renameIfFree(entries, hidden, path);
      else if (keepsOld) this.old = await renameKeepingOld(entries, hidden, path);
      else await entries.rename(hidden, path);
    }
    this.isCommitted = true;
    if (this.sink.afterCommit) await this.sink.afterCommit(this.length);
  }
}

/** An append gets none, since on a copy the later of two would undo the earlier. */
function needsHiddenName({ traits }: Storage, { method, isStaged }: WriteRequest): boolean {
  return isStaged === true && traits.canStage === true && method !== 'append';
}

/** Whether each write changes the file under its name at once. */
export function writesInPlace(storage: Storage, request: WriteRequest): boolean {
  return !storage.traits.isAtomic && !needsHiddenName(storage, request);
}
