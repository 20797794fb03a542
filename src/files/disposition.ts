// What becomes of the file when an upload fails.
import { LogLevel } from '../api/options';
import { Draft } from '../storage/draft';
import { newHiddenName } from '../storage/hidden-names';
import { siblingPath } from '../support/paths';
import type { Context } from './context';
import type { Target } from './resolve';

/** For one run of a server, so that a device which retries cannot fill the disk. */
const MOST_SET_ASIDE = { files: 1000, bytes: 1024 ** 3 };

/**
 * `refused` is a RefusalError, and `fault` any other error of a hook. `unheard` is a fault after the client has gone, so
 * that nobody will send the file again. `left` is an upload that has lost its name, or has been answered during its hook.
 */
export type Ending = 'broken' | 'refused' | 'fault' | 'unheard' | 'left';

/** `remove` and `set aside` also put the old file back, where that has been kept. */
const DISPOSITIONS = {
  /** It would be in the way of the client's next try. */
  blocking: { broken: 'remove', refused: 'remove', fault: 'set aside', unheard: 'keep' },
  /** The client may write it again. A fragment stays to be resumed. */
  replaceable: { broken: 'keep', refused: 'remove', fault: 'keep', unheard: 'keep' },
  /** It has replaced a drop-box file of its own connection, which is gone. */
  'over own file': { broken: 'remove', refused: 'remove', fault: 'keep', unheard: 'keep' },
  /** The old file waits under a hidden name. */
  'over kept file': { broken: 'remove', refused: 'remove', fault: 'set aside', unheard: 'set aside' },
  'append or resume': { broken: 'keep', refused: 'keep', fault: 'keep', unheard: 'keep' },
  'drop-box append': { broken: 'cut back', refused: 'cut back', fault: 'keep', unheard: 'keep' },
} as const;
export type WriteKind = keyof typeof DISPOSITIONS;

/** For a draft that has been aborted. `offset` is where it began. Resolves to whether its bytes stay under the name. */
export async function dispose(
  { visitor }: Context,
  {
    target,
    draft,
    offset,
    kind,
    ending,
  }: { target: Target; draft: Draft; offset: number; kind: WriteKind; ending: Ending },
): Promise<boolean> {
  const { storage, inner, path, storagePath } = target;
  const disposition = ending === 'left' ? 'keep' : DISPOSITIONS[kind][ending];
  if (!draft.isInPlace && !draft.isCommitted) return false;
  if (disposition === 'keep' || (disposition === 'cut back' && !storage.traits.canResume)) {
    if (ending !== 'left') await draft.accept();
    return true;
  }
  if (disposition === 'cut back')
    await (await Draft.open(storage, inner, { method: 'resume', start: offset })).commit();
  if (disposition === 'remove') await draft.takeBack();
  if (disposition !== 'set aside') return false;

  const { setAside } = visitor.hub;
  const size = offset + draft.length;
  const hasRoom = setAside.files < MOST_SET_ASIDE.files && setAside.bytes + size <= MOST_SET_ASIDE.bytes;
  const name = hasRoom && storage.traits.canStage ? newHiddenName('set-aside', path) : undefined;
  // Counted ahead, or many uploads that fail together would all find room.
  const count = (sign: number): unknown => name && ((setAside.files += sign), (setAside.bytes += sign * size));
  count(1);
  if (!(await draft.takeBack(name))) return (count(-1), false);
  const reason = hasRoom ? 'the storage has no temporary names' : 'the limit of 1,000 files or 1 GiB has been reached';
  const fate = name
    ? `has been set aside as ${siblingPath(storagePath, name)}`
    : `has been removed and not set aside, since ${reason}`;
  visitor.log(LogLevel.ERROR, `A hook has failed for ${path}. The file ${fate}`);
  return false;
}
