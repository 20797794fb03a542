import { posix } from 'node:path';
import { ignore } from '../../support/errors';
import { StorageError, type Replacement, type Sink, type Storage, type WriteMode } from '../storage';

/** An upload under a temporary name, which gets its real one at the commit. */
export class StagedSink implements Sink {
  private isStored = false;
  private replaced?: Replacement;
  private publishing?: Promise<void>;

  constructor(
    private readonly inner: Sink,
    private readonly file: { storage: Storage; temporary: string; path: string; mode: WriteMode },
  ) {}

  write(batch: Buffer[]): Promise<void> {
    return this.inner.write(batch);
  }

  async commit(): Promise<void> {
    await this.inner.commit();
    await (this.publishing = this.publish());
  }

  commitAs(name: string): Promise<void> {
    this.file.path = posix.join(posix.dirname(this.file.path), name);
    return (this.publishing = this.publish());
  }

  async keep(): Promise<void> {
    const { replaced } = this;
    this.replaced = undefined;
    await replaced?.keep();
  }

  async abort(reason: Error): Promise<void> {
    await this.inner.abort(reason);
    await this.publishing?.catch(ignore);
    if (!this.isStored) await this.file.storage.unlink(this.file.temporary).catch(ignore);
    await this.replaced?.undo();
  }

  async withdraw(): Promise<void> {
    if (this.isStored && !this.replaced) await this.file.storage.unlink(this.file.path);
  }

  private async publish(): Promise<void> {
    const { storage, temporary, path, mode } = this.file;
    if (mode.exclusive && (await storage.find(path))) throw new StorageError('EEXIST', `${path} exists`);
    if (mode.revocable && !mode.exclusive) this.replaced = await storage.replace(temporary, path);
    else await storage.rename(temporary, path);
    this.isStored = true;
  }
}
