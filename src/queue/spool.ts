import fs from 'node:fs';
import { posix, sep } from 'node:path';
import { errorCode, ignore, toError } from '../support/errors';
import type { FileCall, RunFileCalls } from '../support/file-calls';
import { markName } from '../support/file-names';
import { copyStart, flush, ifThere, readText, remove } from './files';
import type { Subfolder } from './folder';
import { DamagedEntry, formatRecord, parseRecord, recordName, type EntryName, type UploadRecord } from './record';

const NEARLY_FULL = 64;
/** Leaves room for the id, and for an ending such as `.gz` that a handler adds, within the usual limit of 255. */
const MOST_NAME_BYTES = 180;

export interface SpoolOptions {
  fsync: boolean;
  run: RunFileCalls;
  /** Hears of each hard link that has failed, and that a copy has made up for. */
  onCopy(cause: Error): void;
}

/** The steps of an entry's life on the disk. The calls of each are in such an order that a crash between two loses nothing. */
export class Spool {
  /** A probe, or the writing of an entry, which is as good. */
  private probing?: Promise<void>;
  private hasFailed = false;
  private hasCopied = false;

  constructor(
    readonly folder: string,
    private readonly options: SpoolOptions,
  ) {}

  path(subfolder: Subfolder, name = ''): string {
    return this.folder + sep + subfolder + sep + name;
  }

  dataPath(id: string, subfolder: Subfolder = 'waiting'): string {
    return this.path(subfolder, `${id}.data`);
  }

  /** Rejects if an entry could not be written now. Uploads that begin together share one answer. */
  checkWritable(): Promise<void> {
    return this.probing ?? this.shareAnswer(this.probe());
  }

  write(record: UploadRecord): Promise<void> {
    const writing = this.writeDraft(record);
    // A write may also fail for a reason of its own, such as a file that has gone. A copy may take long.
    if (!this.probing && !this.hasCopied) this.shareAnswer(writing.catch(() => this.probe())).catch(ignore);
    return writing;
  }

  /** `changed` takes the place of the record that was written. */
  async commit(id: string, changed?: UploadRecord): Promise<void> {
    const { run, fsync } = this.options;
    const [draft, queued] = [this.draftPath(id), this.path('waiting', `${id}.json`)];
    try {
      if (changed) await run([['writeFile', draft, formatRecord(changed)]]);
      if (fsync) await flush(draft, 'file');
      await run([['rename', draft, queued]]);
      if (fsync) await flush(this.path('waiting'), 'folder');
    } catch (error) {
      this.hasFailed = true;
      await remove(queued).catch(ignore);
      await this.discard(id).catch(ignore);
      throw error;
    }
  }

  async discard(id: string): Promise<void> {
    await remove(this.draftPath(id));
    await remove(this.dataPath(id));
  }

  async read(entry: EntryName, subfolder: Subfolder = 'waiting'): Promise<UploadRecord> {
    const text = await readText(this.path(subfolder, recordName(entry))).catch((error: unknown) => {
      const isLasting = ['EISDIR', 'EACCES', 'ELOOP', 'EIO'].includes(errorCode(error) ?? '');
      throw isLasting ? new DamagedEntry(`Its record cannot be read (${toError(error).message})`) : error;
    });
    return parseRecord(text, entry.id);
  }

  /**
   * Counts an attempt, and gives the handler's file. `isIntact` says that the bytes are surely as they were queued.
   * `mayGrow` says that a client may be appending to them.
   */
  async beginAttempt(
    entry: EntryName,
    record: UploadRecord,
    { isIntact, mayGrow }: { isIntact: boolean; mayGrow: boolean },
  ): Promise<string | undefined> {
    const { run } = this.options;
    const { id, attempts } = entry;
    const counted = this.path('waiting', recordName({ id, attempts: attempts + 1 }));
    const count: FileCall = ['rename', this.path('waiting', recordName(entry)), counted];
    // The count is in the name because `mv` fails where an earlier attempt has left a link to the same file.
    const mark = `-${id}-${attempts + 1}`;
    const mostBytes = MOST_NAME_BYTES + Buffer.byteLength(mark);
    const file = record.original && this.path('work', markName(posix.basename(record.path), mark, mostBytes));
    // Windows would not let a client replace or delete its file while the handler has a link to it open.
    const mustCopy = mayGrow || process.platform === 'win32';
    const isLinked = file !== undefined && isIntact && !mustCopy;
    try {
      await run(isLinked ? [count, ['link', this.dataPath(id), file]] : [count]);
      entry.attempts++;
      if (isLinked) return file;
    } catch (error) {
      if (!(await ifThere(fs.promises.lstat(counted)))) throw error;
      entry.attempts++;
    }
    if (file) await this.provide(record, file, mustCopy);
    return file;
  }

