import { createHash } from 'node:crypto';
import { ignore } from '../../support/errors';
import { FsError } from './errors';
import type { GcsAnswer, GcsApi } from './gcs-api';
import type { PartUpload } from './store';

/** Every chunk but the last must be a multiple of this. */
export const CHUNK_UNIT = 256 * 1024;

export interface GcsObject {
  name: string;
  size: string;
  updated: string;
  generation: string;
  metadata: Record<string, string>;
}

interface Outcomes {
  /** Checks the answer to the last request. */
  finish(request: Promise<GcsAnswer<GcsObject>>, size: number): Promise<void>;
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
    const start = this.offset;
    const length = bytes.length - (bytes.length % CHUNK_UNIT);
    this.tail = Buffer.from(bytes.subarray(length));
    // The store may keep less than it was sent, and says how much.
    while (this.offset < start + length) {
      const chunk = bytes.subarray(this.offset - start, length);
      const { isIncomplete, headers, json } = await this.put(chunk, '*', {}, signal);
      if (!isIncomplete) {
        if (json.generation) await this.outcomes.removeFragment(json.generation, signal);
        throw new FsError('EIO', 'The store ended an upload at a part. An emulator may need a larger partSize.');
      }
      const kept = Number(/^bytes=0-(\d+)$/.exec(headers.range ?? '')?.[1] ?? -1) + 1;
      if (kept <= this.offset || kept > start + length) {
        throw new FsError('EIO', `The store has kept ${kept} bytes of an upload, not ${start + length}`);
      }
      this.offset = kept;
    }
  }

  commit(signal: AbortSignal): Promise<void> {
    const size = this.offset + this.tail.length;
    // With the hash, the store refuses wrong bytes before they replace anything.
    const headers = { 'X-Goog-Hash': `md5=${this.hash.digest('base64')}` };
    return this.outcomes.finish(this.put(this.tail, size, headers, signal), size);
  }

  /** Success is the status 499. A session that stays is invisible and expires in a week, so no answer matters. */
  async discard(signal: AbortSignal): Promise<void> {
    await this.api.callOnce({ method: 'DELETE', url: this.url }, signal).catch(ignore);
  }

  private put(chunk: Buffer, size: number | '*', extra: object, signal: AbortSignal): Promise<GcsAnswer<GcsObject>> {
    const range = chunk.length > 0 ? `${this.offset}-${this.offset + chunk.length - 1}` : '*';
    const headers = { ...extra, 'Content-Range': `bytes ${range}/${size}` };
    return this.api.call({ method: 'PUT', url: this.url, headers, body: [chunk] }, signal);
  }
}
