import type { Command, Outcome, Parts } from '../../../ftp/commands/command';
import { LOGIN_REPLIES, requireTlsForLogin } from '../../../ftp/commands/login';
import { reply } from '../../../ftp/wire/reply';
import { InnerConnection } from '../inner-connection';
import { isAnonymous } from '../edge';

/** The name stays after a refusal, so that PASS may be tried again. */
export const loginCommands: Command[] = [
  {
    verb: 'USER',
    syntax: '<name>',
    beforeLogin: true,
    run(parts, username) {
      const inner = InnerConnection.of(parts.connection);
      const { outer } = inner;
      requireTlsForLogin(parts);
      // The program has logged this client in by itself.
      if (parts.identity.login && outer.username === undefined) return LOGIN_REPLIES['logged-in'];
      parts.logOut();
      inner.forgetLogin();
      outer.username = username;
      if (isAnonymous(outer.server.options, username)) return logIn(parts, username, '@anonymous');
      return LOGIN_REPLIES['name-accepted'];
    },
  },
  {
    verb: 'PASS',
    syntax: '[password]',
    verbatim: true,
    beforeLogin: true,
    run(parts, password) {
      const { username } = InnerConnection.of(parts.connection).outer;
      requireTlsForLogin(parts);
      if (parts.identity.login) return reply(202, 'Already logged in.');
      if (username === undefined) return reply(503, 'Send USER first.');
      // ftp-srv never passes an empty password to a program, and some programs would accept one.
      return password ? logIn(parts, username, password) : reply(501, 'PASS takes a password.');
    },
  },
];

async function logIn(parts: Parts, username: string, password: string): Promise<Outcome> {
  const inner = InnerConnection.of(parts.connection);
  const answer = await inner.unlessRefused(() => inner.checkPassword(username, password));
  if (answer) return reply(LOGIN_REPLIES[answer.outcome].code, answer.message ?? LOGIN_REPLIES[answer.outcome].text);
  parts.logOut();
  inner.forgetLogin();
  return undefined;
}
