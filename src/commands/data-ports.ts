import { isIPv6 } from 'node:net';
import { LogLevel } from '../api/options';
import { ANY_HOST } from '../data/port-claims';
import { formatPassive, hostKey, parseExtendedPort, parsePort, type Endpoint } from '../protocol/addresses';
import { FtpError, reply, type Reply } from '../protocol/reply';
import { announcedAddress, explainUnusedPort, passiveBindAddress } from '../session/passive-address';
import type { Session } from '../session/session';
import { passiveRange } from '../settings/nodeftpd-options';
import type { Command } from './command';

const LOWEST_DATA_PORT = 1024;
const isNotEpsvOnly = (session: Session): boolean => !session.parameters.allowsOnlyEpsv;

export const dataPortCommands: Command[] = [
  {
    verb: 'PASV',
    isOffered: isNotEpsvOnly,
    async run(session) {
      refuseAfterEpsvAll(session);
      const address = await announcedAddress(session);
      return reply(
        227,
        `Entering Passive Mode (${formatPassive({ address, port: await offerPort(session, address) })})`,
      );
    },
  },
  { verb: 'EPSV', syntax: '[1|2|ALL]', feature: 'EPSV', run: extendedPassive },
  { verb: 'PORT', syntax: '<h1,h2,h3,h4,p1,p2>', isOffered: isNotEpsvOnly, run: activeMode(parsePort) },
  {
    verb: 'EPRT',
    syntax: '<|family|address|port|>',
    isOffered: isNotEpsvOnly,
    feature: 'EPRT',
    run: activeMode(parseExtendedPort),
  },
  {
    // The dispatcher has already stopped any transfer, which has sent its own 426.
    verb: 'ABOR',
    run(session) {
      session.data.reset();
      return reply(226, 'No transfer is running now');
    },
  },
];

async function extendedPassive(session: Session, argument: string): Promise<Reply> {
  if (argument.toUpperCase() === 'ALL') {
    session.parameters.allowsOnlyEpsv = true;
    return reply(200, 'EPSV ALL accepted');
  }
  const family = isIPv6(session.remoteAddress) ? '2' : '1';
  if (argument && !/^\d+$/.test(argument)) throw new FtpError(501, 'EPSV takes 1, 2, ALL or nothing.');
  if (argument && argument !== family) throw new FtpError(522, `Network protocol not supported, use (${family})`);
  return reply(229, `Entering Extended Passive Mode (|||${await offerPort(session, undefined)}|)`);
}

function offerPort(session: Session, announced: string | undefined): Promise<number> {
  return session.data.listen({
    host: session.settings.allowForeignDataAddress ? ANY_HOST : hostKey(session.remoteAddress),
    range: passiveRange(session.options),
    bindAddress: passiveBindAddress(session, announced),
    onUnused: (port) => explainUnusedPort(session, announced, port),
  });
}

function activeMode(parse: (argument: string) => Endpoint): Command['run'] {
  return (session, argument) => {
    refuseAfterEpsvAll(session);
    session.data.reset();
    const { address: named, port } = parse(argument);
    const { remoteAddress, localAddress, settings } = session;
    // A client that has not bound its data socket, as lftp does not on ::1, names no address of its own.
    const address = named === '::' ? remoteAddress : named;
    const isClient = hostKey(address) === hostKey(remoteAddress);
    if (port < LOWEST_DATA_PORT) {
      session.log(
        LogLevel.WARN,
        `Refused a data connection to port ${port}. No option allows ports below ${LOWEST_DATA_PORT}.`,
      );
      throw new FtpError(501, `The port must be ${LOWEST_DATA_PORT} or higher.`);
    }
    if (!isClient && !settings.allowForeignDataAddress) {
      session.log(
        LogLevel.WARN,
        `Refused a data connection to ${address}. The allowForeignDataAddress option would allow it.`,
      );
      if (isIPv6(address) && !isIPv6(remoteAddress)) throw new FtpError(522, 'Network protocol not supported, use (1)');
      throw new FtpError(501, "The address must be the client's own. Behind NAT, use passive mode.");
    }
    // Clients expect the connection from the address that they dialled.
    const canBind = isClient && isIPv6(address) === isIPv6(localAddress);
    session.data.dialTo({ address, port, localAddress: canBind ? localAddress : undefined });
    return reply(200, 'OK');
  };
}

function refuseAfterEpsvAll(session: Session): void {
  if (session.parameters.allowsOnlyEpsv) throw new FtpError(503, 'Only EPSV is allowed after EPSV ALL.');
}
