import type { Edge } from '../../core/login/identity';
import { maxSlurpSize } from '../../core/settings/loose-options';
import { FileEvents } from './file-events';
import { checkName, checkPassword } from './login-events';

/** nodeftpd's login events, file events and whole-file mode, for any protocol. */
export const nodeftpdEdge: Edge = {
  checkName,
  checkPassword,
  watch(client, direction, { path, storagePath }) {
    const { options } = client;
    if (direction === 'download')
      return new FileEvents(client, 'file:retr', storagePath, options.useReadFile ? Infinity : undefined);
    return new FileEvents(client, 'file:stor', path, options.useWriteFile ? maxSlurpSize(options) : undefined);
  },
};
