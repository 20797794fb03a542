import { didYouMean } from '../../support/spelling';

export const MIB = 1024 * 1024;
export const LARGEST_PART = 1024 * MIB;
export const LONGEST_TIMER_MS = 2 ** 31 - 1;

export interface Tuning {
  /** Bytes in each part of an upload. Default 8 MiB. */
  partSize?: number;
  /** Parts of one upload that may be in flight while the next one fills. Default 2. */
  partsAtOnce?: number;
  /** Milliseconds that the store may take over a request, and again for each MiB that is sent. Default 30,000. */
  requestTimeout?: number;
}

export interface ObjectFileSystemOptions extends Tuning {
  /** The folder of the store that the client sees as `/`, such as `users/alice`. Default: all of it. */
  prefix?: string;
}

/** A misspelt `prefix` would open the whole bucket, so unknown names are refused. */
export function checkOptionNames(options: unknown, ownNames: string[]): void {
  const names = [...ownNames, 'prefix', 'partSize', 'partsAtOnce', 'requestTimeout'];
  const known = `The options are { ${names.join(', ')} }`;
  if (typeof options !== 'object' || !options) throw new TypeError(known);
  const unknown = Object.keys(options).find((name) => !names.includes(name));
  if (unknown !== undefined)
    throw new TypeError(`There is no option '${unknown}'.${didYouMean(unknown, names)} ${known}`);
}

export function hasMethod(value: unknown, name: string): boolean {
  return typeof value === 'object' && value !== null && typeof Reflect.get(value, name) === 'function';
}

export function checkStoreName(option: string, value: unknown): string {
  if (typeof value === 'string' && /^(arn:\S+|[\w$][\w.-]*)$/.test(value)) return value;
  throw new TypeError(`The option '${option}' must be the name of a ${option}, with no scheme and no path`);
}

export function checkTuning(options: Tuning, smallestPart = MIB): Required<Tuning> {
  const { partSize = 8 * MIB, partsAtOnce = 2, requestTimeout = 30_000 } = options;
  checkWholeNumber('partSize', partSize, smallestPart, LARGEST_PART);
  checkWholeNumber('partsAtOnce', partsAtOnce, 1, 64);
  checkWholeNumber('requestTimeout', requestTimeout, 1, LONGEST_TIMER_MS);
  return { partSize, partsAtOnce, requestTimeout };
}

function checkWholeNumber(option: string, value: number, least: number, most: number): void {
  if (Number.isInteger(value) && value >= least && value <= most) return;
  throw new TypeError(`The option '${option}' must be a whole number from ${least} to ${most}`);
}
