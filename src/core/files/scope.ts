import nodeFs from 'node:fs';
import nativePath, { posix } from 'node:path';
import { LogLevel } from '../../api/options';
import type { LogFields, ResolvedPath } from '../../api/payloads';
import type { PathEvent } from '../../api/server';
import { CustomStorage } from '../../storage/custom/custom-storage';
import { homes } from '../../support/own-adapters';
import { isRealDisk } from '../../storage/disk/recognise';
import { overriding, takeBytes, type Storage } from '../../storage/storage';
import { joinPaths } from '../../support/paths';
import { RecentMap } from '../../support/recent';
import type { Policy } from '../policy';
import { maxStatsAtOnce } from '../settings/loose-options';
import type { Visitor } from '../visitor';
import { IS_WINDOWS } from './paths';
import type { Place } from './place';

const MOST_FOLDERS_REMEMBERED = 100;
const DISK_IGNORES_CASE = IS_WINDOWS || process.platform === 'darwin';

/** Hears of one transfer, which ends in `completed` or in `failed`. The first two can fail it. */
export interface TransferWatcher {
  opened(): Promise<void> | undefined;
  completed(bytes: number): Promise<void> | undefined;
  failed(bytes: number, error: unknown): void;
}

/** A file, and how much of it may be read if that is not all. */
export type Readable = ResolvedPath & { size?: number };

export interface AdoptedTransfer {
  /** What the transfer goes through. */
  storage: Storage;
  watcher: TransferWatcher;
}

/** Where another package's surface meets a user's files. */
export interface FilesEdge {
  /** Storage of the edge's own, in place of what `connection.fs` stands for. */
  storageOf?(visitor: Visitor): Storage | undefined;
  adoptTransfer(
    visitor: Visitor,
    direction: 'upload' | 'download',
    target: ResolvedPath,
    storage: Storage,
  ): AdoptedTransfer;
}

/** What every operation of one login goes by: who asks, under which rules, and of which storage. */
export class Scope {
  private hasReportedRoot = false;
  private folders?: RecentMap<string, true>;

  constructor(
    readonly visitor: Visitor,
    readonly username: string,
    readonly policy: Policy,
    private readonly edge: FilesEdge,
    private readonly mayAwaitOpen: boolean,
  ) {}

  get isOnDisk(): boolean {
    return isRealDisk(this.visitor.connection.fs);
  }

  /** Looked up each time, since programs assign `fs` and `root` in mid-connection. */
  get storage(): Storage {
    const ofEdge = this.edge.storageOf?.(this.visitor);
    if (ofEdge) return ofEdge;
    const { connection, hub, options } = this.visitor;
    const { fs, root } = connection;
    if (isRealDisk(fs)) return hub.disk.below(root);
    const { mayAwaitOpen } = this;
    return new CustomStorage(fs, root, {
      maxStatsAtOnce: maxStatsAtOnce(options),
      habits: hub.habits.of(fs),
      mayAwaitOpen,
    });
  }

  beginTransfer(direction: 'upload' | 'download', target: Readable): AdoptedTransfer {
    const storage = target.size === undefined ? this.storage : readingUpTo(target.size, this.storage);
    return this.edge.adoptTransfer(this.visitor, direction, target, storage);
  }

  /** By storage path: folders that this login has seen to exist, which saves requests to an object store. */
  get knownFolders(): RecentMap<string, true> {
    return (this.folders ??= new RecentMap(MOST_FOLDERS_REMEMBERED));
  }

  noteFolder({ storagePath }: ResolvedPath): void {
    if (!this.isOnDisk) this.knownFolders.set(storagePath, true);
  }

  /** `path` must be normal already. */
  targetAt(path: string): ResolvedPath {
    return { path, storagePath: joinPaths(this.visitor.connection.root, path) };
  }

  placeOf({ storagePath }: ResolvedPath): Place {
    const { username, isOnDisk } = this;
    const native = isOnDisk && !nativePath.isAbsolute(storagePath) ? nativePath.resolve(storagePath) : storagePath;
    const key = IS_WINDOWS ? native.replaceAll('\\', '/') : native;
    if (isOnDisk) return { key: DISK_IGNORES_CASE ? key.normalize().toLowerCase() : key, fs: nodeFs, username };
    const { fs } = this.visitor.connection;
    const home = homes.get(fs);
    return home
      ? { key: posix.join('/', home.prefix, posix.join('/', key)), fs: home.store, username }
      : { key, fs, username };
  }

  eventFor({ path, storagePath }: ResolvedPath): PathEvent {
    return { connection: this.visitor.connection, path, storagePath };
  }

  log(level: LogLevel, message: string, fields: LogFields): void {
    if (this.visitor.logs(level)) this.visitor.log(level, message, { user: this.username, ...fields });
  }

  reportMissingRoot(): void {
    if (this.hasReportedRoot) return;
    this.hasReportedRoot = true;
    const { root } = this.visitor.connection;
    const message = `The root of ${this.username}, ${root}, does not exist or is no folder. The createRoot option would create it.`;
    this.visitor.log(LogLevel.ERROR, message);
  }
}

function readingUpTo(size: number, storage: Storage): Storage {
  return overriding(storage, {
    async read(path, start) {
      const source = await storage.read(path, start);
      return { batches: () => takeBytes(source.batches(), Math.max(0, size - start)), close: () => source.close() };
    },
  });
}
