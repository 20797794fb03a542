import { networkInterfaces } from 'node:os';

export function isEveryInterface(bound: string): boolean {
  return bound === '0.0.0.0' || bound === '::';
}

export function isLoopback(bound: string): boolean {
  return /^(::1$|(::ffff:)?127\.)/.test(bound);
}

/** The addresses at which other machines reach a listener on every interface, IPv4 first. */
export function lanAddresses(bound: string): string[] {
  if (!isEveryInterface(bound)) return [];
  try {
    const outward = Object.values(networkInterfaces())
      .flatMap((addresses) => addresses ?? [])
      // A link-local IPv6 address works only with a zone, which differs from client to client.
      .filter(({ internal, address }) => !internal && !address.startsWith('fe80:'));
    const families = bound === '::' ? ['IPv4', 'IPv6'] : ['IPv4'];
    return families.flatMap((name) => outward.filter(({ family }) => family === name).map(({ address }) => address));
  } catch {
    // Android and some sandboxes forbid the question.
    return [];
  }
}

/** A URL that works on this machine. */
export function localUrl(scheme: string, { address, port }: { address: string; port: number }): string {
  const host = isEveryInterface(address) ? '127.0.0.1' : address.includes(':') ? `[${address}]` : address;
  return `${scheme}://${host}:${port}/`;
}
