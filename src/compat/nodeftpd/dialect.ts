import type { Failure } from '../../core/failure';
import type { Login } from '../../core/login/login';
import type { Activity, Dialect } from '../../ftp/dialect';
import { reply, type Reply } from '../../ftp/wire/reply';
import { NodeftpdConnection } from './connection';
import { findOverride } from './overrides';
import { PassiveHandle } from './passive-handle';

/** FTP as nodeftpd's programs know it. nodeftpd's reply codes apply only after a login through its events. */
export const nodeftpdDialect: Dialect = {
  createConnection: (hub, arrival, controls) => new NodeftpdConnection(hub, arrival, controls),
  findOverride,
  replyTo,
  listsBareNames: (login) => login.by === 'edge',
  showPassivePort: (port, localAddress) => new PassiveHandle(port, localAddress),
};

/** nodeftpd answered every failure of storage with 550, or with 426 in an upload. */
function replyTo(failure: Failure, usual: Reply, login: Login | undefined, activity: Activity): Reply {
  if (login?.by !== 'edge' || failure.origin !== 'storage' || activity === 'sending') return usual;
  if (activity === 'command') return failure.kind === 'fault' ? reply(550, 'The action was not taken.') : usual;
  return failure.kind === 'fault' || usual.code === 550 ? reply(426, usual.text) : usual;
}
