// What becomes of the file when an upload fails.
import { LogLevel } from '../api/options';
import { Draft } from '../storage/draft';
import { newHiddenName } from '../storage/hidden-names';
import { siblingPath } from '../support/paths';
import type { Context } from './context';
import type { Ending, Plan } from './plan';

/** For one run of a server, so that a device which retries cannot fill the disk. */
const MOST_SET_ASIDE = { files: 1000, bytes: 1024 ** 3 };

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

async function kindOf({ gate }: Context, plan: Plan, draft: Draft): Promise<keyof typeof DISPOSITIONS> {
  const { target, request, existing } = plan;
  const { method, start } = request;
  const isRetry = existing === 'own' || existing === 'unconfirmed';
  // A client that has gone cannot send the file again, so its earlier try must not come back in the place of this one.
  if (draft.old) return isRetry ? 'blocking' : 'over kept file';
  if (target.storage.traits.keepsNothing || (method === 'patch' && draft.extents?.hasOldBytes))
    return 'append or resume';
  if (existing === 'nothing')
    return target.isInDropBox || (await gate.findRefusal(target, 'overwrite')) ? 'blocking' : 'replaceable';
  if (target.isInDropBox && method !== 'resume') return method === 'append' ? 'drop-box append' : 'over own file';
  if (method === 'append' || start > 0) return 'append or resume';
  return isRetry ? 'blocking' : 'replaceable';
}

/** For a draft that has been aborted. `offset` is where it began. Resolves to whether its bytes stay under the name. */
export async function dispose(
  context: Context,
  plan: Plan,
  draft: Draft,
  ending: Ending,
  offset = 0,
): Promise<boolean> {
  const { storage, inner } = plan.target;
  const kind = await kindOf(context, plan, draft);
  if (!draft.isInPlace && !draft.isCommitted) return false;
  if (ending === 'left') return true;
  const disposition = DISPOSITIONS[kind][ending];
  if (disposition === 'keep' || (disposition === 'cut back' && !storage.traits.canResume)) {
    await draft.accept();
    return true;
  }
  if (disposition === 'remove') await draft.takeBack();
  else if (disposition === 'set aside') await setAside(context, plan, draft, offset + draft.length);
  else await (await Draft.open(storage, inner, { method: 'resume', start: offset })).commit();
  return false;
}

async function setAside({ client }: Context, { target }: Plan, draft: Draft, size: number): Promise<void> {
  const total = client.hub.setAside;
  const hasRoom = total.files < MOST_SET_ASIDE.files && total.bytes + size <= MOST_SET_ASIDE.bytes;
  const name = hasRoom && target.storage.traits.canStage ? newHiddenName('set-aside', target.path) : undefined;
  const count = (files: number): void => {
    total.files += files;
    total.bytes += files * size;
  };
  // Counted ahead, or many uploads that fail together would all find room.
  if (name) count(1);
  const wasThere = await draft.takeBack(name);
  if (name && !wasThere) count(-1);
  if (!wasThere) return;
  const reason = hasRoom ? 'the storage has no temporary names' : 'the limit of 1,000 files or 1 GiB has been reached';
  const fate = name
    ? `has been set aside as ${siblingPath(target.storagePath, name)}`
    : `has been removed and not set aside, since ${reason}`;
  client.log(LogLevel.ERROR, `A hook has failed for ${target.path}. The file ${fate}`);
}
