import type { Edge } from '../../core/login/identity';
import { FileEvents } from './file-events';
import { checkName, checkPassword } from './login-events';
import { readingWhole, writingWhole } from './whole-files';

/** nodeftpd's login events, file events and whole-file mode, for any protocol. */
export const nodeftpdEdge: Edge = {
  checkName,
  checkPassword,
  adoptTransfer(visitor, direction, target, storage) {
    const { useReadFile, useWriteFile } = visitor.options;
    if (direction === 'upload') {
      const events = new FileEvents(visitor, 'file:stor', target.path);
      return { watcher: events, storage: useWriteFile ? writingWhole(storage, events, visitor.options) : storage };
    }
    const events = new FileEvents(visitor, 'file:retr', target.storagePath);
    return { watcher: events, storage: useReadFile ? readingWhole(storage, events) : storage };
  },
};
