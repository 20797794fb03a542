import { isIPv4, isIPv6, SocketAddress } from 'node:net';
import { FtpError } from './reply';

export interface Endpoint {
  address: string;
  port: number;
}

/** One spelling for each address. An IPv4 client of a dual-stack socket gets its IPv4 address. */
export function canonicalAddress(address: string): string {
  if (!address.includes(':')) return address;
  const mapped = /^::ffff:(\d+\.\d+\.\d+\.\d+)$/i.exec(address)?.[1];
  if (mapped) return mapped;
  if (address.includes('%') || !isIPv6(address)) return address;
  return new SocketAddress({ address, family: 'ipv6' }).address.replace(/^::ffff:(?=\d+\.)/, '');
}

/** Equal for two canonical addresses of one host. A client of `localhost` may use either loopback address. */
export function hostKey(address: string): string {
  return address === '::1' ? '127.0.0.1' : (address.split('%', 1)[0] ?? address);
}

/** What limits per address count by. An IPv6 client usually owns a whole /64. */
export function networkKey(address: string): string {
  if (!address.includes(':')) return address;
  const [head = [], tail = []] = address.split('::').map((half) => (half ? half.split(':') : []));
  const zeros = Array<string>(Math.max(0, 8 - head.length - tail.length)).fill('0');
  return `${[...head, ...zeros, ...tail].slice(0, 4).join(':')}::/64`;
}

export function isPrivateAddress(address: string): boolean {
  return /^(10\.|127\.|169\.254\.|192\.168\.|172\.(1[6-9]|2\d|3[01])\.|::1$|f[cde])/.test(address);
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
