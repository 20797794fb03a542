import { isIPv6 } from 'node:net';
import { LogLevel } from '../../api/options';
import { ANY_HOST } from '../data/port-claims';
import { formatPassive, parseExtendedPort, parsePort, type Endpoint } from '../wire/addresses';
import { FtpError, reply, type Reply } from '../wire/reply';
import { announcedAddress, explainUnusedPort, passiveBindAddress } from '../data/passive-address';
import { hostKey } from '../../core/network/addresses';
import { passiveRange } from '../../core/settings/loose-options';
import type { Command, Using } from './command';

type Used = Using<'client' | 'control' | 'parameters' | 'data'>;

const LOWEST_DATA_PORT = 1024;
const isNotEpsvOnly = (parts: Used): boolean => !parts.parameters.allowsOnlyEpsv;

export const dataPortCommands: Command<Used>[] = [
  {
    verb: 'PASV',
    isOffered: isNotEpsvOnly,
    async run(parts) {
      refuseAfterEpsvAll(parts);
      const address = await announcedAddress(parts);
      const port = await offerPort(parts, address);
      return reply(227, `Entering Passive Mode (${formatPassive({ address, port })})`);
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
    run(parts) {
      parts.data.reset();
      return reply(226, 'No transfer is running now');
    },
  },
];

async function extendedPassive(parts: Used, argument: string): Promise<Reply> {
  if (argument.toUpperCase() === 'ALL') {
    parts.parameters.allowsOnlyEpsv = true;
    return reply(200, 'EPSV ALL accepted');
  }
  const family = isIPv6(parts.client.remoteAddress) ? '2' : '1';
  if (argument && !/^\d+$/.test(argument)) throw new FtpError(501, 'EPSV takes 1, 2, ALL or nothing.');
  if (argument && argument !== family) throw new FtpError(522, `Network protocol not supported, use (${family})`);
  return reply(229, `Entering Extended Passive Mode (|||${await offerPort(parts, undefined)}|)`);
}

function offerPort(parts: Used, announced: string | undefined): Promise<number> {
  return parts.data.listen({
    host: parts.client.settings.allowForeignDataAddress ? ANY_HOST : hostKey(parts.client.remoteAddress),
    range: passiveRange(parts.client.options),
    bindAddress: passiveBindAddress(parts.control, announced),
    onUnused: (port) => explainUnusedPort(parts, announced, port),
  });
}

function activeMode(parse: (argument: string) => Endpoint): Command<Used>['run'] {
  return (parts, argument) => {
    refuseAfterEpsvAll(parts);
    parts.data.reset();
    const { address: named, port } = parse(argument);
    const { remoteAddress, settings } = parts.client;
    const { localAddress } = parts.control;
    // lftp on ::1 does not bind its data socket, and so sends `::` in place of its own address.
    const address = named === '::' || settings.ignoreActiveAddress ? remoteAddress : named;
    const isClient = hostKey(address) === hostKey(remoteAddress);
    if (port < LOWEST_DATA_PORT) {
      parts.client.log(
        LogLevel.WARN,
        `Refused a data connection to port ${port}. No option allows ports below ${LOWEST_DATA_PORT}.`,
      );
      throw new FtpError(501, `The port must be ${LOWEST_DATA_PORT} or higher.`);
    }
    if (!isClient && !settings.allowForeignDataAddress) {
      parts.client.log(
        LogLevel.WARN,
        `Refused a data connection to ${address}. If that is the client's address behind NAT, the ignoreActiveAddress ` +
          'option would dial the one that it came from. The allowForeignDataAddress option would dial any.',
      );
      if (isIPv6(address) && !isIPv6(remoteAddress)) throw new FtpError(522, 'Network protocol not supported, use (1)');
      throw new FtpError(501, "The address must be the client's own. Behind NAT, use passive mode.");
    }
    // Clients expect the connection from the address that they dialled.
    const canBind = isClient && isIPv6(address) === isIPv6(localAddress);
    parts.data.dialTo({ address, port, localAddress: canBind ? localAddress : undefined });
    return reply(200, 'OK');
  };
}

function refuseAfterEpsvAll(parts: Used): void {
  if (parts.parameters.allowsOnlyEpsv) throw new FtpError(503, 'Only EPSV is allowed after EPSV ALL.');
}
