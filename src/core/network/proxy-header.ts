// The PROXY protocol, versions 1 and 2, as HAProxy specifies it.
import { isIPv4, isIPv6 } from 'node:net';
import { canonicalAddress } from './addresses';

export interface ProxyHeader {
  length: number;
  /** Absent when the proxy speaks for itself, as in a health check. */
  route?: { source: string; destination: string };
}

const V1_SIGNATURE = Buffer.from('PROXY ');
const V1_MAX_LENGTH = 107;
const V2_SIGNATURE = Buffer.from('\r\n\r\n\0\r\nQUIT\n');
const V2_FIXED_LENGTH = 16;
const V2_LOCAL = 0x20;
const V2_PROXY = 0x21;
const V2_ADDRESS_SIZES = new Map([
  [0x11, 4],
  [0x21, 16],
]);

/** Returns nothing while the header is incomplete, and throws if it cannot be one. */
export function parseProxyHeader(bytes: Buffer): ProxyHeader | undefined {
  if (couldStartWith(bytes, V1_SIGNATURE)) return parseVersion1(bytes);
  if (couldStartWith(bytes, V2_SIGNATURE)) return parseVersion2(bytes);
  throw new Error('the connection does not start with a PROXY header');
}

function couldStartWith(bytes: Buffer, signature: Buffer): boolean {
  return bytes.subarray(0, signature.length).equals(signature.subarray(0, bytes.length));
}

function parseVersion1(bytes: Buffer): ProxyHeader | undefined {
  const end = bytes.subarray(0, V1_MAX_LENGTH).indexOf('\r\n');
  if (end < 0 && bytes.length < V1_MAX_LENGTH) return undefined;
  if (end < 0) throw new Error('the PROXY header is too long');
  const [, protocol, source = '', destination = '', ...ports] = bytes.toString('latin1', 0, end).split(' ');
  if (protocol === 'UNKNOWN') return { length: end + 2 };
  const isAddress = protocol === 'TCP4' ? isIPv4 : protocol === 'TCP6' ? isIPv6 : undefined;
  if (!isAddress?.(source) || !isAddress(destination) || !/^\d{1,5} \d{1,5}$/.test(ports.join(' '))) {
    throw new Error('the PROXY header is malformed');
  }
  return { length: end + 2, route: { source: canonicalAddress(source), destination: canonicalAddress(destination) } };
}

function parseVersion2(bytes: Buffer): ProxyHeader | undefined {
  if (bytes.length < V2_FIXED_LENGTH) return undefined;
  const command = bytes.readUInt8(12);
  if (command !== V2_LOCAL && command !== V2_PROXY) throw new Error('the PROXY header has an unknown command');
  const length = V2_FIXED_LENGTH + bytes.readUInt16BE(14);
  if (bytes.length < length) return undefined;
  const size = V2_ADDRESS_SIZES.get(bytes.readUInt8(13));
  if (command === V2_LOCAL || !size) return { length };
  const addresses = bytes.subarray(V2_FIXED_LENGTH, length);
  if (addresses.length < 2 * size + 4) throw new Error('the PROXY header is too short for its addresses');
  const source = readAddress(addresses.subarray(0, size));
  return { length, route: { source, destination: readAddress(addresses.subarray(size, 2 * size)) } };
}

function readAddress(bytes: Buffer): string {
  return bytes.length === 4 ? bytes.join('.') : canonicalAddress(bytes.toString('hex').replace(/.{4}(?!$)/g, '$&:'));
}
