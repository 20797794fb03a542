import { isIPv4, type AddressInfo } from 'node:net';
import type { Accounts } from './accounts';
import { isEveryInterface, isLoopback, lanAddresses, localUrl } from './addresses';
import type { Config } from './config-file';
import type { Flags } from './flags';
import type { Listener } from './listeners';
import type { Output } from './output';

const KINDS = { ftp: 'FTP', ftps: 'implicit TLS', sftp: 'SFTP' };

interface Running {
  flags: Flags;
  accounts: Accounts;
  served: string;
  listeners: [Listener, ...Listener[]];
  metrics: AddressInfo | undefined;
  options: Config;
  /** Set when there is a certificate. */
  fingerprint: string | undefined;
  /** The fingerprints of SFTP's keys. */
  hostKeys: string[] | undefined;
}

/** What to type into a device, and a line to try. */
export function printBanner(output: Output, running: Running): void {
  const { flags, accounts, served, listeners, metrics, fingerprint, hostKeys } = running;
  const [first] = listeners;
  const urls = listeners.map((listener) => localUrl(listener.protocol, listener));
  const ports = listeners.map(({ protocol, port }) => (listeners.length > 1 ? `${port} for ${KINDS[protocol]}` : port));
  const addresses = lanAddresses(first.address);
  const metricsUrl = metrics && `${localUrl('http', metrics)}metrics`;
  const { username, generatedPassword: password } = accounts.single ?? {};
  const warning = clearTextWarning(running);

  const lines = [
    `Serving ${served} at ${urls.join(' and ')}${isEveryInterface(first.address) ? ' and on every other interface' : ''}`,
    isLoopback(first.address) && 'Only this machine can connect. For devices, add --host 0.0.0.0',
    addresses.length > 0 && `On a device, enter the host ${addresses.join(' or ')} and the port ${ports.join(' or ')}`,
    ...passiveLines(running),
    password && `User ${username ?? ''}, password ${password}`,
    flags.isOn('anonymous') && 'Anybody can log in as anonymous',
    warning,
    fingerprint && `Certificate fingerprint (SHA-256) ${fingerprint}`,
    ...(hostKeys ?? []).map((key) => `Host key ${key}`),
    metricsUrl && `Metrics at ${metricsUrl}`,
    `  ${lineToTry(running).map(quoteForShell).join(' ')}`,
  ];
  output.banner(
    lines.filter((line) => typeof line === 'string'),
    { url: urls[0], urls, addresses, metricsUrl, username, password, fingerprint, hostKeys, warning },
  );
}

function passiveLines({ listeners, options }: Running): string[] {
  const { pasvHost, pasvPortRangeStart: first, pasvPortRangeEnd: last } = options;
  const bound = listeners.find(({ protocol }) => protocol !== 'sftp')?.address;
  const host = typeof pasvHost === 'string' && !isEveryInterface(pasvHost) ? pasvHost : '';
  const settings = [host && `the address ${host}`, first && `the ports ${first}-${last ?? first}`].filter(Boolean);
  if (bound === undefined || settings.length === 0) return [];
  const lines = [`Passive mode announces ${settings.join(' and ')}`];
  if (host && host !== bound && !isEveryInterface(bound)) {
    const condition = isIPv4(host) ? `Since ${host} is not ${bound}` : `Unless ${host} resolves to ${bound}`;
    lines.push(`${condition}, passive ports listen on every interface, where other machines can reach them`);
  }
  return lines;
}

function clearTextWarning({ listeners, options: { tlsOnly }, fingerprint }: Running): string | undefined {
  if (tlsOnly || !listeners.some(({ protocol, address }) => protocol === 'ftp' && !isLoopback(address)))
    return undefined;
  return fingerprint
    ? 'Passwords and files travel in clear unless the client asks for TLS. To insist on it, add --tls-only'
    : 'Passwords and files travel in clear. To encrypt them, add --tls-self-signed --tls-only';
}

function lineToTry({ flags, accounts, fingerprint, listeners: [first] }: Running): string[] {
  const { username, generatedPassword: password } = accounts.single ?? {};
  const url = localUrl(first.protocol, first);
  const name = username ?? (flags.isOn('anonymous') ? 'anonymous' : 'NAME');
  if (first.protocol === 'sftp') return ['sftp', url.replace('//', `//${encodeURIComponent(name)}@`)];
  // In Windows PowerShell, plain `curl` is another program.
  const words = [process.platform === 'win32' ? 'curl.exe' : 'curl'];
  // The certificate is unlikely to name the address in this URL.
  if (fingerprint) words.push('--ssl-reqd', '--insecure');
  if (username || !flags.isOn('anonymous')) words.push('--user', password ? `${name}:${password}` : name);
  return [...words, url];
}

function quoteForShell(word: string): string {
  if (/^[\w:/.@-]+$/.test(word)) return word;
  return process.platform === 'win32' ? `"${word.replaceAll('"', '""')}"` : `'${word.replaceAll("'", "'\\''")}'`;
}
