// Logging in as nodeftpd did: through `command:user`, `command:pass`, `getInitialCwd` and `getRoot`.
import nodeFs from 'node:fs';
import type { Account } from '../api/account';
import type { FtpFileSystem } from '../api/file-system';
import type { FtpConnection } from '../api/server';
import { resolvePath } from '../protocol/paths';
import { FtpError, reply } from '../protocol/reply';
import { checkAccount } from '../settings/account';
import { isObject } from '../settings/checks';
import { toError } from '../support/errors';
import { catchRejections, isThenable } from './application';
import type { Session } from './session';

export const NOT_LOGGED_IN = reply(530, 'Not logged in.');
export const NEED_PASSWORD = reply(331, 'User name okay, need password.');

type Listener = ReturnType<FtpConnection['rawListeners']>[number];

/** The PASS listeners that each connection had before its first USER, and those it gained from earlier ones. */
const passListeners = new WeakMap<Session, { permanent: Listener[]; stale: Listener[] }>();

/** Sends the reply, and resolves to whether the name was accepted. */
export async function askAboutUser(session: Session, username: string): Promise<boolean> {
  const current = session.connection.rawListeners('command:pass');
  const permanent = passListeners.get(session)?.permanent ?? current;
  passListeners.set(session, { permanent, stale: current.filter((listener) => !permanent.includes(listener)) });

  const accept = (): boolean => {
    session.reply(NEED_PASSWORD);
    return true;
  };
  return ask(session, 'command:user', username, accept, (code) => code === 331);
}

/** Resolves to the account once the connection is set up for it. Otherwise the refusal has been sent. */
export async function askAboutPassword(session: Session, username: string, password: string): Promise<Account | false> {
  dropStaleListeners(session);
  const accept = (name?: string, fs?: Partial<FtpFileSystem> | null, rules?: unknown): Promise<Account> => {
    const account = isObject(rules) ? checkAccount(rules, 'the account given to success()') : {};
    return enterThroughHooks(session, name ?? username, { ...account, fs: fs || account.fs });
  };
  return ask<Account | false>(session, 'command:pass', password, accept, () => false);
}

/**
 * Programs add a PASS listener for each USER. One left from an earlier USER would judge this password for another
 * name, so it goes as soon as there is a newer one.
 */
function dropStaleListeners(session: Session): void {
  const { permanent = [], stale = [] } = passListeners.get(session) ?? {};
  if (session.connection.listenerCount('command:pass') <= permanent.length + stale.length) return;
  for (const listener of stale) session.connection.off('command:pass', listener as () => void);
}

/** Only the first answer counts, be it `success`, `failure`, an error, or a reply that the program sends itself. */
function ask<Result>(
  session: Session,
  event: 'command:user' | 'command:pass',
  value: string,
  onSuccess: (...args: never[]) => Result | Promise<Result>,
  onOwnReply: (code: number) => Result,
): Promise<Result | false> {
  return new Promise((resolve) => {
    let isAnswered = false;
    const answer = (outcome: () => Result | false | Promise<Result>): void => {
      if (isAnswered) return;
      isAnswered = true;
      stopWatching();
      // Runs now, not later: programs assign `root` or close the socket on the line after their answer.
      resolve(new Promise((settle) => settle(outcome())));
    };
    const refuse = (): false => {
      if (event === 'command:pass') session.visible.username = null;
      session.reply(NOT_LOGGED_IN);
      return false;
    };
    const success = (...args: never[]): void => answer(() => onSuccess(...args));
    const failure = (): void => answer(refuse);
    const onError = (error: unknown): void => {
      session.report(error, `A listener of ${event} failed`, undefined, event === 'command:pass' ? value : '');
      failure();
    };

    const stopWatching = session.watchReplies((code) => answer(() => onOwnReply(code)));
    catchRejections(failure, onError);
    try {
      if (session.connection.emit(event, value, success, failure)) return;
      if (event === 'command:user') success();
      else failure();
    } catch (error) {
      onError(error);
    }
  });
}

/** Sets the connection up from the account, and from `getInitialCwd` and `getRoot` for what it leaves open. */
export function enterThroughHooks(session: Session, username: string, account: Account): Promise<Account> {
  const { connection } = session;
  connection.username = username;
  connection.fs = (account.fs ?? nodeFs) as FtpFileSystem;

  return new Promise((resolve, reject) => {
    const step = (name: 'getInitialCwd' | 'getRoot', known: string | undefined, use: (path: unknown) => void): void => {
      let isDone = false;
      const done = (error: unknown, path?: unknown): void => {
        if (isDone) return;
        isDone = true;
        try {
          if (error) throw toError(error);
          use(path);
        } catch (cause) {
          reject(
            new FtpError(
              421,
              'Service not available, closing control connection.',
              new Error(`${name} failed: ${toError(cause).message}`, { cause }),
            ),
          );
        }
      };
      const fail = (error: unknown): void => done(toError(error));
      const hook = connection.server[name];
      if (known !== undefined || !hook) {
        done(null, known);
        return;
      }
      try {
        const returned = hook.call(connection.server, connection, done);
        if (isThenable(returned)) {
          returned.then((path) => (hook.length < 2 || path !== undefined) && done(null, path), fail);
        } else if (hook.length < 2) {
          done(null, returned);
        }
      } catch (error) {
        fail(error);
      }
    };

    step('getInitialCwd', account.cwd, (cwd) => {
      connection.cwd = resolvePath('/', typeof cwd === 'string' ? cwd : '');
      step('getRoot', account.root, (root) => {
        if (typeof root !== 'string') throw new TypeError('it gave no path');
        connection.root = root;
        resolve(account);
      });
    });
  });
}
