// The one way from a client's path to storage: normalised once, checked once, and the same value goes everywhere.
import nativePath from 'node:path';
import type { PathClaim } from '../access/path-claims';
import type { Operation } from '../api/account';
import { LogLevel } from '../api/options';
import type { ResolvedPath } from '../api/payloads';
import { childPath, resolvePath } from '../protocol/paths';
import { FtpError } from '../protocol/reply';
import type { Session } from './session';

const MOST_ENTRIES_CHECKED_FOR_RENAME = 10_000;

export function locate(session: Session, argument: string): ResolvedPath {
  session.requireLogin();
  const { cwd, root } = session.connection;
  const path = resolvePath(cwd, argument);
  return { path, storagePath: nativePath.join(root, path) };
}

export async function admit(session: Session, argument: string, operation: Operation): Promise<ResolvedPath> {
  const target = locate(session, argument);
  await permit(session, target, operation);
  return target;
}

export async function permit(session: Session, target: ResolvedPath, operation: Operation): Promise<void> {
  const obstacle = await findObstacle(session, target, operation);
  if (obstacle) throw refusal(session, `${operation} ${target.path}`, obstacle);
}

/** Names the option that forbids the operation, if one does. */
export async function findObstacle(
  session: Session,
  target: ResolvedPath,
  operation: Operation,
): Promise<string | undefined> {
  const { policy, settings, connection } = session;
  if (operation !== 'enter' && !policy.permissions.has(operation)) return 'permissions';
  if (policy.hides(target.path)) return 'deniedPaths';
  if (settings.authorize && !(await settings.authorize({ connection, operation, ...target }))) return 'authorize';
  return undefined;
}

function refusal(session: Session, what: string, option: string): FtpError {
  session.log(LogLevel.WARN, `Refused to ${what}, by the ${option} option`);
  return new FtpError(550, 'Permission denied.');
}

export interface NameClaim {
  /** The name was free, and nobody has agreed to a file under it being replaced. */
  exclusive: boolean;
  release: () => void;
}

/** Returns the way to release the claim. */
export function claimPath(session: Session, { storagePath }: ResolvedPath, kind: PathClaim['kind']): () => void {
  const { username } = session.requireLogin();
  return session.shared.pathClaims.take({ fs: session.connection.fs, username, storagePath, kind });
}

/** Before an upload or a rename takes a name: replacing a file that is there needs `overwrite`. */
export async function claimName(
  session: Session,
  target: ResolvedPath,
  { mustBeNew = false, mustBeAlone = false } = {},
): Promise<NameClaim> {
  const mustLook = !session.policy.permissions.has('overwrite') || session.settings.authorize !== undefined;
  const release = claimPath(session, target, mustLook || mustBeAlone ? 'sole' : 'shared');
  if (mustBeNew || !mustLook) return { exclusive: mustBeNew, release };
  try {
    const exists = (await session.storage.find(target.path)) !== undefined;
    if (exists) await permit(session, target, 'overwrite');
    return { exclusive: !exists, release };
  } catch (error) {
    release();
    throw error;
  }
}

/** Renaming a folder renames all that is in it, and none of that may move out of `deniedPaths` or into it. */
export async function permitMovingContents(session: Session, from: string, to: string): Promise<void> {
  const { policy, storage } = session;
  if (!policy.deniesPaths || !(await storage.stat(from)).isDirectory) return;
  const folders = [{ from, to }];
  let checked = 0;
  for (const folder of folders) {
    const directory = await storage.list(folder.from);
    checked += directory.names.length;
    if (checked > MOST_ENTRIES_CHECKED_FOR_RENAME) throw new FtpError(550, 'That folder is too large to rename.');
    for (const { name, info } of await directory.describe(directory.names)) {
      const child = { from: childPath(folder.from, name), to: childPath(folder.to, name) };
      if (policy.hides(child.from) !== policy.hides(child.to))
        throw refusal(session, `move ${child.from}`, 'deniedPaths');
      if (info.isDirectory) folders.push(child);
    }
  }
}
