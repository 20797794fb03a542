import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { LogLevel, type FtpServer } from '../index';
import { Accounts } from './accounts';
import { createAfterUpload } from './after-upload';
import { printBanner } from './banner';
import { A_CERTIFICATE, findCertificate } from './certificate';
import { readConfig, type Config } from './config-file';
import { chooseOptions, createServer } from './create-server';
import { A_WEEK_IN_SECONDS, type Flags } from './flags';
import { keptFiles } from './kept-files';
import { createMetricsServer } from './metrics';
import { Output } from './output';
import { PrivateFiles } from './private-files';
import { Reloader } from './reload';
import { drainOnSignals } from './shutdown';
import { openStore } from './store';
import { scriptsIn } from './upload-command';
import { plainReason, UsageError } from './usage-error';

export async function serve(flags: Flags): Promise<void> {
  const output = new Output(flags);
  const warn = (message: string): void => output.log('warn', message);
  const host = flags.text('host') ?? '127.0.0.1';
  const port = flags.number('port', 0, 65535) ?? 2121;
  const graceMs = (flags.number('grace', 0, A_WEEK_IN_SECONDS) ?? 25) * 1000;
  const options = chooseOptions(flags, await readConfig(flags.text('config'), warn));
  const store = await openStore(flags);
  const certificateSource = await findCertificate(flags, warn);
  if (!certificateSource) refuseTlsOptions(flags, options);
  const privateFiles = new PrivateFiles(store.isDisk ? ownFiles(flags) : [], warn);
  const accounts = new Accounts({ flags, store, privateFiles, permissions: options.permissions, warn });

  const reloader = new Reloader(output);
  const usersFile = flags.text('users');
  if (usersFile) await reloader.add('users', [usersFile], () => accounts.load());
  if (certificateSource) {
    await reloader.add('certificate', certificateSource.files, async () => {
      server.setTlsOptions({ ...options.tlsOptions, ...(await certificateSource.read()).tlsOptions });
    });
  }
  await accounts.load();
  const certificate = await certificateSource?.read();

  const server = createServer(flags, {
    ...options,
    authenticate: ({ username, password, connection }) => accounts.authenticate(username, password, connection),
    anonymous: await accounts.anonymous(),
    authorize:
      privateFiles.files.length > 0
        ? ({ operation, storagePath }) => privateFiles.allows(operation, storagePath)
        : undefined,
    afterUpload: createAfterUpload(flags, store, output),
    tlsOptions: certificate && { ...options.tlsOptions, ...certificate.tlsOptions },
    logger: output.forLibrary,
    logLevel: flags.text('log-level')?.toLowerCase() === 'trace' ? LogLevel.TRACE : LogLevel.DEBUG,
  });
  server.on('ftp:disconnect', ({ connection }) => accounts.noteDeparture(connection));
  output.follow(server);
  const address = await server.start({ host, port }).catch((error: unknown) => {
    throw cannotListen(host, port, error);
  });
  const metrics = await startMetrics(flags, server, host);

  reloader.start();
  drainOnSignals(output, server, graceMs);
  printBanner(output, {
    flags,
    accounts,
    served: store.name,
    listeners: [{ ...address, protocol: options.implicitTls ? 'ftps' : 'ftp' }],
    metrics,
    tlsOnly: options.tlsOnly ?? false,
    fingerprint: certificate?.fingerprint,
  });
}

/** The command's secrets and settings. A script counts, since whoever can replace it can run anything. */
function ownFiles(flags: Flags): string[] {
  const named = (['users', 'config', 'tls-cert', 'tls-key', 'tls-pfx'] as const).flatMap(
    (flag) => flags.text(flag) ?? [],
  );
  return [...new Set([...named, ...keptFiles(), ...scriptsIn(flags.text('on-upload') ?? '')])];
}

function refuseTlsOptions(flags: Flags, options: Config): void {
  for (const flag of ['tls-only', 'implicit-tls'] as const) flags.requireFor(flag, A_CERTIFICATE, false);
  const keys = ['tlsOptions', 'tlsOnly', 'implicitTls', 'requireDataTls', 'requireTlsSessionReuse'] as const;
  const needy = keys.find((key) => options[key]);
  if (needy) throw new UsageError(`${flags.text('config') ?? ''}: "${needy}" needs ${A_CERTIFICATE}.`);
}

function cannotListen(host: string, port: number, error: unknown): unknown {
  const isSystemError = error instanceof Error && 'syscall' in error;
  return isSystemError ? new UsageError(`Cannot listen on ${host} port ${port}: ${plainReason(error)}.`) : error;
}

async function startMetrics(flags: Flags, ftp: FtpServer, ftpHost: string): Promise<AddressInfo | undefined> {
  const port = flags.number('metrics-port', 0, 65535);
  flags.requireFor('metrics-host', '--metrics-port', port !== undefined);
  if (port === undefined) return undefined;
  const host = flags.text('metrics-host') ?? ftpHost;
  const metrics = createMetricsServer(ftp).listen(port, host);
  await once(metrics, 'listening').catch((error: unknown) => {
    throw cannotListen(host, port, error);
  });
  return metrics.address() as AddressInfo;
}
