import nodeFs, { realpathSync, statSync } from 'node:fs';
import type { TlsOptions } from 'node:tls';
import type { FtpServerOptions } from '../index';
import { Accounts } from './accounts';
import { printBanner } from './banner';
import { A_CERTIFICATE, findCertificate, type Certificate } from './certificate';
import { readConfig, type Config } from './config-file';
import { chooseOptions, createServer } from './create-server';
import { A_WEEK_IN_SECONDS, type Flags } from './flags';
import { scriptsIn } from './hook-scripts';
import { createHookOptions } from './hooks';
import { findHostKeys } from './host-keys';
import { keptFiles } from './kept-files';
import { choosePorts, listen, listenForMetrics, type Listener } from './listeners';
import { Output } from './output';
import { PrivateFiles } from './private-files';
import { Reloader } from './reload';
import { drainOnSignals } from './shutdown';
import { warnAtStart } from './start-warnings';
import { openStore } from './store';
import { UsageError } from './usage-error';

export async function serve(flags: Flags): Promise<void> {
  const output = new Output(flags);
  const warn = (message: string): void => output.log('warn', message);
  const graceMs = (flags.number('grace', 0, A_WEEK_IN_SECONDS) ?? 25) * 1000;
  const options = chooseOptions(flags, await readConfig(flags.text('config'), warn));
  warnAtStart(flags, options, warn);
  const [firstPort, ...otherPorts] = choosePorts(flags, options.implicitTls);
  const store = await openStore(flags, options);
  const certificateSource = await findCertificate(flags, warn);
  if (!certificateSource) refuseTlsOptions(flags, options);
  const hostKeys = await findHostKeys(flags, warn);
  const privateFiles = new PrivateFiles(store.isDisk ? ownFiles(flags) : [], warn);
  const accounts = new Accounts({ flags, store, privateFiles, options, output });
  const tlsOptionsWith = ({ tlsOptions }: Certificate): TlsOptions => ({ ...options.tlsOptions, ...tlsOptions });

  const reloader = new Reloader(output);
  const usersFile = flags.text('users');
  if (usersFile) await reloader.add('users', [usersFile], () => accounts.reload());
  if (certificateSource) {
    const reload = async (): Promise<void> => server.setTlsOptions(tlsOptionsWith(await certificateSource.read()));
    await reloader.add('certificate', certificateSource.files, reload);
  }
  await accounts.load();
  const certificate = await certificateSource?.read();

  const server = createServer(flags, {
    ...options,
    authenticate: (login) => accounts.authenticate(login),
    authenticateKey: (login) => accounts.authenticateKey(login),
    anonymous: await accounts.anonymous(),
    authorize: guard(privateFiles),
    ...createHookOptions(flags, store, output),
    tlsOptions: certificate && tlsOptionsWith(certificate),
  });
  accounts.follow(server);
  output.follow(server);
  const listeners: [Listener, ...Listener[]] = [await listen(flags, server, firstPort, hostKeys)];
  for (const port of otherPorts) listeners.push(await listen(flags, server, port, hostKeys));
  const metrics = await listenForMetrics(flags, server);

  const { queueWaiting, queueFailed } = server.stats();
  if (queueWaiting || queueFailed)
    output.log('info', `Uploads in the queue: ${queueWaiting} waiting, ${queueFailed} failed`, {
      queueWaiting,
      queueFailed,
    });

  reloader.start();
  drainOnSignals(output, server, graceMs);
  printBanner(output, {
    flags,
    accounts,
    served: store.name,
    listeners,
    metrics,
    options,
    fingerprint: certificate?.fingerprint,
    hostKeys: hostKeys?.map(({ fingerprint }) => fingerprint),
  });
}

/** The command's secrets and settings. A script counts, since whoever can replace it can run anything. */
function ownFiles(flags: Flags): string[] {
  const naming = ['users', 'config', 'tls-cert', 'tls-key', 'tls-pfx', 'host-key'] as const;
  const named = naming.flatMap((flag) => flags.text(flag) ?? []);
  return [
    ...new Set([...named, ...keptFiles(), ...logWithPassword(flags), ...scriptsIn(flags.text('on-upload') ?? '')]),
  ];
}

/** A generated password is printed, and `nohup` puts that into the current folder, where anybody could then read it. */
function logWithPassword(flags: Flags): string[] {
  if (!flags.isOn('anonymous') || !flags.text('user') || flags.text('password')) return [];
  try {
    return statSync('/dev/stdout').isFile() ? [realpathSync('/dev/stdout')] : [];
  } catch {
    return [];
  }
}

function guard(privateFiles: PrivateFiles): FtpServerOptions['authorize'] {
  if (privateFiles.files.length === 0) return undefined;
  return ({ fs, operation, storagePath }) => fs !== nodeFs || privateFiles.allows(operation, storagePath);
}

function refuseTlsOptions(flags: Flags, options: Config): void {
  for (const flag of ['tls-only', 'implicit-tls', 'implicit-tls-port'] as const)
    flags.requireFor(flag, A_CERTIFICATE, false);
  const keys = ['tlsOptions', 'tlsOnly', 'implicitTls', 'requireDataTls', 'requireTlsSessionReuse'] as const;
  const needy = keys.find((key) => options[key]);
  if (needy) throw new UsageError(`${flags.text('config') ?? ''}: "${needy}" needs ${A_CERTIFICATE}.`);
}
