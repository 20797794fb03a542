import { isIPv4, isIPv6 } from 'node:net';
import { canonicalAddress } from '../../core/network/addresses';
import { FtpError } from './reply';

export interface Endpoint {
  address: string;
  port: number;
}

/** `h1,h2,h3,h4,p1,p2` */
export function parsePort(argument: string): Endpoint {
  const bytes = argument.split(',').map((field) => (/^ *\d{1,3} *$/.test(field) ? Number(field) : NaN));
  if (bytes.length !== 6 || !bytes.every((byte) => byte <= 255)) {
    throw new FtpError(501, 'PORT takes six numbers from 0 to 255, separated by commas.');
  }
  return { address: bytes.slice(0, 4).join('.'), port: Buffer.from(bytes).readUInt16BE(4) };
}

/** `|family|address|port|`, with any one character as the delimiter (RFC 2428). */
export function parseExtendedPort(argument: string): Endpoint {
  const [, family = '', address = '', port = '', ...rest] = argument.split(argument.charAt(0));
  if (/^\d+$/.test(family) && family !== '1' && family !== '2') {
    throw new FtpError(522, 'Network protocol not supported, use (1,2)');
  }
  const isAddress = family === '1' ? isIPv4(address) : family === '2' && isIPv6(address);
  if (!isAddress || !/^\d{1,5}$/.test(port) || Number(port) > 65535 || rest.join('') !== '') {
    throw new FtpError(501, 'EPRT takes |1|IPv4 address|port| or |2|IPv6 address|port|.');
  }
  return { address: canonicalAddress(address), port: Number(port) };
}

export function formatPassive({ address, port }: Endpoint): string {
  return `${address.replaceAll('.', ',')},${port >> 8},${port & 255}`;
}
