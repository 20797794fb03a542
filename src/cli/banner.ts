import type { AddressInfo } from 'node:net';
import type { Accounts } from './accounts';
import { isEveryInterface, isLoopback, lanAddresses, localUrl } from './addresses';
import type { Flags } from './flags';
import type { Output } from './output';

export interface Listener extends AddressInfo {
  protocol: 'ftp' | 'ftps' | 'sftp';
}

interface Running {
  flags: Flags;
  accounts: Accounts;
  served: string;
  listeners: [Listener, ...Listener[]];
  metrics: AddressInfo | undefined;
  tlsOnly: boolean;
  /** Set when there is a certificate. */
  fingerprint: string | undefined;
}

/** What to type into a device, and a line to try. */
export function printBanner(output: Output, running: Running): void {
  const { accounts, served, listeners, metrics, fingerprint } = running;
  const [first] = listeners;
  const url = localUrl(first.protocol, first);
  const addresses = lanAddresses(first.address);
  const metricsUrl = metrics && `${localUrl('http', metrics)}metrics`;
  const { username, generatedPassword: password } = accounts.single ?? {};
  const warning = clearTextWarning(running);

  const lines = [
    `Serving ${served} at ${url}${isEveryInterface(first.address) ? ' and on every other interface' : ''}`,
    isLoopback(first.address) && 'Only this machine can connect. For devices, add --host 0.0.0.0',
    addresses.length > 0 && `On a device, enter the host ${addresses.join(' or ')} and the port ${first.port}`,
    password && `User ${username ?? ''}, password ${password}`,
    warning,
    fingerprint && `Certificate fingerprint (SHA-256) ${fingerprint}`,
    metricsUrl && `Metrics at ${metricsUrl}`,
    `  ${lineToTry(running, url).map(quoteForShell).join(' ')}`,
  ];
  output.banner(
    lines.filter((line) => typeof line === 'string'),
    { url, addresses, metricsUrl, username, password, fingerprint, warning },
  );
}

function clearTextWarning({ listeners, tlsOnly, fingerprint }: Running): string | undefined {
  if (tlsOnly || !listeners.some(({ protocol, address }) => protocol === 'ftp' && !isLoopback(address)))
    return undefined;
  return fingerprint
    ? 'Passwords and files travel in clear unless the client asks for TLS. To insist on it, add --tls-only'
    : 'Passwords and files travel in clear. To encrypt them, add --tls-self-signed --tls-only';
}

function lineToTry({ flags, accounts, fingerprint }: Running, url: string): string[] {
  const { username, generatedPassword: password } = accounts.single ?? {};
  // In Windows PowerShell, plain `curl` is another program.
  const words = [process.platform === 'win32' ? 'curl.exe' : 'curl'];
  // The certificate is unlikely to name the address in this URL.
  if (fingerprint) words.push('--ssl-reqd', '--insecure');
  if (username || !flags.isOn('anonymous'))
    words.push('--user', password ? `${username ?? ''}:${password}` : (username ?? 'NAME'));
  return [...words, url];
}

function quoteForShell(word: string): string {
  if (/^[\w:/.@-]+$/.test(word)) return word;
  return process.platform === 'win32' ? `"${word.replaceAll('"', '""')}"` : `'${word.replaceAll("'", "'\\''")}'`;
}
