import { errorCode, toError } from '../../support/errors';
import { FsError, taken } from './errors';
import { MIB, type Tuning } from './options';
import type { Shared } from './shared';
import type { ListOptions, ObjectStore, Page, PartUpload, StoredObject, Write } from './store';
import { within } from './timing';

/** Each of these amounts earns a request one more `requestTimeout`. */
export const PER_TIMEOUT = { bytesSent: MIB, bytesMoved: 32 * MIB, objectsListed: 1000 };

type Request<Result> = (signal: AbortSignal) => Promise<Result>;

/** A store as it can be relied on: no request waits for ever, and a write that reports failure was looked for. */
export class Bucket {
  constructor(
    readonly store: ObjectStore,
    readonly tuning: Required<Tuning>,
    readonly shared: Shared,
  ) {}

  head(key: string): Promise<StoredObject | undefined> {
    return this.ask((signal) => this.store.head(key, signal));
  }

  page(prefix: string, options: ListOptions): Promise<Page> {
    return this.ask((signal) => this.store.list(prefix, options, signal));
  }

  async *pages(prefix: string, options: ListOptions): AsyncGenerator<Page> {
    let page: Page | undefined;
    do {
      page = await this.page(prefix, { ...options, token: page?.next });
      yield page;
    } while (page.next);
  }

  remove(key: string, version?: string): Promise<void> {
    return this.ask((signal) => this.store.remove(key, version, signal));
  }

  put(write: Write, bytes: Buffer, cancel?: AbortSignal): Promise<void> {
    const extraTimeouts = bytes.length / PER_TIMEOUT.bytesSent;
    return this.confirm(write, (signal) => this.store.put(write, bytes, signal), extraTimeouts, cancel);
  }

  async commit(write: Write, upload: PartUpload, size: number, cancel: AbortSignal): Promise<void> {
    const { key, exclusive } = write;
    const commit = async (): Promise<void> => {
      // Ceph, for one, ignores the condition on a commit. Looking again leaves a rival in another process only a moment.
      if (exclusive && (await this.head(key))) throw taken(key);
      await this.confirm(write, (signal) => upload.commit(signal), size / PER_TIMEOUT.bytesMoved, cancel);
    };
    await (exclusive ? this.shared.inTurn(`${this.store.name}/${key}`, commit) : commit());
  }

  async ask<Result>(request: Request<Result>, extraTimeouts = 0, cancel?: AbortSignal): Promise<Result> {
    cancel?.throwIfAborted();
    const controller = new AbortController();
    const abort = (): void => controller.abort(cancel?.reason);
    cancel?.addEventListener('abort', abort);
    try {
      return await within(this.tuning.requestTimeout * (1 + extraTimeouts), controller, request(controller.signal));
    } catch (error) {
      throw this.explain(error);
    } finally {
      cancel?.removeEventListener('abort', abort);
    }
  }

  /** Whatever the store does not recognise is EIO, even if it has a code: a missing credentials file is no missing path. */
  explain(thrown: unknown): FsError {
    if (thrown instanceof FsError) return thrown;
    const cause = toError(thrown);
    return new FsError(this.store.errnoOf(cause) ?? 'EIO', `${cause.name}: ${cause.message}`, { cause });
  }

  /** When an answer is lost the SDK tries again, and is refused because its first try has worked. */
  private async confirm(write: Write, request: Request<unknown>, extra: number, cancel?: AbortSignal): Promise<void> {
    await this.ask(request, extra, cancel).catch(async (error: unknown) => {
      const code = errorCode(error);
      if (write.id === undefined || (code !== 'EEXIST' && code !== 'EIO')) throw error;
      const found = await this.head(write.key).catch((failure: unknown) => {
        // Unless it is known whose object this is, the client must hear "try again", not "the name is taken".
        throw code === 'EEXIST' ? failure : error;
      });
      if (found?.writeId !== write.id) throw error;
    });
  }
}
