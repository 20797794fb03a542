import { Failure } from '../core/failure';
import { offsetPastEnd, type WriteRequest } from '../storage/storage';
import { newInfo } from './context';
import { DropBox } from './drop-box';
import { imagineFolders, makeParents } from './folders';
import type { Plan, PlannedWriter } from './plan';
import type { Target } from './resolve';

/** A drop box over storage that keeps nothing. No name is ever taken there, and every folder is as good as made. */
export class Inbox extends DropBox {
  override enter(target: Target): Promise<void> {
    if (this.files.get(target.path)?.shown.info.isDirectory === false) throw new Failure('not-a-folder');
    imagineFolders(this.context, target, target.path);
    return Promise.resolve();
  }

  override async write(target: Target, upload: PlannedWriter): Promise<void> {
    const { context, files } = this;
    const { start = 0, mustBeNew } = upload.intent;
    // Clients also try to enter a name just to see whether it is a folder.
    const known = files.get(target.path)?.shown.info;
    const offset = known?.isDirectory === false ? known.size : undefined;
    if (target.inner === '/' || files.in(target.path).length > 0) throw new Failure('is-a-folder');
    if (offset !== undefined && mustBeNew) throw new Failure('exists');
    // Resuming at the end is appending. Bytes that have been handed on cannot be written again.
    if (start > 0 && start !== offset) throw offsetPastEnd();
    const request: WriteRequest = { method: upload.continues ? 'append' : 'replace', start: 0 };
    const onStored: Plan['onStored'] = async (write, { length }) => {
      const size = (upload.continues ? (offset ?? 0) : 0) + length;
      await makeParents(context, target);
      await files.add(target, target, write, { info: newInfo(false, size), version: { size } });
    };
    const plan = { target, request, offset, onStored };
    await context.names.hold(target.name, 'shared', (hold) => upload.carryOut({ ...plan, hold }), upload);
  }
}
