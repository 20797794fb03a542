// The application's side of a login as nodeftpd had it: two events, then two hooks.
import type { FtpConnection } from '../api/server';
import { toError } from '../support/errors';
import { catchRejections, isThenable } from './application';

type Listener = ReturnType<FtpConnection['rawListeners']>[number];

/** Returns whether anybody listens. */
export function emitLoginEvent(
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
 * Programs add a PASS listener for each USER. One left from an earlier USER would judge this password for another
 * name, so it goes as soon as there is a newer one.
 */
export class PassListeners {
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
export function callPathHook(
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
