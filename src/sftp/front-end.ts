import type { FrontEnd } from '../core/front-end';
import type { Hub } from '../core/hub';
import type { Edge } from '../core/login/identity';
import type { IsReplaced } from './command-rules';
import { SftpConversation } from './conversation';
import { ReplyBuffers } from './reply-buffers';
import { parseHostKeys } from './ssh/host-keys';
import { loadSsh2 } from './ssh/library';

/** Throws if ssh2 is missing, or a host key is unusable. */
export function createSftpFrontEnd(hub: Hub, edge: Edge, isReplaced: IsReplaced, hostKeys: unknown): FrontEnd {
  const ssh2 = loadSsh2();
  const service = { hub, edge, isReplaced, ssh2, hostKeys: parseHostKeys(ssh2, hostKeys), buffers: new ReplyBuffers() };
  return {
    open: (arrival, exit) => new SftpConversation(service, arrival, exit),
    refuse({ socket }) {
      // RFC 4253, section 4.2, allows lines before the version, and clients show them when asked to be verbose.
      socket.write('Too many connections. Try again later.\r\n');
      socket.resume().destroySoon();
    },
  };
}
