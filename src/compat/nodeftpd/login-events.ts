// The application's side of a login as nodeftpd had it: two events, then two hooks.
import type { FtpFileSystem } from '../../api/file-system';
import type { Account, FtpConnection } from '../../api/server';
import { catchRejections } from '../../core/application';
import type { LoginAttempt } from '../../core/login/attempt';
import { checkAccount } from '../../core/settings/account';
import { isObject } from '../../core/settings/checks';
import type { Client } from '../../core/client';
import { isThenable, toError } from '../../support/errors';

type Listener = ReturnType<FtpConnection['rawListeners']>[number];

const PASS_LISTENERS = Symbol('passListeners');
type Remembering = Client & { [PASS_LISTENERS]?: PassListeners };

export function checkName(attempt: LoginAttempt): void {
  const client: Remembering = attempt.client;
  const { connection } = client;
  client[PASS_LISTENERS]?.onAnotherUser();
  client[PASS_LISTENERS] ??= new PassListeners(connection);
  const isHeard = emitLoginEvent(connection, 'command:user', attempt.username, {
    success: () => attempt.acceptName(),
    failure: () => attempt.refuse(),
    onError: (error) => attempt.fail(error, 'A listener of command:user', ''),
  });
  if (!isHeard) attempt.acceptName();
}

export function checkPassword(attempt: LoginAttempt, password: string): void {
  const { connection } = attempt.client;
  const onError = (error: unknown): void => attempt.fail(error, 'A listener of command:pass', password);
  const success = (username?: string, fs?: Partial<FtpFileSystem> | null, rules?: unknown): void => {
    try {
      const given = isObject(rules) ? (rules as Account) : undefined;
      const account = given ? checkAccount(given, 'the account given to success()') : {};
      if (fs) account.fs = fs;
      attempt.admit(
        { username: username ?? attempt.username, account, given, by: 'edge' },
        (which, onPath, onFailure) =>
          callPathHook(connection, which === 'cwd' ? 'getInitialCwd' : 'getRoot', onPath, onFailure),
      );
    } catch (error) {
      onError(error);
    }
  };
  (attempt.client as Remembering)[PASS_LISTENERS]?.dropStale();
  const answers = { success, failure: () => attempt.refuse(), onError };
  if (!emitLoginEvent(connection, 'command:pass', password, answers)) attempt.refuse();
}

/** Returns whether anybody listens. */
function emitLoginEvent(
  connection: FtpConnection,
  event: 'command:user' | 'command:pass',
  value: string,
  answers: { success: (...args: never[]) => void; failure: () => void; onError: (error: unknown) => void },
): boolean {
  catchRejections(answers.failure, answers.onError);
  try {
    return connection.emit(event, value, answers.success, answers.failure);
  } catch (error) {
    answers.onError(error);
    return true;
  }
}

/**
 * Programs add a PASS listener for each USER. A listener from an earlier USER would check the password against the
 * wrong name, so it is removed as soon as there is a newer one.
 */
class PassListeners {
  private readonly permanent: Listener[];
  private stale?: Listener[];

  /** Call at the first USER. */
  constructor(private readonly connection: FtpConnection) {
    this.permanent = connection.rawListeners('command:pass');
  }

  onAnotherUser(): void {
    this.stale = this.connection.rawListeners('command:pass').filter((listener) => !this.permanent.includes(listener));
  }

  dropStale(): void {
    const { connection, permanent, stale } = this;
    if (!stale || connection.listenerCount('command:pass') <= permanent.length + stale.length) return;
    for (const listener of stale) connection.off('command:pass', listener as () => void);
  }
}

/** Calls exactly one of the two callbacks, once, however the hook answers. */
function callPathHook(
  connection: FtpConnection,
  name: 'getInitialCwd' | 'getRoot',
  onPath: (path: unknown) => void,
  onFailure: (error: unknown) => void,
): void {
  const hook = connection.server[name];
  const takesCallback = hook !== undefined && hook.length > 1;
  let isAnswered = false;
  const answer = (error: unknown, path?: unknown): void => {
    if (isAnswered) return;
    isAnswered = true;
    if (error) onFailure(error);
    else onPath(path);
  };
  try {
    const returned = hook?.call(connection.server, connection, answer);
    if (isThenable(returned)) {
      returned.then(
        (path) => {
          if (!takesCallback || typeof path === 'string') answer(null, path);
        },
        (error: unknown) => answer(toError(error)),
      );
    } else if (!takesCallback) {
      answer(null, returned);
    }
  } catch (error) {
    answer(toError(error));
  }
}
