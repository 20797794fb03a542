// Checks a login's root. With a wrong root, a client gets nothing but refusals, or reaches far too much.
import nativePath from 'node:path';
import { LogLevel } from '../../api/options';
import type { Gate, Mount } from '../../files/resolve';
import { isRealDisk, reachesDisk } from '../../storage/disk/recognise';
import { now } from '../../support/clock';
import { ignore } from '../../support/errors';

/** A root that was found is not checked again for this long. */
const TRUST_MS = 10_000;

const toldOfMissingRoot = new WeakSet<Gate>();

/** Returns a promise only if the root has to be created. A mere check of the root runs in the background. */
export function prepareRoot(gate: Gate): Promise<void> | undefined {
  const { hub, connection } = gate.visitor;
  const isOnDisk = isRealDisk(connection.fs);
  if (!isOnDisk) warnOfCustomFileSystem(gate, gate.mount());
  if (gate.policy.createsRoot) return makeRoot(gate, connection.root);
  if (isOnDisk && now() - (hub.knownRoots.get(connection.root) ?? -Infinity) > TRUST_MS)
    lookForRoot(gate).catch(ignore);
  return undefined;
}

/** Once for each login. */
export function reportMissingRoot(gate: Gate, root: string): void {
  if (toldOfMissingRoot.has(gate)) return;
  toldOfMissingRoot.add(gate);
  const message = `The root of ${gate.sender.username}, ${root}, does not exist or is no folder. The createRoot option would create it.`;
  gate.visitor.log(LogLevel.ERROR, message);
}

/** Creates a folder and its parents, unless they are there. */
async function makeRoot(gate: Gate, given: string): Promise<void> {
  const root = nativePath.join(given, '.');
  const parent = nativePath.dirname(root);
  const { storage } = gate.mount(given);
  if (parent === root || (await storage.find('/'))) return;
  await makeRoot(gate, parent);
  await gate
    .mount(parent)
    .storage.mkdir(`/${nativePath.basename(root)}`)
    .catch(async (error: unknown) => {
      // Another login may just have made it.
      if (!(await storage.find('/'))) throw error;
    });
}

async function lookForRoot(gate: Gate): Promise<void> {
  const { hub, connection } = gate.visitor;
  const { root, storage } = gate.mount();
  if ((await storage.find('/'))?.isDirectory) hub.knownRoots.set(root, now());
  // Programs also assign the real root just after the login.
  else if (connection.root === root && isRealDisk(connection.fs)) reportMissingRoot(gate, root);
}

function warnOfCustomFileSystem({ visitor }: Gate, { fs, root, storage: { traits } }: Mount): void {
  if (visitor.settings.atomicUploads && !traits.isAtomic && !traits.canStage && !traits.keepsNothing) {
    visitor.log(LogLevel.WARN, 'atomicUploads has no effect on a file system without ftpFeatures.temporaryNames');
  }
  if (root === '/' && reachesDisk(fs)) {
    visitor.log(LogLevel.WARN, "The 'fs' has methods of Node's own, and the root is /: they reach the whole disk");
  }
}
