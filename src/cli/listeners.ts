import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import type { FtpServer, Protocol } from '../index';
import type { Flags } from './flags';
import type { HostKeyFromFile } from './host-keys';
import { createMetricsServer } from './metrics';
import { plainReason, UsageError } from './usage-error';

export interface Port {
  protocol: Protocol;
  port: number;
}

export type Listener = Port & AddressInfo;

export function choosePorts(flags: Flags, isImplicit = false): [Port, ...Port[]] {
  const isOff = flags.text('port')?.toLowerCase() === 'off';
  const wanted: Partial<Port>[] = [
    { protocol: isImplicit ? 'ftps' : 'ftp', port: isOff ? undefined : (flags.number('port', 0, 65535) ?? 2121) },
    { protocol: 'ftps', port: flags.number('implicit-tls-port', 0, 65535) },
    { protocol: 'sftp', port: flags.number('sftp-port', 0, 65535) },
  ];
  const [first, ...others] = wanted.filter((candidate): candidate is Port => candidate.port !== undefined);
  if (!first) throw new UsageError('--port off needs --sftp-port or --implicit-tls-port.');
  return [first, ...others];
}

export async function listen(
  flags: Flags,
  server: FtpServer,
  { protocol, port }: Port,
  hostKeys: HostKeyFromFile[] = [],
): Promise<Listener> {
  const host = hostOf(flags);
  try {
    const sftp = { hostKeys: hostKeys.map(({ key }) => key), legacyAlgorithms: flags.isOn('sftp-legacy-algorithms') };
    return { ...(await server.start({ host, port, protocol, ...(protocol === 'sftp' && sftp) })), protocol };
  } catch (error) {
    const [, index, keyProblem] = /^hostKeys\[(\d+)\] (.*)/.exec(plainReason(error)) ?? [];
    const file = hostKeys[Number(index)]?.file;
    if (keyProblem && file) throw new UsageError(`The host key in ${file} ${keyProblem}`);
    throw cannotListen(host, port, error);
  }
}

export async function listenForMetrics(flags: Flags, server: FtpServer): Promise<AddressInfo | undefined> {
  const port = flags.number('metrics-port', 0, 65535);
  flags.requireFor('metrics-host', '--metrics-port', port !== undefined);
  if (port === undefined) return undefined;
  const host = flags.text('metrics-host') ?? hostOf(flags);
  const metrics = createMetricsServer(server).listen(port, host);
  await once(metrics, 'listening').catch((error: unknown) => {
    throw cannotListen(host, port, error);
  });
  return metrics.address() as AddressInfo;
}

function hostOf(flags: Flags): string {
  return flags.text('host') ?? '127.0.0.1';
}

function cannotListen(host: string, port: number, error: unknown): unknown {
  const isSystemError = error instanceof Error && 'syscall' in error;
  return isSystemError ? new UsageError(`Cannot listen on ${host} port ${port}: ${plainReason(error)}.`) : error;
}
