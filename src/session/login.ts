// Who decides a login: the anonymous option, the authenticate hook, or the listeners of the login events.
import type { Account } from '../api/account';
import type { FtpFileSystem } from '../api/file-system';
import { checkAccount, checkRootedAccount } from '../settings/account';
import { isObject } from '../settings/checks';
import { LoginAttempt } from './login-attempt';
import { emitLoginEvent, PassListeners } from './login-events';
import type { Session } from './session';

const ANONYMOUS_NAMES = /^(anonymous|ftp)$/i;
const AT_TOP = { root: '/', cwd: '/' };

export function nameUser(session: Session, username: string): Promise<undefined> | undefined {
  session.resetLogin();
  const attempt = new LoginAttempt(session, 'USER', username);
  if (session.settings.authenticate || anonymousAccount(session, username)) attempt.acceptName();
  else attempt.whenAllowed(() => askAboutUser(attempt));
  return attempt.pending;
}

export function logIn(session: Session, username: string, password: string): Promise<undefined> | undefined {
  const attempt = new LoginAttempt(session, 'PASS', username);
  const anonymous = anonymousAccount(session, username);
  if (anonymous) attempt.admit('anonymous', anonymous, false);
  else if (session.settings.authenticate) attempt.whenAllowed(() => void askHook(attempt, password));
  else attempt.whenAllowed(() => askAboutPassword(attempt, password));
  return attempt.pending;
}

function anonymousAccount({ settings: { anonymous } }: Session, username: string): Account | undefined {
  if (typeof anonymous !== 'object' || !ANONYMOUS_NAMES.test(username)) return undefined;
  return { permissions: 'read-only', ...AT_TOP, ...anonymous };
}

async function askHook(attempt: LoginAttempt, password: string): Promise<void> {
  const { session, username } = attempt;
  try {
    const answer = await session.settings.authenticate?.({ username, password, connection: session.connection });
    if (answer)
      attempt.admit(username, { ...AT_TOP, ...checkRootedAccount(answer, `the account of ${username}`) }, false);
    else attempt.refuse();
  } catch (error) {
    attempt.fail(error, 'authenticate', password);
  }
}

function askAboutUser(attempt: LoginAttempt): void {
  const { session, username } = attempt;
  if (session.passListeners) session.passListeners.onAnotherUser();
  else session.passListeners = new PassListeners(session.connection);
  const isHeard = emitLoginEvent(session.connection, 'command:user', username, {
    success: () => attempt.acceptName(),
    failure: () => attempt.refuse(),
    onError: (error) => attempt.fail(error, 'A listener of command:user', ''),
  });
  if (!isHeard) attempt.acceptName();
}

function askAboutPassword(attempt: LoginAttempt, password: string): void {
  const { session } = attempt;
  const onError = (error: unknown): void => attempt.fail(error, 'A listener of command:pass', password);
  const success = (username?: string, fs?: Partial<FtpFileSystem> | null, rules?: unknown): void => {
    try {
      const account = isObject(rules) ? checkAccount(rules, 'the account given to success()') : {};
      if (fs) account.fs = fs;
      attempt.admit(username ?? attempt.username, account, true);
    } catch (error) {
      onError(error);
    }
  };
  session.passListeners?.dropStale();
  const answers = { success, failure: () => attempt.refuse(), onError };
  if (!emitLoginEvent(session.connection, 'command:pass', password, answers)) attempt.refuse();
}
