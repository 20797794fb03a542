// The one way from a client's name to storage: normalised once, checked once, and the same value goes everywhere.
import { sep } from 'node:path';
import type { Operation } from '../api/account';
import type { FtpFileSystem } from '../api/file-system';
import type { ResolvedPath } from '../api/payloads';
import type { PathEvent } from '../api/server';
import { IS_WINDOWS, resolvePath } from '../core/client-paths';
import { Failure } from '../core/failure';
import { NO_FILES, type Branch, type Folder, type FolderTree } from '../core/folder-tree';
import type { Policy } from '../core/policy';
import { maxStatsAtOnce } from '../core/settings/loose-options';
import type { Client } from '../core/client';
import { identifyOnDisk } from '../storage/disk/disk-storage';
import { isRealDisk } from '../storage/disk/recognise';
import type { FileInfo, Storage } from '../storage/storage';
import type { Eventually } from '../support/eventually';
import { joinPaths } from '../support/paths';
import type { FilesEdge } from './edge';
import { homeOf, type Name, type Sender } from './name';

/** A root in a storage, and the rules that hold there. */
export interface Mount {
  /** Where the client sees the root. */
  path: string;
  fs: FtpFileSystem;
  root: string;
  storage: Storage;
  policy: Policy;
}

/** A client's path, with the mount that it leads into. */
export class Target implements ResolvedPath {
  /** The path below the mount's root, which is what its storage takes. */
  readonly inner: string;
  readonly storagePath: string;
  readonly fs: FtpFileSystem;
  readonly storage: Storage;
  readonly policy: Policy;
  private knownName?: Name;

  constructor(
    readonly path: string,
    readonly mount: Mount,
    private readonly sender: Sender,
    /** Set for a virtual folder, and for a folder above one. */
    readonly branch?: Branch,
  ) {
    ({ fs: this.fs, storage: this.storage, policy: this.policy } = mount);
    this.inner = mount.path === '/' ? path : path.slice(mount.path.length) || '/';
    this.storagePath = joinPaths(mount.root, this.inner);
  }

  get name(): Name {
    if (this.knownName) return this.knownName;
    const { storage, sender, fs, storagePath } = this;
    if (storage.traits.keepsNothing) return (this.knownName = { key: this.path, home: sender });
    const { home, key } = storage.identify?.(this.inner) ?? { home: fs, key: storagePath.replaceAll(sep, '/') };
    return (this.knownName = { key, home: homeOf(home), owner: `${sender.username}\0${this.mount.path}` });
  }

  /** The name of the file at this path on the disk, which is another than `name` if a link has led there. */
  realName(realPath: string): Name {
    return realPath === this.storagePath ? this.name : { ...this.name, key: identifyOnDisk(realPath).key };
  }

  get isInDropBox(): boolean {
    return this.policy.isDropBox || this.storage.traits.keepsNothing === true;
  }

  /** Whether a file under this name is still to be renamed. */
  get isPartial(): boolean {
    return this.policy.isPartial(this.path, this.isInDropBox);
  }

  find(): Promise<FileInfo | undefined> {
    return this.storage.find(this.inner);
  }
}

export class Gate {
  constructor(
    readonly client: Client,
    readonly sender: Sender,
    readonly folders: FolderTree,
    readonly edge: FilesEdge,
    private readonly mayAwaitOpen: boolean,
  ) {}

  /** On Windows it always does, since a custom file system gets its paths joined by that platform's rules too. */
  get backslashSeparates(): boolean {
    return IS_WINDOWS || this.client.settings.backslashAsSeparator === true;
  }

  /** Programs assign `fs` and `root` in mid-connection, so they are read each time. */
  mount({ path, policy, storage: own, borders }: Folder): Mount {
    const { client, mayAwaitOpen } = this;
    const { fs, root } = own ?? client.connection;
    const { stallTimeout } = client.settings;
    const options = { maxStatsAtOnce: maxStatsAtOnce(client.options), stallTimeout, mayAwaitOpen };
    const storage = this.edge.storageOf?.(client) ?? client.hub.backEnds.find(fs, root, options, borders);
    return { path, fs: fs as FtpFileSystem, root, policy, storage };
  }

  /** `given` must be normal already. */
  at(given: string): Target {
    const { path, folder, branch } = this.folders.locate(given);
    return new Target(path, this.mount(folder), this.sender, branch);
  }

  /** Checks no permission. */
  pathOf(name: string): string {
    const { folders, backslashSeparates } = this;
    const { cwd, fs } = this.client.connection;
    // An adapter that says what it is knows its own names. Any other may well pass them on to the disk.
    const windowsNames = IS_WINDOWS && (folders.isVirtual || isRealDisk(fs) || fs.ftpFeatures === undefined);
    return folders.locate(resolvePath(cwd, name, { backslashSeparates, windowsNames })).path;
  }

  async permit(target: Target, operation: Operation): Promise<Target> {
    const refusal = await this.findRefusal(target, operation);
    if (refusal) throw refusal;
    return target;
  }

  findRefusal(target: Target, operation: Operation): Eventually<Failure | undefined> {
    const { policy, path, storage, storagePath, fs, mount } = target;
    const { queue } = this.client.hub;
    const { authorize } = this.client.settings;
    const what = `${operation} ${path}`;
    // A custom file system may well pass its paths on to the disk.
    if (queue && !storage.traits.isAtomic && queue.forbids(storagePath, operation)) return denial(what, 'uploadQueue');
    if (operation !== 'enter' && !policy.permissions.has(operation)) {
      if (fs !== NO_FILES) return denial(what, 'permissions', mount.path);
      const usable = this.folders.all.find((folder) => folder.policy.permissions.has(operation));
      const remedy = usable ? `Use a virtual folder, such as '${usable.path}'` : 'No virtual folder allows that either';
      return new Failure('denied', { explanation: `Refused to ${what}, because the user has no root. ${remedy}` });
    }
    if (policy.hides(path)) return denial(what, 'deniedPaths');
    if (!authorize) return undefined;
    const answer = Promise.resolve(authorize(this.eventFor(target, { operation })));
    return answer.then((isAllowed) => (isAllowed ? undefined : denial(what, 'authorize')));
  }

  eventFor<More extends object>({ path, storagePath, fs }: Target, more?: More): PathEvent & More {
    // Fields after a spread would cost Node 20 a slow path on every transfer.
    return withFs(Object.assign({ connection: this.client.connection, path, storagePath }, more), fs);
  }
}

/** What the application sees of a target. */
export function resolved({ path, storagePath, fs }: Target): ResolvedPath {
  return withFs({ path, storagePath }, fs);
}

function withFs<Fields extends object>(fields: Fields, fs: FtpFileSystem): Fields & { fs: FtpFileSystem } {
  return Object.defineProperty(fields, 'fs', { value: fs, writable: true }) as Fields & { fs: FtpFileSystem };
}

/** `folder` is the virtual folder whose rules apply. */
export function denial(what: string, option: string, folder = '/'): Failure {
  const where = folder === '/' ? '' : ` in the virtual folder '${folder}'`;
  return new Failure('denied', { explanation: `Refused to ${what}, by the ${option} option${where}` });
}
