import { FtpServer, type FtpServerOptions } from '../index';
import type { Config } from './config-file';
import { A_WEEK_IN_SECONDS, type Flags } from './flags';
import { plainReason, UsageError } from './usage-error';

/** The flags and the environment, over the config file, over the command's defaults. */
export function chooseOptions(flags: Flags, config: Config): Config {
  const [pasvPortRangeStart, pasvPortRangeEnd] = flags.portRange('pasv-range') ?? [];
  const idleSeconds = flags.number('idle-timeout', 0, A_WEEK_IN_SECONDS);
  if (flags.isOn('drop-box') && flags.isOn('read-only')) throw new UsageError('Give either --drop-box or --read-only.');
  const fromFlags: Config = {
    permissions: flags.isOn('drop-box') ? 'drop-box' : undefined,
    pasvPortRangeStart,
    pasvPortRangeEnd,
    pasvHost: flags.text('pasv-host'),
    trustedProxies: flags.text('trusted-proxy')?.split(','),
    tlsOnly: flags.onOrOff('tls-only'),
    requireDataTls: flags.onOrOff('tls-only'),
    implicitTls: flags.onOrOff('implicit-tls'),
    atomicUploads: flags.onOrOff('atomic-uploads'),
    maxConnections: flags.number('max-connections', 1, 10_000_000),
    idleTimeout: idleSeconds === undefined ? undefined : idleSeconds * 1000,
  };
  const given = Object.entries<unknown>(fromFlags).filter(([, value]) => value !== undefined);
  return { idleTimeout: 300_000, ...config, ...Object.fromEntries(given) };
}

/** The library names an option that is wrong. This says where the operator gave it. */
export function createServer(flags: Flags, options: FtpServerOptions): FtpServer {
  try {
    const server = new FtpServer(options);
    if (options.tlsOptions) server.setTlsOptions(options.tlsOptions);
    return server;
  } catch (error) {
    const [, key, problem = ''] = /^The '?(\w+)'?(?: option)? (.*)/.exec(plainReason(error)) ?? [];
    const file = flags.text('config');
    if (key === 'pasvHost' && flags.text('pasv-host')) throw flags.wrong('pasv-host', 'an IPv4 address or a host name');
    if (key === 'trustedProxies' && flags.text('trusted-proxy'))
      throw flags.wrong('trusted-proxy', 'IP addresses and CIDR ranges');
    throw key && file ? new UsageError(`${file}: "${key}" ${problem}.`) : error;
  }
}
