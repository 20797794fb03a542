import { FtpError, reply } from '../protocol/reply';
import { logIn, nameUser } from '../session/login';
import { Parameters } from '../session/parameters';
import type { Command } from './command';

export const SUPERFLUOUS = reply(202, 'Command not implemented, superfluous at this site.');

export const loginCommands: Command[] = [
  {
    verb: 'USER',
    syntax: '[name]',
    beforeLogin: true,
    run(session, username) {
      if (session.options.tlsOnly && !session.tls)
        throw new FtpError(530, 'This server needs TLS. Send AUTH TLS first.');
      return nameUser(session, username);
    },
  },
  {
    verb: 'PASS',
    syntax: '[password]',
    verbatim: true,
    beforeLogin: true,
    run(session, password) {
      const { pendingUser } = session.parameters;
      if (pendingUser === undefined) throw new FtpError(503, 'Send USER first.');
      session.parameters.pendingUser = undefined;
      return logIn(session, pendingUser, password);
    },
  },
  { verb: 'ACCT', syntax: '[account]', run: () => SUPERFLUOUS },
  {
    verb: 'HOST',
    syntax: '<name>',
    beforeLogin: true,
    feature: 'HOST',
    run(session, name) {
      if (session.login) throw new FtpError(503, 'Send HOST before logging in.');
      if (!/^([\w.-]{1,253}|\[[\da-f:.]+\])$/i.test(name))
        throw new FtpError(501, 'HOST takes a host name or an address.');
      session.connection.virtualHost = name;
      return reply(220, 'Host accepted');
    },
  },
  {
    verb: 'REIN',
    beforeLogin: true,
    run(session) {
      session.resetLogin();
      session.data.reset();
      session.parameters = new Parameters(session.settings.encoding);
      Object.assign(session.connection, { mode: 'ascii', virtualHost: undefined });
      return reply(220, 'Ready for a new user');
    },
  },
  {
    verb: 'QUIT',
    beforeLogin: true,
    run(session) {
      session.hangUp(reply(221, 'Goodbye'));
      return undefined;
    },
  },
];