  /** Deletes an entry, and the handler's file if that is still there. */
  async delete(entry: EntryName, hasData: boolean, file?: string): Promise<void> {
    const paths = [this.path('waiting', recordName(entry))];
    if (hasData) paths.push(this.dataPath(entry.id));
    if (file) paths.push(file);
    await this.options.run(paths.map((path) => ['unlink', path])).catch(async () => {
      for (const path of paths) await remove(path);
    });
  }

  /** Moves an entry to `failed/`. A crash part-way leaves it as an operator does who puts back only the record. */
  async fail(entry: EntryName, from: Subfolder, reason: string): Promise<void> {
    const name = recordName(entry);
    await fs.promises.writeFile(this.path('failed', `${entry.id}.reason`), `${reason}\n`).catch((error: unknown) => {
      if (errorCode(error) !== 'ENAMETOOLONG') throw error;
    });
    await ifThere(fs.promises.rename(this.dataPath(entry.id), this.dataPath(entry.id, 'failed')));
    await fs.promises.rename(this.path(from, name), this.path('failed', name));
  }

  /** Completes the move of an entry whose record an operator has put back. */
  async fetchFromFailed(id: string): Promise<void> {
    await ifThere(fs.promises.rename(this.dataPath(id, 'failed'), this.dataPath(id)));
    for (const subfolder of ['failed', 'waiting'] as const) await remove(this.path(subfolder, `${id}.reason`));
  }

  /** The bytes come first, so a whole record always has them. */
  private async writeDraft(record: UploadRecord): Promise<void> {
    const { run, fsync } = this.options;
    const { id, original, size } = record;
    const [data, draft] = [this.dataPath(id), this.draftPath(id)];
    const writeRecord: FileCall = ['writeFile', draft, formatRecord(record)];
    try {
      if (original === undefined) await run([writeRecord]);
      else {
        await run([['link', original, data], writeRecord]).catch(async () => {
          await remove(data);
          if (!(await this.linkOrCopy(original, data, size)) && fsync) await flush(data, 'file');
          await run([writeRecord]);
        });
      }
    } catch (error) {
      this.hasFailed = true;
      await this.discard(id).catch(ignore);
      throw error;
    }
  }

  private shareAnswer(answer: Promise<void>): Promise<void> {
    return (this.probing = answer.finally(() => (this.probing = undefined)));
  }

  private draftPath(id: string): string {
    return this.path('tmp', `${id}.json`);
  }

  private async provide({ id, size = 0 }: UploadRecord, file: string, mustCopy: boolean): Promise<void> {
    const data = this.dataPath(id);
    const found = await ifThere(fs.promises.stat(data));
    if (!found) throw new DamagedEntry('Its file is missing');
    if (found.size < size) throw new DamagedEntry(`Its file has ${found.size} of ${size} bytes`);
    await fs.promises.mkdir(this.path('work'), { recursive: true, mode: 0o700 });
    await remove(file);
    await (mustCopy || found.size > size ? copyStart(data, file, size) : this.linkOrCopy(data, file, size));
  }

  /** Resolves to whether it has made a link. */
  private async linkOrCopy(from: string, to: string, size: number | undefined): Promise<boolean> {
    try {
      await fs.promises.link(from, to);
      return true;
    } catch (error) {
      this.hasCopied = true;
      await copyStart(from, to, size);
      this.options.onCopy(toError(error));
      return false;
    }
  }

  /** A real write costs more than the rest of a small upload, so it is made only where there is reason to doubt. */
  private async probe(): Promise<void> {
    const { run } = this.options;
    const { W_OK } = fs.constants;
    const free = (await run([
      ['access', this.path('tmp'), W_OK],
      ['access', this.path('waiting'), W_OK],
      ['statfs', this.folder],
    ])) as fs.StatsFs;
    if (!this.hasFailed && free.bavail > NEARLY_FULL && (free.ffree > NEARLY_FULL || !free.files)) return;
    const [draft, moved] = [this.path('tmp', 'probe'), this.path('waiting', 'probe')];
    await run([
      ['writeFile', draft, ' '.repeat(1024)],
      ['rename', draft, moved],
      ['unlink', moved],
    ]);
    this.hasFailed = false;
  }
}
