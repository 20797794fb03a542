import { taken, toFsError } from './errors';
import { MIB, type Tuning } from './options';
import type { Shared } from './shared';
import type { ListOptions, ObjectStore, Page, PartUpload, StoredObject, Write } from './store';
import { follow, within } from './timing';

/** Each of these amounts earns a request one more `requestTimeout`. */
const BYTES_SENT = MIB;
const BYTES_MOVED_IN_THE_STORE = 32 * MIB;
const OBJECTS_LISTED = 1000;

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
    let token: string | undefined;
    do {
      const page = await this.page(prefix, { ...options, token });
      yield page;
      token = page.next;
    } while (token);
  }

  put(write: Write, bytes: Buffer, cancel?: AbortSignal): Promise<void> {
    const request = this.ask((signal) => this.store.put(write, bytes, signal), bytes.length / BYTES_SENT, cancel);
    return this.confirm(write, request);
  }

  async beginUpload(write: Write): Promise<BucketUpload> {
    const upload = await this.ask((signal) => this.store.beginUpload(write, signal));
    let size = 0;
    return {
      send: (index, bytes, cancel) => {
        size += bytes.length;
        return this.ask((signal) => upload.send(index, bytes, signal), bytes.length / BYTES_SENT, cancel);
      },
      commit: (cancel) => this.commit(write, upload, size, cancel),
      discard: () => this.ask((signal) => upload.discard(signal)),
    };
  }

  copy(source: StoredObject, key: string): Promise<string> {
    return this.ask((signal) => this.store.copy(source, key, signal), source.size / BYTES_MOVED_IN_THE_STORE);
  }

  remove(key: string, version?: string): Promise<void> {
    return this.ask((signal) => this.store.remove(key, version, signal));
  }

  requireRemovable(key: string, objectCount: number): Promise<void> {
    return this.ask(async (signal) => this.store.requireRemovable?.(key, signal), objectCount / OBJECTS_LISTED);
  }

  private commit(write: Write, upload: PartUpload, size: number, cancel: AbortSignal): Promise<void> {
    const request = (): Promise<void> =>
      this.confirm(
        write,
        this.ask((signal) => upload.commit(signal), size / BYTES_MOVED_IN_THE_STORE, cancel),
      );
    if (!write.exclusive) return request();
    // Ceph, for one, ignores the condition on a commit. Looking again leaves a rival in another process only a moment.
    return this.shared.inTurn(`${this.store.name}/${write.key}`, async () => {
      if (await this.head(write.key)) throw taken(write.key);
      await request();
    });
  }

  /** When an answer is lost the SDK tries again, and is refused because its first try has worked. */
  private async confirm(write: Write, request: Promise<void>): Promise<void> {
    try {
      await request;
    } catch (error) {
      const { code } = toFsError(this.store, error);
      if (write.id === undefined || (code !== 'EEXIST' && code !== 'EIO')) throw error;
      const found = await this.head(write.key).catch((failure: unknown) => {
        // Unless it is known whose object this is, the client must hear "try again", not "the name is taken".
        throw code === 'EEXIST' ? failure : error;
      });
      if (found?.writeId !== write.id) throw error;
    }
  }

  private async ask<Result>(
    request: (signal: AbortSignal) => Promise<Result>,
    extraTimeouts = 0,
    cancel?: AbortSignal,
  ): Promise<Result> {
    cancel?.throwIfAborted();
    const controller = new AbortController();
    const unfollow = follow(cancel, controller);
    try {
      return await within(this.tuning.requestTimeout * (1 + extraTimeouts), controller, request(controller.signal));
    } finally {
      unfollow();
    }
  }
}

export interface BucketUpload extends Omit<PartUpload, 'discard'> {
  discard(): Promise<void>;
}
