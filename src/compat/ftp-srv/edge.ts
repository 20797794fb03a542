// Connects ftp-srv's login event and file systems to the core and the FTP front end.
import { LogLevel } from '../../api/options';
import type { TransferWatcher } from '../../files/edge';
import type { LoginAttempt } from '../../core/login/attempt';
import type { Edge } from '../../core/login/identity';
import type { Dialect } from '../../ftp/dialect';
import { InnerConnection } from './inner-connection';
import { CommandLists, type Lists } from './command-lists';
import type { Owner } from './connection';
import { isMistake, textForClient } from './error-text';
import { FileSystem } from './file-system';
import type { Options } from './options';

interface LoginResult extends Lists {
  root?: string;
  cwd?: string;
  fs?: unknown;
}

/** The commands emit `STOR` and `RETR` themselves, since a transfer that is refused has its event too. */
const UNWATCHED: TransferWatcher = { opened: () => undefined, completed: () => undefined, failed: () => undefined };

export const ftpSrvEdge: Edge = {
  checkName: (attempt) => attempt.acceptName(),
  checkPassword: (attempt, password) => void askListeners(attempt, password),
  storageOf: ({ connection }) => InnerConnection.of(connection).request?.storage,
  watch({ connection }, _direction, target) {
    const { request } = InnerConnection.of(connection);
    if (request) request.target = target;
    return UNWATCHED;
  },
};

export function ftpSrvDialect(server: Owner): Dialect {
  return {
    createConnection: (hub, arrival, controls) => new InnerConnection(hub, arrival, controls, server),
    allowsVerb: (connection, verb) => InnerConnection.of(connection).lists.allows(verb),
    findOverride: () => undefined,
    replyTo: (_failure, usual) => usual,
    listsBareNames: () => true,
    showPassivePort: () => null,
  };
}

export function isAnonymous({ anonymous }: Options, username: string): boolean {
  return username === (anonymous === true ? 'anonymous' : anonymous);
}

async function askListeners(attempt: LoginAttempt, password: string): Promise<void> {
  const { client, username } = attempt;
  const inner = InnerConnection.of(client.connection);
  const { outer: connection } = inner;
  const { server } = connection;
  try {
    let result: unknown;
    if (server.listenerCount('login') > 0) {
      result = await server.emitPromise('login', { connection, username, password });
    } else if (!isAnonymous(server.options, username)) {
      client.log(LogLevel.WARN, `Nothing listens for 'login', so ${username} cannot log in`);
      attempt.refuse();
    }
    if (result === null) throw new TypeError('resolve() takes an object or nothing, not null');
    if (attempt.isOpen) admit(attempt, inner, result ?? {});
  } catch (error) {
    if (isMistake(error)) client.report(error, 'A listener of login failed', LogLevel.ERROR, password);
    attempt.refuse(textForClient(error));
  }
}

function admit(attempt: LoginAttempt, inner: InnerConnection, result: LoginResult): void {
  const { outer } = inner;
  const onDisk = result.fs ? undefined : new FileSystem(outer, result);
  outer.fs = onDisk ?? result.fs;
  outer.authenticated = true;
  inner.lists = new CommandLists(outer.server.options, result);
  // Each request sets the root and the working directory anew. Here the core only looks whether the root is there.
  const account = { root: onDisk?.root ?? '/', cwd: '/' };
  attempt.admit({ username: attempt.username, account, given: undefined, by: 'edge' });
}
