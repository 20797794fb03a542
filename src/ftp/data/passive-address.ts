import { isIPv4 } from 'node:net';
import { LogLevel } from '../../api/options';
import { hostKey, isPrivateAddress } from '../../core/network/addresses';
import { passiveRange } from '../../core/settings/loose-options';
import { FtpError } from '../wire/reply';
import { toError } from '../../support/errors';
import type { Client } from '../../core/client';
import type { ControlChannel } from '../control/control-channel';

interface Ends {
  readonly client: Client;
  readonly control: ControlChannel;
}

const EVERY_INTERFACE = new Set(['0.0.0.0', '::']);

/** The IPv4 address for a 227 reply. */
export async function announcedAddress({ client, control }: Ends): Promise<string> {
  const { connection, settings } = client;
  const { pasvHost = connection.server.host } = settings;
  const host = typeof settings.pasvHost === 'function' ? await settings.pasvHost(connection) : pasvHost;
  const address = (await toAddress(client, host)) ?? hostKey(control.dialledAddress);
  if (!isIPv4(address)) throw new FtpError(425, 'PASV needs IPv4. Use EPSV.');
  return address;
}

/** nodeftpd's programs pass `0.0.0.0`, `localhost`, `ip:port`, objects and nothing at all. */
async function toAddress(client: Client, host: unknown): Promise<string | undefined> {
  const text = typeof host === 'string' ? host.trim() : '';
  const name = /^([^:]+):\d+$/.exec(text)?.[1] ?? text;
  if (!name || name.includes(':') || EVERY_INTERFACE.has(name)) return undefined;
  return isIPv4(name) ? name : lookUp(client, name);
}

async function lookUp(client: Client, name: string): Promise<string | undefined> {
  try {
    const dns = require('node:dns/promises') as typeof import('node:dns/promises');
    const { address } = await dns.lookup(name, { family: 4 });
    return EVERY_INTERFACE.has(address) ? undefined : address;
  } catch (error) {
    client.log(
      LogLevel.WARN,
      `Announcing the local address for PASV, since ${name} does not resolve: ${toError(error).message}`,
    );
    return undefined;
  }
}

/** Passive ports are open where the control port is, unless the client is being sent to some other address. */
export function passiveBindAddress(control: ControlChannel, announced: string | undefined): string | undefined {
  const isEverywhere = EVERY_INTERFACE.has(control.arrival.boundAddress);
  // If the announced address is the proxy's, the proxy forwards data to the same local address as it did the commands.
  const isElsewhere = announced !== undefined && ![control.localAddress, control.dialledAddress].includes(announced);
  return isEverywhere || isElsewhere ? undefined : control.localAddress || undefined;
}

/** Says in the log why a client may not have reached its passive port, which is the commonest fault of a set-up. */
export function explainUnusedPort({ client, control }: Ends, announced: string | undefined, port: number): void {
  const { remoteAddress } = client;
  const { dialledAddress } = control;
  const isLoopback = (address: string): boolean => hostKey(address).startsWith('127.');
  const range = passiveRange(client.options);
  const openPorts = range
    ? `open and forward the passive ports ${range.first}-${range.last}`
    : 'set pasvPortRangeStart and pasvPortRangeEnd, and open that range';
  let cause = `A firewall or NAT probably blocks the port: ${openPorts}. Behind NAT, also set pasvHost to the public address`;
  if (announced && isLoopback(announced) && !isLoopback(remoteAddress)) {
    cause = `That is a loopback address, and the client is on another machine: set pasvHost to an address that it can reach. Also ${openPorts}`;
  } else if (announced && isPrivateAddress(announced) && !isPrivateAddress(remoteAddress)) {
    cause = `That is a private address, and the client is on the internet: set pasvHost to the public address. Also ${openPorts}`;
  } else if (announced && announced !== hostKey(dialledAddress)) {
    cause = `The client reached this server at ${dialledAddress}: check pasvHost. If that is right, ${openPorts}`;
  }
  client.log(
    LogLevel.WARN,
    `Nobody connected to the passive port announced as ${announced ?? dialledAddress}:${port}. ${cause}.`,
  );
}
