// nodeftpd read its options when it used them and never refused one, and programs count on both.
import type { NodeftpdOptions } from '../../api/options';
import type { Order } from '../../support/sort';
import { toNumber } from './checks';

export interface PortRange {
  first: number;
  last: number;
}

export function passiveRange(options: NodeftpdOptions): PortRange | undefined {
  const first = Math.trunc(toNumber(options.pasvPortRangeStart));
  const last = Math.trunc(toNumber(options.pasvPortRangeEnd));
  if (!(first > 0 && first <= 65535) || Number.isNaN(last)) return undefined;
  return { first, last: Math.min(Math.max(first, last), 65535) };
}

export function maxStatsAtOnce(options: NodeftpdOptions): number {
  const limit = Math.trunc(toNumber(options.maxStatsAtOnce));
  return limit > 0 ? limit : 5;
}

export function maxSlurpSize(options: NodeftpdOptions): number {
  const limit = toNumber(options.uploadMaxSlurpSize);
  return Number.isNaN(limit) ? Infinity : limit;
}

/** Gives nothing if a listing is not to be sorted. */
export function listingOrder(options: NodeftpdOptions): Order | undefined {
  const { dontSortFilenames, filenameSortMap, filenameSortFunc } = options;
  if (dontSortFilenames) return undefined;
  const defaultKey = (name: string): string => (filenameSortMap === false ? name : name.toUpperCase());
  return {
    toKey: typeof filenameSortMap === 'function' ? filenameSortMap : defaultKey,
    compare: filenameSortFunc ?? ((a, b) => a.localeCompare(b)),
  };
}
