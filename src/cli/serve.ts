import { once } from 'node:events';
import type { Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { FtpServer, LogLevel, type FtpServerOptions } from '../index';
import { Accounts } from './accounts';
import { readCertificate } from './certificate';
import type { Flags } from './flags';
import { createMetricsServer } from './metrics';
import { Output } from './output';
import { openStore } from './store';
import { plainReason, UsageError } from './usage-error';

const A_WEEK_IN_SECONDS = 7 * 24 * 3600;

export async function serve(flags: Flags): Promise<void> {
  const output = new Output(flags);
  const host = flags.text('host') ?? '127.0.0.1';
  const port = flags.number('port', 0, 65535) ?? 2121;
  const metricsPort = flags.number('metrics-port', 0, 65535);
  const graceMs = (flags.number('grace', 0, A_WEEK_IN_SECONDS) ?? 25) * 1000;
  const store = await openStore(flags);
  const accounts = new Accounts(flags, store, (message) => output.log('warn', message));
  await accounts.load();

  const server = createServer(flags, {
    authenticate: ({ username, password }) => accounts.authenticate(username, password),
    anonymous: flags.isOn('anonymous') && (await store.home()),
    tlsOptions: await readCertificate(flags),
    logger: output.forLibrary,
    logLevel: flags.text('log-level')?.toLowerCase() === 'trace' ? LogLevel.TRACE : LogLevel.DEBUG,
  });
  output.follow(server);
  const address = await server.start({ host, port }).catch((error: unknown) => {
    throw cannotListen(host, port, error);
  });
  const metrics = metricsPort === undefined ? undefined : await startMetrics(server, host, metricsPort);

  reloadOnHangUp(output, {
    users: () => accounts.load(),
    async certificate() {
      const tlsOptions = await readCertificate(flags);
      if (tlsOptions) server.setTlsOptions(tlsOptions);
    },
  });
  drainOnSignals(output, server, graceMs);
  printBanner(output, { flags, accounts, served: store.name, address, metrics });
}

function createServer(flags: Flags, options: FtpServerOptions): FtpServer {
  const [pasvPortRangeStart, pasvPortRangeEnd] = flags.portRange('pasv-range') ?? [];
  try {
    return new FtpServer({
      ...options,
      pasvPortRangeStart,
      pasvPortRangeEnd,
      pasvHost: flags.text('pasv-host'),
      trustedProxies: flags.text('trusted-proxy')?.split(','),
      tlsOnly: flags.isOn('tls-only'),
      requireDataTls: flags.isOn('tls-only'),
      implicitTls: flags.isOn('implicit-tls'),
      atomicUploads: flags.isOn('atomic-uploads'),
      maxConnections: flags.number('max-connections', 1, 10_000_000),
      idleTimeout: (flags.number('idle-timeout', 0, A_WEEK_IN_SECONDS) ?? 300) * 1000,
    });
  } catch (error) {
    if (plainReason(error).includes("'pasvHost'")) throw flags.wrong('pasv-host', 'an IPv4 address or a host name');
    if (plainReason(error).includes("'trustedProxies'"))
      throw flags.wrong('trusted-proxy', 'IP addresses and CIDR ranges');
    throw error;
  }
}

function cannotListen(host: string, port: number, error: unknown): unknown {
  const isSystemError = error instanceof Error && 'syscall' in error;
  return isSystemError ? new UsageError(`Cannot listen on ${host} port ${port}: ${plainReason(error)}.`) : error;
}

async function startMetrics(ftp: FtpServer, host: string, port: number): Promise<Server> {
  const metrics = createMetricsServer(ftp).listen(port, host);
  await once(metrics, 'listening').catch((error: unknown) => {
    throw cannotListen(host, port, error);
  });
  return metrics;
}

function reloadOnHangUp(output: Output, loaders: Record<string, () => Promise<void>>): void {
  const reload = async (): Promise<void> => {
    const reloaded: string[] = [];
    for (const [name, load] of Object.entries(loaders)) {
      await load().then(
        () => reloaded.push(name),
        (error: unknown) => output.log('error', `Keeping the old ${name}. ${plainReason(error)}`),
      );
    }
    output.log('info', `Reloaded: ${reloaded.join(', ') || 'nothing'}`, { event: 'reload' });
  };
  // One after another, so that an older reading of the files cannot win.
  let reloading = Promise.resolve();
  process.on('SIGHUP', () => void (reloading = reloading.then(reload)));
}

function drainOnSignals(output: Output, server: FtpServer, graceMs: number): void {
  let firstSignalAt: number | undefined;
  const stop = (): void => {
    // npm passes Ctrl-C on to a child that has had it from the terminal already.
    if (firstSignalAt !== undefined && performance.now() - firstSignalAt < 500) return;
    const isRepeat = firstSignalAt !== undefined;
    firstSignalAt ??= performance.now();
    output.log('info', isRepeat ? 'Stopping now' : 'Stopping when transfers have finished. Signal again to stop now.');
    void server
      .shutdown({ graceMs: isRepeat ? 0 : graceMs })
      .then(() => process.stdout.write('', () => process.exit(0)));
  };
  process.on('SIGTERM', stop).on('SIGINT', stop);
}

interface Banner {
  flags: Flags;
  accounts: Accounts;
  served: string;
  address: AddressInfo;
  metrics: Server | undefined;
}

function printBanner(output: Output, { flags, accounts, served, address, metrics }: Banner): void {
  const isEverywhere = address.address === '0.0.0.0' || address.address === '::';
  const host = isEverywhere ? '127.0.0.1' : address.family === 'IPv6' ? `[${address.address}]` : address.address;
  const url = `${flags.isOn('implicit-tls') ? 'ftps' : 'ftp'}://${host}:${address.port}/`;
  const metricsUrl = metrics && `http://${host}:${(metrics.address() as AddressInfo).port}/metrics`;
  const { username, generatedPassword: password } = accounts.single ?? {};
  const quote = (word: string): string => (/^[\w:/.@-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);

  const curl = ['curl'];
  // The certificate is unlikely to name the address in this URL.
  if (flags.text('tls-cert')) curl.push('--ssl-reqd', '--insecure');
  if (username || !flags.isOn('anonymous'))
    curl.push('--user', password ? `${username ?? ''}:${password}` : (username ?? 'NAME'));
  const lines = [
    `Serving ${served} at ${url}${isEverywhere ? ' and on every other interface' : ''}`,
    password && `User ${username ?? ''}, password ${password}`,
    metricsUrl && `Metrics at ${metricsUrl}`,
    `  ${[...curl, url].map(quote).join(' ')}`,
  ];
  output.banner(
    lines.filter((line) => typeof line === 'string'),
    { url, metricsUrl, username, password },
  );
}
