import { isIP } from 'node:net';
import type { Account } from '../../api/server';
import { canonicalAddress, toBlockList } from '../network/addresses';
import type { Check } from './checks';

/** `::ffff:10.0.0.0/8` looks like a range of IPv4 addresses, but holds them all. */
function isRange(entry: unknown): boolean {
  if (typeof entry !== 'string' || !toBlockList([entry])) return false;
  return !(entry.includes(':') && versionOf(entry) === 4 && Number(entry.split('/')[1]) < 96);
}

/** One address stands for a list of one. */
export const addressList: Check<string[]> = {
  takes: 'a list of IP addresses and CIDR ranges',
  accept: (value) => ([value].flat().every(isRange) ? ([value].flat() as string[]) : undefined),
  culprit: (value) => [value].flat().find((entry) => !isRange(entry)),
};

export function allowsAddress({ allowedAddresses }: Account, remoteAddress: string): boolean {
  if (allowedAddresses === undefined) return true;
  const address = remoteAddress.replace(/%.*/, '');
  const version = isIP(address);
  // Node would also count every IPv4 address as part of an IPv6 range such as `::/0`.
  const ranges = [allowedAddresses].flat().filter((range) => versionOf(range) === version);
  return version !== 0 && toBlockList(ranges)?.check(address, version === 6 ? 'ipv6' : 'ipv4') === true;
}

function versionOf(range: string): number {
  return isIP(canonicalAddress(range.trim().replace(/\/.*/, '')));
}
