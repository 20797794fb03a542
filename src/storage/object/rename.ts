// Stores cannot rename. Everything is copied before anything is removed, so a failure leaves duplicates, never a gap.
import { errorCode, ignore } from '../../support/errors';
import { mapLimited } from '../../support/limiter';
import { PER_TIMEOUT, type Bucket } from './bucket';
import { FsError, isAFolder, missing, notAFolder, notEmpty } from './errors';
import { checkKey, inside } from './keys';
import { KnownNames } from './known-names';
import { REQUESTS_AT_ONCE, type StoredObject } from './store';
import type { Tree } from './tree';

interface Move {
  source: StoredObject;
  to: string;
  /** The copy replaces something, so taking it back would not restore what was there. */
  replaces: boolean;
  copiedVersion?: string;
}

export async function rename(tree: Tree, from: string, to: string): Promise<void> {
  const { bucket, root } = tree;
  if (from === root || to === root) throw new FsError('EPERM', 'The root cannot be renamed');
  const source = await tree.find(from);
  if (!source) throw missing(from);
  if (from === to) return;
  const isFolder = source === 'folder';
  const moves = await (isFolder ? planFolder(tree, from, to) : planFile(tree, source, to));
  const prefix = isFolder ? inside(from) : from;
  const extraTimeouts = moves.length / PER_TIMEOUT.objectsListed;
  await bucket.ask(async (signal) => bucket.store.requireRemovable?.(prefix, signal), extraTimeouts);
  try {
    await carryOut(bucket, moves);
  } finally {
    if (isFolder) tree.known = new KnownNames();
    else tree.known.wrote(to);
  }
  await tree.keepParent(from);
}

async function planFile(tree: Tree, source: StoredObject, to: string): Promise<Move[]> {
  const [found] = await Promise.all([tree.find(to), tree.requireParent(to)]);
  if (found === 'folder') throw isAFolder(to);
  return [{ source, to, replaces: found !== undefined }];
}

async function planFolder(tree: Tree, from: string, to: string): Promise<Move[]> {
  if (to.startsWith(inside(from))) throw new FsError('EINVAL', `${from} cannot move into itself`);
  const [contents, object] = await Promise.all([tree.firstKeys(to, 2), tree.bucket.head(to), tree.requireParent(to)]);
  if (object) throw notAFolder(to);
  if (contents.some((key) => key !== inside(to))) throw notEmpty(to);
  const moves: Move[] = [];
  for await (const { objects } of tree.bucket.pages(inside(from), {})) {
    for (const source of objects) {
      const destination = to + source.key.slice(from.length);
      for (const key of [source.key, destination]) checkKey(tree.bucket.store, key.replace(/\/$/, ''));
      moves.push({ source, to: destination, replaces: contents.includes(destination) });
    }
  }
  return moves;
}

async function carryOut(bucket: Bucket, moves: Move[]): Promise<void> {
  const removals: Promise<void>[] = [];
  const isRefusal = (error: unknown): boolean => ['EACCES', 'EPERM'].includes(errorCode(error) ?? '');
  try {
    await mapLimited(moves, REQUESTS_AT_ONCE, async (move) => {
      const extraTimeouts = move.source.size / PER_TIMEOUT.bytesMoved;
      move.copiedVersion = await bucket.ask((signal) => bucket.store.copy(move.source, move.to, signal), extraTimeouts);
    });
    await mapLimited(moves, REQUESTS_AT_ONCE, ({ source }) => {
      const removal = removeVersion(bucket, source.key, source.version);
      removals.push(removal);
      return removal;
    });
  } catch (error) {
    // After any other failure a removal may still happen, ours or a rival's, and the copy would be all that is left.
    const outcomes = await Promise.allSettled(removals);
    if (isRefusal(error) && outcomes.every((outcome) => outcome.status === 'rejected' && isRefusal(outcome.reason))) {
      await mapLimited(moves, REQUESTS_AT_ONCE, (move) => takeBack(bucket, move)).catch(ignore);
    }
    throw error;
  }
}

async function takeBack(bucket: Bucket, { source, to, replaces, copiedVersion }: Move): Promise<void> {
  if (replaces || copiedVersion === undefined) return;
  if ((await bucket.head(source.key))?.version === source.version) await removeVersion(bucket, to, copiedVersion);
}

/** What was uploaded over the key meanwhile must stay. Some stores ignore the condition, hence the look first. */
async function removeVersion(bucket: Bucket, key: string, version: string | undefined): Promise<void> {
  if ((await bucket.head(key))?.version === version) await bucket.remove(key, version);
}
