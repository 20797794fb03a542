import { clearTimeout, setTimeout } from '../../support/clock';
import { errorCode, toError } from '../../support/errors';
import { Limiter } from '../../support/limiter';
import { getOrAdd } from '../../support/maps';
import { unlessAborted } from '../../support/waiting';
import { FsError, taken } from './errors';
import { MemoryBudget } from './memory-budget';
import { LONGEST_TIMER_MS, MIB, type Tuning } from './options';
import type { ListOptions, ObjectStore, Page, PartUpload, StoredObject, Write } from './store';

/** Each of these amounts earns a request one more `requestTimeout`. */
export const PER_TIMEOUT = { bytesSent: MIB, bytesMoved: 32 * MIB, objectsListed: 1000 };
const SMALLEST_BUDGET = 96 * MIB;

type Request<Result> = (signal: AbortSignal) => Promise<Result>;

/** What the file systems of one SDK client have in common. It lives as long as that client. */
class Shared {
  openDownloads = 0;
  readonly budgetsByLimit = new Map<number, MemoryBudget>();
  readonly identitiesByName = new Map<string, object>();
  private readonly turns = new Map<string, Limiter>();

  /** Runs `action` once the earlier actions of the same name have settled. */
  inTurn(name: string, action: () => Promise<void>): Promise<void> {
    const limiter = getOrAdd(this.turns, name, () => new Limiter(1));
    return limiter.run(action).finally(() => {
      if (limiter.isIdle && this.turns.get(name) === limiter) this.turns.delete(name);
    });
  }
}

const sharedByClient = new WeakMap<object, Shared>();

/** A store as it can be relied on: no request waits for ever, and a write that reports failure was looked for. */
export class Bucket {
  readonly shared: Shared;
  /** The same object for all of the client's file systems in this bucket. */
  readonly identity: object;
  readonly budget: MemoryBudget;

  constructor(
    readonly store: ObjectStore,
    readonly tuning: Required<Tuning>,
    client: object,
  ) {
    this.shared = getOrAdd(sharedByClient, client, () => new Shared());
    this.identity = getOrAdd(this.shared.identitiesByName, store.name, () => ({}));
    // Large enough for two uploads at full speed.
    const limit = Math.max(SMALLEST_BUDGET, 2 * (tuning.partsAtOnce + 1) * tuning.partSize);
    this.budget = getOrAdd(this.shared.budgetsByLimit, limit, () => new MemoryBudget(limit));
  }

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
      return await this.inTime(request(controller.signal), controller, extraTimeouts);
    } catch (error) {
      throw this.explain(error);
    } finally {
      cancel?.removeEventListener('abort', abort);
    }
  }

  /** Aborts `controller` if `work` takes too long. */
  inTime<Result>(work: Promise<Result>, controller: AbortController, extraTimeouts = 0): Promise<Result> {
    const ms = this.tuning.requestTimeout * (1 + extraTimeouts);
    const expire = (): void =>
      controller.abort(new FsError('EIO', `The store did not answer in ${Math.round(ms)} ms (requestTimeout)`));
    const timer = setTimeout(expire, Math.min(ms, LONGEST_TIMER_MS));
    return unlessAborted(work, controller.signal).finally(() => clearTimeout(timer));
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
