import { createHash } from 'node:crypto';
import { ignore } from '../../support/errors';
import { FsError } from './errors';
import type { GcsAnswer, GcsApi } from './gcs-api';
import type { PartUpload } from './store';
import { pause } from './timing';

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

interface Outcomes {
  /** Checks the answer to the last request. */
  finish(request: Promise<Answer>, size: number): Promise<void>;
  removeFragment(generation: string, signal: AbortSignal): Promise<void>;
}

/** A resumable upload. It takes its parts in order, and only the last may be odd in size. */
export class GcsUpload implements PartUpload {
  private readonly hash = createHash('md5');
  private offset = 0;
  /** What did not fill a unit. It travels with the commit. */
  private tail = Buffer.alloc(0);

  constructor(
    private readonly api: GcsApi,
    private readonly url: string,
    private readonly outcomes: Outcomes,
  ) {}

  async send(_index: number, bytes: Buffer, signal: AbortSignal): Promise<void> {
    this.hash.update(bytes);
    const length = bytes.length - (bytes.length % CHUNK_UNIT);
    this.tail = Buffer.from(bytes.subarray(length));
    if (length === 0) return;
    const { isIncomplete, json } = await this.deliver(bytes.subarray(0, length), '*', {}, signal);
    if (isIncomplete) return;
    if (json.generation) await this.outcomes.removeFragment(json.generation, signal);
    throw new FsError('EIO', 'The store ended an upload at a part. An emulator may need a larger partSize.');
  }

  commit(signal: AbortSignal): Promise<void> {
    const size = this.offset + this.tail.length;
    // With the hash, the store refuses wrong bytes before they replace anything.
    const headers = { 'X-Goog-Hash': `md5=${this.hash.digest('base64')}` };
    return this.outcomes.finish(this.deliver(this.tail, size, headers, signal), size);
  }

  /** Success is the status 499. A session that stays is invisible and expires in a week, so no answer matters. */
  async discard(signal: AbortSignal): Promise<void> {
    await this.api.callOnce({ method: 'DELETE', url: this.url }, signal).catch(ignore);
  }

  /** The store may keep less than it was sent, or nothing, and says how much. `size` is known only at the end. */
  private async deliver(bytes: Buffer, size: number | '*', extra: object, signal: AbortSignal): Promise<Answer> {
    const [start, end] = [this.offset, this.offset + bytes.length];
    for (let stalls = 0; ;) {
      const headers = {
        ...extra,
        'Content-Range': `bytes ${this.offset < end ? `${this.offset}-${end - 1}` : '*'}/${size}`,
      };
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
