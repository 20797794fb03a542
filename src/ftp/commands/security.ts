import type { ClientTls } from '../tls/client-tls';
import { ExplainedError, FtpError, reply, type Reply } from '../wire/reply';
import type { Command, Using } from './command';

type Used = Using<'connection' | 'client' | 'control' | 'replies' | 'security' | 'logOut'>;

const MECHANISMS = ['TLS', 'TLS-C', 'TLS-P', 'SSL'];
const NO_TLS = reply(202, 'Not supported');
const hasTls = ({ client }: Used): boolean => Boolean(client.options.tlsOptions);

export const securityCommands: Command<Used>[] = [
  {
    verb: 'AUTH',
    syntax: 'TLS',
    beforeLogin: true,
    isOffered: (parts) => hasTls(parts) && !parts.security.tls,
    feature: 'AUTH TLS',
    run: startTls,
  },
  {
    verb: 'PBSZ',
    syntax: '0',
    beforeLogin: true,
    isOffered: hasTls,
    feature: 'PBSZ',
    run(parts) {
      if (!hasTls(parts)) return NO_TLS;
      requireTls(parts);
      parts.connection.pbszReceived = true;
      return reply(200, 'PBSZ=0');
    },
  },
  { verb: 'PROT', syntax: 'P|C', beforeLogin: true, isOffered: hasTls, feature: 'PROT', run: setProtection },
];

async function startTls(parts: Used, mechanism: string): Promise<undefined> {
  const { security, control, replies } = parts;
  if (!MECHANISMS.includes(mechanism.toUpperCase()))
    throw new FtpError(mechanism ? 504 : 502, 'The only mechanism is TLS.');
  if (security.tls) throw new FtpError(503, 'The connection already uses TLS.');
  let tls: ClientTls;
  try {
    tls = security.prepare();
  } catch (error) {
    throw error instanceof FtpError ? error : new FtpError(431, "The server's TLS settings are unusable.", error);
  }
  parts.logOut();
  control.discardInput();
  replies.send(reply(234, 'Proceed with the TLS handshake'));
  await security.secureControl(tls);
  return undefined;
}

function setProtection(parts: Used, argument: string): Reply {
  const { security } = parts;
  if (!hasTls(parts)) return NO_TLS;
  requireTls(parts);
  const level = argument.toUpperCase();
  if (level === 'S' || level === 'E') throw new FtpError(536, 'The protection levels are P and C.');
  if (level !== 'P' && level !== 'C') throw new FtpError(504, 'The protection levels are P and C.');
  if (level === 'C' && security.requiresDataTls)
    throw new ExplainedError(534, 'Data connections must use TLS.', security.clearDataExplanation);
  security.protection = level === 'C' ? 'clear' : 'private';
  return reply(200, `Protection level set to ${level}`);
}

function requireTls({ security }: Used): void {
  if (!security.tls) throw new FtpError(503, 'Send AUTH TLS first.');
}
