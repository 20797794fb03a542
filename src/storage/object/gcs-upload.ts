import { createHash } from 'node:crypto';
import { ignore } from '../../support/errors';
import { pause } from '../../support/waiting';
import { FsError, requireProof, taken } from './errors';
import { hasStatus, type GcsAnswer, type GcsApi } from './gcs-api';
import type { PartUpload, Write } from './store';

/** Every chunk but the last must be a multiple of this. */
export const CHUNK_UNIT = 256 * 1024;
/** The pauses before a chunk is sent again, when the store has kept none of it. */
const STALL_PAUSES_MS = [100, 400, 1600];

export interface GcsObject {
  name: string;
  size: string;
  updated: string;
  generation: string;
  metadata: Record<string, string>;
}

type Answer = GcsAnswer<GcsObject>;

/** A resumable upload. It takes its parts in order, and only the last may be odd in size. */
export class GcsUpload implements PartUpload {
  private readonly hash = createHash('md5');
  private offset = 0;
  /** What did not fill a unit. It travels with the commit. */
  private tail = Buffer.alloc(0);

  constructor(
    private readonly api: GcsApi,
    private readonly url: string,
    private readonly write: Write,
    private readonly removeFragment: (generation: string, signal: AbortSignal) => Promise<void>,
  ) {}

  async send(_index: number, bytes: Buffer, signal: AbortSignal): Promise<void> {
    this.hash.update(bytes);
    const length = bytes.length - (bytes.length % CHUNK_UNIT);
    this.tail = Buffer.from(bytes.subarray(length));
    if (length === 0) return;
    const { isIncomplete, json } = await this.deliver(bytes.subarray(0, length), '*', {}, signal);
    if (isIncomplete) return;
    if (json.generation) await this.removeFragment(json.generation, signal);
    throw new FsError('EIO', 'The store ended an upload at a part. An emulator may need a larger partSize.');
  }

  commit(signal: AbortSignal): Promise<void> {
    const size = this.offset + this.tail.length;
    // With the hash, the store refuses wrong bytes before they replace anything.
    const headers = { 'X-Goog-Hash': `md5=${this.hash.digest('base64')}` };
    return finish(this.write, this.deliver(this.tail, size, headers, signal), size);
  }

  /** Success is the status 499. A session that stays is invisible and expires in a week, so no answer matters. */
  async discard(signal: AbortSignal): Promise<void> {
    await this.api.callOnce({ method: 'DELETE', url: this.url }, signal).catch(ignore);
  }

  /** The store may keep less than it was sent, or nothing, and says how much. `size` is known only at the end. */
  private async deliver(bytes: Buffer, size: number | '*', extra: object, signal: AbortSignal): Promise<Answer> {
    const [start, end] = [this.offset, this.offset + bytes.length];
    for (let stalls = 0; ;) {
      const range = this.offset < end ? `${this.offset}-${end - 1}` : '*';
      const headers = { ...extra, 'Content-Range': `bytes ${range}/${size}` };
      const body = [bytes.subarray(this.offset - start)];
      const answer = await this.api.call<GcsObject>({ method: 'PUT', url: this.url, headers, body }, signal);
      if (!answer.isIncomplete) return answer;
      const kept = Number(/^bytes=0-(\d+)$/.exec(answer.headers.range ?? '')?.[1] ?? -1) + 1;
      stalls = kept === this.offset ? stalls + 1 : 0;
      if (kept < this.offset || kept > end || stalls > STALL_PAUSES_MS.length) {
        throw new FsError('EIO', `The store has kept ${kept} of ${end} bytes, and does not go on with the upload`);
      }
      this.offset = kept;
      if (kept === end && size === '*') return answer;
      if (stalls > 0) await pause(STALL_PAUSES_MS[stalls - 1] ?? 0, signal);
    }
  }
}

/** Checks the answer to a write's last request. */
export async function finish(write: Write, request: Promise<Answer>, size: number): Promise<void> {
  const { json } = await unlessTaken(write, request);
  requireProof(Number(json.size) === size ? json.generation : undefined, `the write of ${write.key}`);
}

export function unlessTaken({ key, exclusive }: Write, request: Promise<Answer>): Promise<Answer> {
  return request.catch((cause: unknown) => {
    throw exclusive && hasStatus(cause, 412) ? taken(key, cause) : cause;
  });
}
