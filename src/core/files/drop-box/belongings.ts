import { posix } from 'node:path';
import type { ResolvedPath } from '../../../api/payloads';
import type { FileInfo } from '../../../storage/storage';
import { RecentMap } from '../../../support/recent';
import type { Deed } from '../authorship';
import type { Claim, Claimant } from '../claims';
import type { Scope } from '../scope';

const MOST_REMEMBERED = 1000;

/** A file or folder that one connection has created, or a file that it has appended to. */
export interface Belonging {
  /** Its path as the client knows it. */
  path: string;
  /** Where it was put. */
  stored: ResolvedPath;
  /** What the client is told of it, whatever has become of it since. */
  info: FileInfo;
  /** Absent for a file that holds somebody else's bytes too. */
  deed: Deed | undefined;
  /** What tells the stored file from another under its name. The time is absent where it would have cost a request. */
  mark: { size: number; modified?: number };
}

/** What one connection to a drop box has created. Past a limit, the oldest is no longer its own. */
export class Belongings {
  private readonly byPath = new RecentMap<string, Belonging>(MOST_REMEMBERED, (item) => this.release(item));

  constructor(private readonly scope: Scope) {}

  get(path: string): Belonging | undefined {
    return this.byPath.get(path);
  }

  all(): Belonging[] {
    return [...this.byPath.values()];
  }

  in(folder: string): Belonging[] {
    return this.all().filter(({ path }) => posix.dirname(path) === folder);
  }

  /** `isOwn` is false for a file that it has only added to. */
  add(path: string, stored: ResolvedPath, info: FileInfo, mark: Belonging['mark'], isOwn: boolean): void {
    this.remove(path);
    const deed = isOwn ? this.scope.visitor.hub.authorship.grant(this.scope.placeOf(stored)) : undefined;
    this.byPath.set(path, { path, stored, info, mark, deed });
  }

  addFolder(folder: ResolvedPath): void {
    this.add(folder.path, folder, newInfo(true, 0), { size: 0 }, true);
  }

  /** For something that is no longer in the storage, and moves only in the client's mind. */
  rename(item: Belonging, path: string): void {
    this.remove(path);
    this.byPath.delete(item.path);
    this.byPath.set(path, { ...item, path });
  }

  remove(path: string): void {
    const item = this.byPath.get(path);
    if (item) this.release(item);
    this.byPath.delete(path);
  }

  clear(): void {
    for (const path of this.byPath.keys()) this.remove(path);
  }

  /** Whether the storage still holds this very file. A hook may have moved it, and another client taken its name. */
  async isStored({ path, stored, info, deed, mark }: Belonging): Promise<boolean> {
    // A size alone proves too little once the path has been written again, unless no hook can have freed the name.
    const isMarkEnough = mark.modified !== undefined || this.scope.policy.isPartial(path, true);
    const isVouchedFor = (): boolean =>
      deed !== undefined && deed.standing !== 'void' && (!deed.isPathReused || isMarkEnough);
    if (!isVouchedFor()) return false;
    const found = await this.scope.storage.find(stored.path);
    if (found?.isDirectory !== info.isDirectory || !isVouchedFor()) return false;
    return info.isDirectory || (found.size === mark.size && found.modified === (mark.modified ?? found.modified));
  }

  /** Keeps everybody else from its name, if the storage still holds this very file. */
  async claimIfStored(item: Belonging, claimant?: Claimant): Promise<Claim | undefined> {
    const { claims } = this.scope.visitor.hub;
    const place = this.scope.placeOf(item.stored);
    // Another connection that has found the name free may hold it for long. One that is only looking is waited for.
    if (claims.isClaimed(place) && !(await this.isStored(item))) return undefined;
    const claim = await claims.take(place, { kind: 'turn', claimant });
    let isStored = false;
    try {
      isStored = await this.isStored(item);
      return isStored ? claim : undefined;
    } finally {
      if (!isStored) claim.release();
    }
  }

  /** For a file of this size that the connection has just written, dated or moved. */
  async markOf(stored: ResolvedPath, size: number): Promise<Belonging['mark']> {
    const { storage } = this.scope;
    const found = storage.traits.isAtomic ? undefined : await storage.find(stored.path).catch(() => undefined);
    return found ? { size: found.size, modified: found.modified } : { size };
  }

  private release({ deed }: Belonging): void {
    if (deed) this.scope.visitor.hub.authorship.giveUp(deed);
  }
}

export function newInfo(isDirectory: boolean, size: number): FileInfo {
  return { isDirectory, size, mode: isDirectory ? 0o755 : 0o644, modified: Date.now() };
}
