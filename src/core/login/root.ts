// Checks a login's root. With a wrong root, a client gets nothing but refusals, or reaches far too much.
import nativePath, { posix } from 'node:path';
import { LogLevel } from '../../api/options';
import type { Gate, Mount } from '../../files/resolve';
import { isRealDisk, reachesDisk } from '../../storage/disk/recognise';
import type { Storage } from '../../storage/storage';
import { now } from '../../support/clock';
import { ignore } from '../../support/errors';
import { NO_FILES, type Folder } from '../folder-tree';
import { drawBorders } from './borders';

/** A root that was found is not checked again for this long. */
const TRUST_MS = 10_000;

const toldOfMissingRoot = new WeakSet<Gate>();

/** Returns a promise only if there is something to wait for. A mere check of a root runs in the background. */
export function prepareRoots(gate: Gate): Promise<void> | undefined {
  return gate.folders.isVirtual ? prepareVirtualFolders(gate) : prepareRoot(gate, gate.folders.all[0]);
}

/** Once for each login. */
export function reportMissingRoot(gate: Gate, root: string): void {
  if (toldOfMissingRoot.has(gate)) return;
  toldOfMissingRoot.add(gate);
  const message = `The root of ${gate.sender.username}, ${root}, does not exist or is no folder. The createRoot option would create it.`;
  gate.client.log(LogLevel.ERROR, message);
}

async function prepareVirtualFolders(gate: Gate): Promise<void> {
  const onDisk = new Map<Folder, string>();
  const make = (host: Folder, path: string): Promise<void> =>
    makeSubfolder(gate, host, path).catch((error: unknown) => {
      gate.client.report(error, `Creating ${gate.at(path).storagePath} failed`, LogLevel.WARN);
    });
  for (const folder of gate.folders.all) {
    const { fs, root, policy } = gate.mount(folder);
    if (isRealDisk(fs)) onDisk.set(folder, root);
    // These are listed whether or not they are there, so no client would think of making them.
    const parent = gate.folders.locate(posix.dirname(folder.path));
    if (isWritable(parent.folder)) await make(parent.folder, parent.path);
    if (!folder.host) await prepareRoot(gate, folder);
    else if (policy.createsRoot || isWritable(folder)) await make(folder.host, folder.path);
  }
  await drawBorders(onDisk, gate.client.settings.followSymlinks);
}

function prepareRoot(gate: Gate, folder: Folder): Promise<void> | undefined {
  const { hub, connection } = gate.client;
  const { fs, root } = folder.storage ?? connection;
  const isOnDisk = isRealDisk(fs);
  if (!isOnDisk && fs !== NO_FILES) warnOfCustomFileSystem(gate, gate.mount(folder));
  if (folder.policy.createsRoot) return makeRoot(gate, folder, root);
  if (isOnDisk && now() - (hub.knownRoots.get(root) ?? -Infinity) > TRUST_MS) lookForRoot(gate, folder).catch(ignore);
  // A prefix that holds nothing is listed as an empty folder, but takes no upload.
  if (!isOnDisk && folder.storage && root !== '/' && isWritable(folder)) lookForRoot(gate, folder).catch(ignore);
  return undefined;
}

/** Creates a folder and its parents, unless they are there. */
async function makeRoot(gate: Gate, folder: Folder, given: string): Promise<void> {
  const { fs } = gate.mount(folder);
  const below = (root: string): Storage => gate.mount({ ...folder, storage: { fs, root } }).storage;
  const root = nativePath.join(given, '.');
  const parent = nativePath.dirname(root);
  if (parent === root || (await below(given).find('/'))) return;
  await makeRoot(gate, folder, parent);
  await makeFolder(below(parent), `/${nativePath.basename(root)}`);
}

/** Through the storage of its host, so that neither a missing root is created nor a link followed out of it. */
async function makeSubfolder(gate: Gate, host: Folder, path: string): Promise<void> {
  const { storage } = gate.mount(host);
  const inner = posix.join('/', posix.relative(host.path, path));
  if (path === host.path || storage.traits.keepsNothing || (await storage.find(inner))) return;
  await makeSubfolder(gate, host, posix.dirname(path));
  await makeFolder(storage, inner);
}

function makeFolder(storage: Storage, path: string): Promise<void> {
  return storage.mkdir(path).catch(async (error: unknown) => {
    // Another login may just have made it.
    if (!(await storage.find(path))) throw error;
  });
}

async function lookForRoot(gate: Gate, folder: Folder): Promise<void> {
  const { fs, root, storage } = gate.mount(folder);
  if (storage.traits.keepsNothing) return;
  const isThere = (await storage.find('/'))?.isDirectory;
  // Programs also assign the real root just after the login.
  const latest = gate.mount(folder);
  if (latest.root !== root || latest.fs !== fs) return;
  if (!isThere) reportMissingRoot(gate, root);
  else if (isRealDisk(fs)) gate.client.hub.knownRoots.set(root, now());
}

function isWritable({ policy: { permissions } }: Folder): boolean {
  return permissions.has('write') || permissions.has('mkdir');
}

function warnOfCustomFileSystem({ client }: Gate, { fs, root, storage: { traits } }: Mount): void {
  if (client.settings.atomicUploads && !traits.isAtomic && !traits.canStage && !traits.keepsNothing) {
    client.log(LogLevel.WARN, 'atomicUploads has no effect on a file system without ftpFeatures.temporaryNames');
  }
  if (root === '/' && reachesDisk(fs)) {
    client.log(LogLevel.WARN, "The 'fs' has methods of Node's own, and the root is /: they reach the whole disk");
  }
}
