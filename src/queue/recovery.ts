import fs from 'node:fs';
import type { FailedEntries } from './failed';
import { ifThere, remove } from './files';
import { DamagedEntry, parseRecordName } from './record';
import type { Spool } from './spool';

const NAMES_READ_AT_ONCE = 512;
const UNANSWERED = 'The server stopped before afterUpload had accepted or refused the file';

/** Tidies up after a crash, and gives the names of the waiting records, oldest first. To be quick, it reads none. */
export async function recover(spool: Spool, failed: FailedEntries): Promise<string[]> {
  const { readdir } = fs.promises;
  for (const name of await readdir(spool.path('work'))) await remove(spool.path('work', name));
  for (const name of await readdir(spool.path('tmp'))) await settleDraft(spool, failed, name);

  const inFailed = await failed.list();
  const records: string[] = [];
  // A listing of a long queue in one piece, or a set of all its ids, would take more memory than the queue itself.
  const unpaired = new Set<string>();
  const folder = await fs.promises.opendir(spool.path('waiting'), { bufferSize: NAMES_READ_AT_ONCE });
  for await (const { name } of folder) {
    const entry = parseRecordName(name);
    if (entry) records.push(name);
    else if (name.endsWith('.reason')) await remove(spool.path('waiting', name));
    const id = entry?.id ?? (name.endsWith('.data') && name.slice(0, -'.data'.length));
    if (id && !unpaired.delete(id)) unpaired.add(id);
  }

  const withRemains = new Set(inFailed.flatMap((name) => /^(.*)\.(?:data|reason)$/s.exec(name)?.[1] ?? []));
  for (const name of records) {
    const id = parseRecordName(name)?.id ?? '';
    unpaired.delete(id);
    if (withRemains.has(id)) await spool.fetchFromFailed(id);
  }
  for (const name of inFailed) unpaired.delete(parseRecordName(name)?.id ?? '');
  // Bytes without a record were never acknowledged, or have been handled.
  for (const id of unpaired) await remove(spool.dataPath(id));
  return records.sort();
}

/** No client has been told "complete" for a record under `tmp/`. One that is whole still stands for a whole file. */
async function settleDraft(spool: Spool, failed: FailedEntries, name: string): Promise<void> {
  const entry = parseRecordName(name);
  const record =
    entry &&
    (await ifThere(spool.read(entry, 'tmp')).catch((error: unknown) => {
      if (!(error instanceof DamagedEntry)) throw error;
    }));
  if (!entry || !record) await remove(spool.path('tmp', name));
  else if (record.needsApproval) await failed.add(entry, 'tmp', UNANSWERED, record.path);
  else await fs.promises.rename(spool.path('tmp', name), spool.path('waiting', name));
}
