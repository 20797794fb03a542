import type { LoginOutcome, OnOutcome } from '../../core/login/attempt';
import { deferred, type Deferred } from '../../support/waiting';
import { ExplainedError, FtpError, reply, type Reply } from '../wire/reply';
import type { Command, Using } from './command';

type Used = Using<'connection' | 'client' | 'identity' | 'parameters' | 'replies' | 'security' | 'data' | 'logOut'>;

export const LOGIN_REPLIES: Record<LoginOutcome, Reply> = {
  'name-accepted': reply(331, 'User name okay, need password.'),
  'logged-in': reply(230, 'User logged in, proceed.'),
  refused: reply(530, 'Not logged in.'),
  'too-many': reply(421, 'Too many connections for this user.'),
  unavailable: reply(421, 'Service not available, closing control connection.'),
  failed: reply(451, 'Local error in processing.'),
};

export const loginCommands: Command<Used>[] = [
  {
    verb: 'USER',
    syntax: '[name]',
    beforeLogin: true,
    run(parts, username) {
      requireTlsForLogin(parts);
      parts.logOut();
      return answer(parts, username, (onOutcome) => parts.identity.checkName(username, onOutcome));
    },
  },
  {
    verb: 'PASS',
    syntax: '[password]',
    verbatim: true,
    beforeLogin: true,
    run(parts, password) {
      const { pendingUser } = parts.parameters;
      if (pendingUser === undefined) throw new FtpError(503, 'Send USER first.');
      parts.parameters.pendingUser = undefined;
      return answer(parts, undefined, (onOutcome) => parts.identity.checkPassword(pendingUser, password, onOutcome));
    },
  },
  { verb: 'ACCT', syntax: '[account]', run: () => reply(202, 'Command not implemented, superfluous at this site.') },
  {
    verb: 'HOST',
    syntax: '<name>',
    beforeLogin: true,
    feature: 'HOST',
    run({ identity, connection }, name) {
      if (identity.login) throw new FtpError(503, 'Send HOST before logging in.');
      if (!/^([\w.-]{1,253}|\[[\da-f:.]+\])$/i.test(name))
        throw new FtpError(501, 'HOST takes a host name or an address.');
      connection.virtualHost = name;
      return reply(220, 'Host accepted');
    },
  },
  {
    verb: 'REIN',
    beforeLogin: true,
    run(parts) {
      parts.logOut();
      parts.parameters.reset();
      parts.security.forgetProtection();
      Object.assign(parts.connection, { mode: 'ascii', virtualHost: undefined });
      return reply(220, 'Ready for a new user');
    },
  },
  {
    verb: 'QUIT',
    beforeLogin: true,
    run({ replies }) {
      replies.hangUp(reply(221, 'Goodbye'));
      return undefined;
    },
  },
];

export function requireTlsForLogin(parts: Used): void {
  if (parts.client.options.tlsOnly && !parts.security.tls)
    throw new ExplainedError(
      530,
      'This server needs TLS. Send AUTH TLS first.',
      'Refused a login without TLS, by the tlsOnly option. Choose explicit TLS (FTPES) in the client, or turn that off.',
    );
}

/**
 * Runs a login check and sends its outcome at once, unless the program has already replied by itself. `username` is
 * given for USER. Returns a promise only if the check is still running.
 */
function answer(
  { identity, parameters, replies }: Used,
  username: string | undefined,
  check: (onOutcome: OnOutcome) => void,
): Promise<undefined> | undefined {
  const progress: { isOver: boolean; waiter?: Deferred<undefined> } = { isOver: false };
  const end = (isNameAccepted: boolean): void => {
    stopWatching();
    progress.isOver = true;
    progress.waiter?.resolve(undefined);
    if (isNameAccepted) parameters.pendingUser = username;
  };
  const stopWatching = replies.watch((code) => {
    const { attempt } = identity;
    if (!code || (!attempt?.isOpen && code < 400)) return;
    const isNameAccepted = code === 331 && username !== undefined;
    end(isNameAccepted);
    attempt?.abandon(code === 421 ? 'hung-up' : isNameAccepted ? 'name-accepted' : 'refused');
  });
  check((outcome, message) => {
    end(outcome === 'name-accepted');
    replies.conclude(message ? reply(LOGIN_REPLIES[outcome].code, message) : LOGIN_REPLIES[outcome]);
  });
  return progress.isOver ? undefined : (progress.waiter = deferred()).promise;
}
