import type { StartOptions } from '../api/server';
import type { FrontEnd } from '../core/front-end';
import type { Hub } from '../core/hub';
import type { Edge } from '../core/login/identity';
import type { IsReplaced } from './command-rules';
import { SftpConversation } from './conversation';
import { MemoryBudget } from './memory-budget';
import { ReplyBuffers } from './reply-buffers';
import { MODERN_ALGORITHMS, WITH_LEGACY_ALGORITHMS } from './ssh/algorithms';
import { parseHostKeys } from './ssh/host-keys';
import { loadSsh2 } from './ssh/library';

/** A server's listeners share one. */
const budgets = new WeakMap<Hub, MemoryBudget>();

/** Throws if ssh2 is missing, or a host key is unusable. */
export function createSftpFrontEnd(hub: Hub, edge: Edge, isReplaced: IsReplaced, options: StartOptions): FrontEnd {
  const ssh2 = loadSsh2();
  const hostKeys = parseHostKeys(ssh2, options.hostKeys);
  const algorithms = options.legacyAlgorithms ? WITH_LEGACY_ALGORITHMS : MODERN_ALGORITHMS;
  const budget = budgets.get(hub) ?? new MemoryBudget();
  budgets.set(hub, budget);
  const service = { hub, edge, isReplaced, ssh2, hostKeys, algorithms, budget, buffers: new ReplyBuffers() };
  return {
    open: (arrival, exit) => new SftpConversation(service, arrival, exit),
    refuse({ socket }) {
      // RFC 4253, section 4.2, allows lines before the version, and clients show them when asked to be verbose.
      socket.write('Too many connections. Try again later.\r\n');
      socket.resume().destroySoon();
    },
  };
}
