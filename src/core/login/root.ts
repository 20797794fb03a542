// Checks a login's root. With a wrong root, a client gets nothing but refusals, or reaches far too much.
import { LogLevel } from '../../api/options';
import { reachesDisk } from '../../storage/disk/recognise';
import { now } from '../../support/clock';
import { ignore } from '../../support/errors';
import type { Scope } from '../files/scope';

/** A root that was found is not checked again for this long. */
const TRUST_MS = 10_000;

/** Returns a promise only if the root has to be created. A mere check of the root runs in the background. */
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
