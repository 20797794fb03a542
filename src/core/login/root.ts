// A root that is not what its operator believes gives a client nothing but refusals, or far too much.
import { LogLevel } from '../../api/options';
import { reachesDisk } from '../../storage/disk/recognise';
import { now } from '../../support/clock';
import { ignore } from '../../support/errors';
import type { Scope } from '../files/scope';

/** How long a root that was there is not looked at again. */
const TRUST_MS = 10_000;

/** Gives something to wait for only if the root is to be created. The login does not wait for a mere check. */
export function prepareRoot(scope: Scope): Promise<void> | undefined {
  if (!scope.isOnDisk) warnOfCustomFileSystem(scope);
  if (scope.policy.createsRoot) return scope.storage.makeRoot();
  const { hub, connection } = scope.visitor;
  if (scope.isOnDisk && now() - (hub.knownRoots.get(connection.root) ?? -Infinity) > TRUST_MS) {
    lookForRoot(scope).catch(ignore);
  }
  return undefined;
}

async function lookForRoot(scope: Scope): Promise<void> {
  const { hub, connection } = scope.visitor;
  const { root } = connection;
  const found = await scope.storage.find('/');
  if (found?.isDirectory) hub.knownRoots.set(root, now());
  // Programs also assign the real root just after the login.
  else if (connection.root === root && scope.isOnDisk) scope.reportMissingRoot();
}

function warnOfCustomFileSystem({ visitor, storage: { traits } }: Scope): void {
  const { fs, root } = visitor.connection;
  if (visitor.settings.atomicUploads && !traits.isAtomic && !traits.canStage && !traits.keepsNothing) {
    visitor.log(LogLevel.WARN, 'atomicUploads has no effect on a file system without ftpFeatures.temporaryNames');
  }
  if (root === '/' && reachesDisk(fs)) {
    visitor.log(LogLevel.WARN, "The 'fs' has methods of Node's own, and the root is /: they reach the whole disk");
  }
}
