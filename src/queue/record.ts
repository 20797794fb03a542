import type { QueuedUpload } from '../api/queue';
import { loadCrypto } from '../support/random';

/** What the queue is told of a stored file. */
export interface StoredUpload extends Omit<QueuedUpload, 'id' | 'file' | 'time' | 'attempt' | 'signal'> {
  /** The real path of the client's file, if that is on the disk. Without it, the entry holds no bytes. */
  original?: string;
}

/** The contents of an entry's JSON file, in format version 1. */
export interface UploadRecord extends StoredUpload {
  id: string;
  time: string;
  /** Set if `afterUpload` had to accept the file, which it has not done while the record is under `tmp/`. */
  needsApproval?: boolean;
  /** The id of the entry that this append replaces. */
  supersedes?: string;
  /** When the handler succeeded. Only under `done/`. */
  handled?: string;
  /** The hash of the bytes that it was given. Only under `done/`. */
  sha256?: string;
}

/** An entry as the name of its record describes it. */
export interface EntryName {
  id: string;
  attempts: number;
}

/** The count is in the name because a rename is the cheapest change that a crash cannot leave half done. */
export function recordName({ id, attempts }: EntryName): string {
  return attempts > 0 ? `${id}.${attempts}.json` : `${id}.json`;
}

export function parseRecordName(name: string): EntryName | undefined {
  const [, id, attempts = 0] = /^(.+?)(?:\.([1-9]\d{0,14}))?\.json$/s.exec(name) ?? [];
  return id === undefined ? undefined : { id, attempts: Number(attempts) };
}

/** Entries with the same key are versions of one file. Each user and virtual folder may have its own custom file system. */
export function keyOf({ original, url, username, path, storagePath }: StoredUpload): string {
  return original ?? url ?? [username, path, storagePath].join('\0');
}

export function formatRecord(record: UploadRecord): string {
  return `${JSON.stringify(record, undefined, 2)}\n`;
}

/** An entry that no further attempt can mend. */
export class DamagedEntry extends Error {}

const isText = (value: unknown): boolean => typeof value === 'string';
const isCount = (value: unknown): boolean => Number.isSafeInteger(value) && Number(value) >= 0;
const isTime = (value: unknown): boolean => typeof value === 'string' && !Number.isNaN(Date.parse(value));

const REQUIRED = {
  time: isTime,
  path: isText,
  storagePath: isText,
  username: isText,
  remoteAddress: isText,
  protocol: isText,
  bytes: isCount,
  confirmed: (value: unknown) => typeof value === 'boolean',
};
const OPTIONAL = { original: isText, url: isText, size: isCount, offset: isCount, handled: isTime };

/** Fields that it does not know are kept, since a later release may have added them. */
export function parseRecord(text: string, id: string): UploadRecord {
  let fields: Record<string, unknown>;
  try {
    // An editor may have added a byte-order mark, which counts as white space here.
    fields = Object(JSON.parse(text.trim())) as Record<string, unknown>;
  } catch {
    throw new DamagedEntry('Its record is not valid JSON');
  }
  if (fields.id !== id) throw new DamagedEntry('The "id" in its record is not the one in its name');
  const [wrong] =
    Object.entries(REQUIRED).find(([name, fits]) => !fits(fields[name])) ??
    Object.entries(OPTIONAL).find(([name, fits]) => fields[name] !== undefined && !fits(fields[name])) ??
    [];
  if (wrong) throw new DamagedEntry(`The "${wrong}" in its record is missing or wrong`);
  return fields as unknown as UploadRecord;
}

const UUID_7 = /^([\da-f]{8})-([\da-f]{4})-7([\da-f]{3})-/;
const LAST_IN_MILLISECOND = 0xfff;

/** Makes UUIDs of version 7, which sort in the order that they were made even if the clock is set back. */
export class Ids {
  private time = 0;
  private count = 0;

  /** Call with each id that an earlier run has left. */
  stayAbove(id: string): void {
    const [, high = '0', low = '0'] = UUID_7.exec(id) ?? [];
    this.time = Math.max(this.time, parseInt(high + low, 16) + 1);
  }

  next(): string {
    const time = Math.max(Date.now(), this.count < LAST_IN_MILLISECOND ? this.time : this.time + 1);
    this.count = time === this.time ? this.count + 1 : 0;
    this.time = time;
    const digits = time.toString(16).padStart(12, '0');
    const count = this.count.toString(16).padStart(3, '0');
    return `${digits.slice(0, 8)}-${digits.slice(8)}-7${count}${loadCrypto().randomUUID().slice(18)}`;
  }
}
