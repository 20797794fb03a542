import { isIPv4 } from 'node:net';
import { now } from '../../support/clock';
import { toError } from '../../support/errors';

const LOOKUP_TIMEOUT_MS = 5000;
const ANSWER_LIFE_MS = 10 * 60_000;
const RETRY_AFTER_MS = 30_000;

export interface PassiveOptions {
  pasv_url?: unknown;
  pasv_hostname?: unknown;
  wan_ip_check_url?: unknown;
}

/** Picks the address for a 227 reply. Undefined stands for the address that the client dialled. */
export class PassiveAddress {
  private lookup?: { address: Promise<string | undefined>; expiry: number };

  constructor(private readonly warn: (message: string) => void) {}

  /** The options are read each time, because programs set them once they have learnt their own address. */
  async forClient(ip: string, options: PassiveOptions): Promise<string | undefined> {
    const configured = options.pasv_url || options.pasv_hostname;
    if (typeof configured === 'function') return hostIn(await (configured as (ip: string) => unknown)(ip));
    if (/^(::ffff:)?127\.|^::1$/.test(ip)) return undefined;
    if (configured) return hostIn(configured);
    return typeof options.wan_ip_check_url === 'string' ? this.publicAddress(options.wan_ip_check_url) : undefined;
  }

  private publicAddress(url: string): Promise<string | undefined> {
    if (this.lookup && now() < this.lookup.expiry) return this.lookup.address;
    const previous = this.lookup?.address;
    const address = askForAddress(url).catch((error: unknown) => {
      this.warn(`The wan_ip_check_url gave no address: ${toError(error).message}`);
      lookup.expiry = now() + RETRY_AFTER_MS;
      return previous;
    });
    const lookup = (this.lookup = { address, expiry: now() + ANSWER_LIFE_MS });
    return address;
  }
}

/** Programs give addresses, names, and whole URLs. */
function hostIn(value: unknown): string | undefined {
  return typeof value === 'string' ? /^\s*(?:\w+:\/\/)?([\w.-]+)(?::\w*)?(?:\/.*)?\s*$/.exec(value)?.[1] : undefined;
}

async function askForAddress(url: string): Promise<string> {
  const response = await fetch(url, { signal: AbortSignal.timeout(LOOKUP_TIMEOUT_MS) });
  const address = (await response.text()).trim();
  if (!response.ok) throw new Error(`it answered with status ${response.status}`);
  if (!isIPv4(address)) throw new Error('its answer is not an IPv4 address');
  return address;
}
