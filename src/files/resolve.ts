// The one way from a client's name to storage: normalised once, checked once, and the same value goes everywhere.
import { sep } from 'node:path';
import type { Operation } from '../api/account';
import type { ResolvedPath } from '../api/payloads';
import type { PathEvent } from '../api/server';
import { IS_WINDOWS, resolvePath } from '../core/client-paths';
import { Failure } from '../core/failure';
import type { Policy } from '../core/policy';
import { maxStatsAtOnce } from '../core/settings/loose-options';
import type { Visitor } from '../core/visitor';
import { isRealDisk } from '../storage/disk/recognise';
import type { FileInfo, Storage } from '../storage/storage';
import type { Eventually } from '../support/eventually';
import { joinPaths } from '../support/paths';
import type { FilesEdge } from './edge';
import type { Name, Sender } from './name';

const homes = new WeakMap<object, object>();

/** A root in a storage, and the rules that hold there. */
export interface Mount {
  fs: object;
  root: string;
  storage: Storage;
  policy: Policy;
}

/** A client's path, with the mount that it leads into. */
export class Target implements ResolvedPath {
  readonly storagePath: string;
  readonly storage: Storage;
  readonly policy: Policy;
  private knownName?: Name;

  constructor(
    readonly path: string,
    readonly mount: Mount,
    /** The path below the mount's root, which is what its storage takes. */
    readonly inner: string,
    private readonly sender: Sender,
  ) {
    ({ storage: this.storage, policy: this.policy } = mount);
    this.storagePath = joinPaths(mount.root, inner);
  }

  get name(): Name {
    if (this.knownName) return this.knownName;
    const { storage, sender } = this;
    const { home, key } = storage.identify?.(this.inner) ?? {
      home: this.mount.fs,
      key: this.storagePath.replaceAll(sep, '/'),
    };
    if (!homes.has(home)) homes.set(home, {});
    const isPrivate = storage.traits.keepsNothing;
    return (this.knownName = isPrivate
      ? { key, home: sender }
      : { key, home: homes.get(home) ?? home, username: sender.username });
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
    readonly visitor: Visitor,
    readonly sender: Sender,
    readonly policy: Policy,
    readonly edge: FilesEdge,
    private readonly mayAwaitOpen: boolean,
  ) {}

  /** On Windows it always does, since a custom file system gets its paths joined by that platform's rules too. */
  get backslashSeparates(): boolean {
    return IS_WINDOWS || this.visitor.settings.backslashAsSeparator === true;
  }

  /** Programs assign `fs` and `root` in mid-connection, so they are read each time. */
  mount(root = this.visitor.connection.root): Mount {
    const { visitor, policy, mayAwaitOpen } = this;
    const { fs } = visitor.connection;
    const { stallTimeout } = visitor.settings;
    const options = { maxStatsAtOnce: maxStatsAtOnce(visitor.options), stallTimeout, mayAwaitOpen };
    return {
      fs,
      root,
      policy,
      storage: this.edge.storageOf?.(visitor) ?? visitor.hub.backEnds.find(fs, root, options),
    };
  }

  /** `path` must be normal already. */
  at(path: string): Target {
    return new Target(path, this.mount(), path, this.sender);
  }

  /** Checks no permission. */
  pathOf(name: string): string {
    const { cwd, fs } = this.visitor.connection;
    // An adapter that says what it is knows its own names. Any other may well pass them on to the disk.
    const windowsNames = IS_WINDOWS && (isRealDisk(fs) || fs.ftpFeatures === undefined);
    return resolvePath(cwd, name, { backslashSeparates: this.backslashSeparates, windowsNames });
  }

  /** May throw as well as reject. */
  admit(name: string, operation: Operation): Eventually<Target> {
    const target = this.at(this.pathOf(name));
    // Without a hook to ask, an allowed request has nothing to wait for.
    if (!this.visitor.settings.authorize && !findRule(target, operation)) return target;
    return this.permit(target, operation).then(() => target);
  }

  async permit(target: Target, operation: Operation): Promise<void> {
    const obstacle = await this.findObstacle(target, operation);
    if (obstacle) throw denial(`${operation} ${target.path}`, obstacle);
  }

  /** Names the option that forbids the operation, if one does. */
  async findObstacle(target: Target, operation: Operation): Promise<string | undefined> {
    const { authorize } = this.visitor.settings;
    const rule = findRule(target, operation);
    if (rule || !authorize) return rule;
    return (await authorize(this.eventFor(target, { operation }))) ? undefined : 'authorize';
  }

  eventFor<More extends object>({ path, storagePath }: Target, more?: More): PathEvent & More {
    // Fields after a spread would cost Node 20 a slow path on every transfer.
    return Object.assign({ connection: this.visitor.connection, path, storagePath }, more);
  }
}

function findRule({ policy, path }: Target, operation: Operation): string | undefined {
  if (operation !== 'enter' && !policy.permissions.has(operation)) return 'permissions';
  return policy.hides(path) ? 'deniedPaths' : undefined;
}

export function denial(what: string, option: string): Failure {
  return new Failure('denied', { explanation: `Refused to ${what}, by the ${option} option` });
}
