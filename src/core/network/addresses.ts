import { BlockList, isIP, isIPv6, SocketAddress } from 'node:net';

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
  const zone = address.indexOf('%');
  return address === '::1' ? '127.0.0.1' : zone < 0 ? address : address.slice(0, zone);
}

/** The key by which limits count an address. For IPv6 it is the /64, because one client usually owns all of that. */
export function networkKey(address: string): string {
  if (!address.includes(':')) return address;
  const [head = [], tail = []] = address.split('::').map((half) => (half ? half.split(':') : []));
  const zeros = Array<string>(Math.max(0, 8 - head.length - tail.length)).fill('0');
  return `${[...head, ...zeros, ...tail].slice(0, 4).join(':')}::/64`;
}

export function isPrivateAddress(address: string): boolean {
  return /^(10\.|127\.|169\.254\.|192\.168\.|172\.(1[6-9]|2\d|3[01])\.|::1$|f[cde])/.test(address);
}

/** Gives nothing unless the value is a list of IP addresses and CIDR ranges. */
export function toBlockList(value: unknown): BlockList | undefined {
  if (!Array.isArray(value)) return undefined;
  const list = new BlockList();
  for (const entry of value) {
    const [, address = '', prefix] = /^([^/]+)(?:\/(\d+))?$/.exec(String(entry).trim()) ?? [];
    const version = isIP(address);
    const bits = version === 6 ? 128 : 32;
    if (!version || Number(prefix) > bits) return undefined;
    list.addSubnet(address, Number(prefix ?? bits), version === 6 ? 'ipv6' : 'ipv4');
  }
  return list;
}
