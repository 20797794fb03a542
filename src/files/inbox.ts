import { posix } from 'node:path';
import { Failure } from '../core/failure';
import { offsetPastEnd, type WriteRequest } from '../storage/storage';
import { DropBox } from './drop-box';
import type { Plan, PlannedWriter } from './plan';
import { newInfo } from './private-files';
import type { Target } from './resolve';

/** Of a deeper path, the folders in between are not remembered, since each would hold a long path in memory. */
const MOST_LEVELS = 32;

/** A drop box over storage that keeps nothing. No name is ever taken there, and every folder is as good as made. */
export class Inbox extends DropBox {
  override async enter(target: Target): Promise<void> {
    if (this.files.get(target.path)?.shown.info.isDirectory === false) throw new Failure('not-a-folder');
    await this.rememberFolders(target.path, target);
  }

  override async write(target: Target, upload: PlannedWriter): Promise<void> {
    const { files } = this;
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
      await this.makeParents(target);
      await files.add(target, target, write, newInfo(false, size), { size });
    };
    const plan = { target, request, offset, onStored, kind: () => 'append or resume' as const };
    await this.context.names.hold(target.name, 'shared', (hold) => upload.carryOut({ ...plan, hold }), upload);
  }

  protected override makeParents(target: Target): Promise<void> {
    return this.rememberFolders(posix.dirname(target.path), target);
  }

  private rememberFolders(innermost: string, { path, inner }: Target): Promise<void> {
    const parts = innermost.split('/', MOST_LEVELS + 1);
    for (const folder of [...parts.map((_, at) => parts.slice(0, at + 1).join('/')), innermost]) {
      if (folder.length > path.length - inner.length + 1 && !this.files.get(folder))
        this.noteOwnFolder(this.context.gate.at(folder));
    }
    return Promise.resolve();
  }
}
