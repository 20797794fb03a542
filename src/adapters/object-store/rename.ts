// Stores cannot rename. Everything is copied before anything is removed, so a failure leaves duplicates, never a gap.
import { FsError } from './errors';
import { inParallel } from './in-parallel';
import { inside } from './keys';
import type { ObjectStore, StoredObject } from './store';
import { missing, type Tree } from './tree';

export async function rename(tree: Tree, from: string, to: string): Promise<void> {
  if (from === tree.keys.root || to === tree.keys.root) throw new FsError('EPERM', 'The root cannot be renamed');
  const source = await tree.find(from);
  if (!source) throw missing(from);
  if (from === to) return;
  await (source === 'folder' ? moveFolder(tree, from, to) : moveFile(tree, source, to));
  await tree.keepParent(from);
}

async function moveFile(tree: Tree, source: StoredObject, to: string): Promise<void> {
  await tree.requireRoomForFile(to);
  await tree.store.copy(source, to);
  await removeCopied(tree.store, source);
}

async function moveFolder(tree: Tree, from: string, to: string): Promise<void> {
  const { store, keys } = tree;
  if (to.startsWith(inside(from))) throw new FsError('EINVAL', `${from} cannot move into itself`);
  await tree.requireRoomForFolder(to);

  const destination = (object: StoredObject): string => to + object.key.slice(from.length);
  const sources: StoredObject[] = [];
  for await (const { objects } of store.list(inside(from), {})) sources.push(...objects);
  for (const key of sources.flatMap((source) => [source.key, destination(source)])) keys.check(key.replace(/\/$/, ''));

  await inParallel(sources, (source) => store.copy(source, destination(source)));
  await inParallel(sources, (source) => removeCopied(store, source));
}

/** What was uploaded over the source meanwhile must stay. Some stores ignore the condition, hence the look first. */
async function removeCopied(store: ObjectStore, { key, etag }: StoredObject): Promise<void> {
  if ((await store.head(key))?.etag === etag) await store.remove(key, etag);
}
