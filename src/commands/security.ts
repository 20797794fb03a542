import type { ClientTls } from '../net/tls';
import { FtpError, reply, type Reply } from '../protocol/reply';
import { prepareTls, secureControl } from '../session/secure-control';
import type { Session } from '../session/session';
import type { Command, CommandContext } from './command';

const MECHANISMS = ['TLS', 'TLS-C', 'TLS-P', 'SSL'];
const NO_TLS = reply(202, 'Not supported');
const hasTls = (session: Session): boolean => Boolean(session.options.tlsOptions);

export const securityCommands: Command[] = [
  {
    verb: 'AUTH',
    syntax: 'TLS',
    beforeLogin: true,
    isOffered: (session) => hasTls(session) && !session.tls,
    feature: 'AUTH TLS',
    run: startTls,
  },
  {
    verb: 'PBSZ',
    syntax: '0',
    beforeLogin: true,
    isOffered: hasTls,
    feature: 'PBSZ',
    run(session) {
      if (!hasTls(session)) return NO_TLS;
      requireTls(session);
      session.connection.pbszReceived = true;
      return reply(200, 'PBSZ=0');
    },
  },
  { verb: 'PROT', syntax: 'P|C', beforeLogin: true, isOffered: hasTls, feature: 'PROT', run: setProtection },
];

async function startTls(session: Session, mechanism: string, context: CommandContext): Promise<undefined> {
  if (!MECHANISMS.includes(mechanism.toUpperCase())) throw new FtpError(502, 'The only mechanism is TLS.');
  if (session.tls) throw new FtpError(503, 'The connection already uses TLS.');
  let tls: ClientTls;
  try {
    tls = prepareTls(session);
  } catch (error) {
    throw error instanceof FtpError ? error : new FtpError(431, "The server's TLS settings are unusable.", error);
  }
  session.resetLogin();
  session.control.discardInput();
  session.reply(reply(234, 'Proceed with the TLS handshake'));
  await secureControl(session, tls, context.controlListener);
  return undefined;
}

function setProtection(session: Session, argument: string): Reply {
  if (!hasTls(session)) return NO_TLS;
  requireTls(session);
  const level = argument.toUpperCase();
  if (level === 'S' || level === 'E') throw new FtpError(536, 'The protection levels are P and C.');
  if (level !== 'P' && level !== 'C') throw new FtpError(504, 'The protection levels are P and C.');
  if (level === 'C' && session.requiresDataTls) throw new FtpError(534, 'Data connections must use TLS.');
  session.parameters.isDataClear = level === 'C';
  return reply(200, `Protection level set to ${level}`);
}

function requireTls(session: Session): void {
  if (!session.tls) throw new FtpError(503, 'Send AUTH TLS first.');
}
