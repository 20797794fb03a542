import { serve } from '../../support/servers.mjs';
import { connectSsh, RawSftp } from './client.mjs';
import { hostKeys } from './keys.mjs';

/** Adds an SFTP listener to what `serve` or `serveLegacy` has given. `login` still speaks FTP. */
export async function withSftp(served, keys = hostKeys(), more = {}) {
  const { port } = await served.server.start({ port: 0, host: '127.0.0.1', protocol: 'sftp', hostKeys: keys, ...more });
  return {
    ...served,
    sftpPort: port,
    ssh: (options) => connectSsh(port, options),
    sftp: async (options) => RawSftp.over(await connectSsh(port, options)),
  };
}

export async function serveSftp({ hostKeys: keys, legacyAlgorithms, ...options } = {}) {
  return withSftp(await serve(options), keys, { legacyAlgorithms });
}

/** A server, and a `client` that has logged in to it. */
export async function openSftp(options) {
  const served = await serveSftp(options);
  return { ...served, client: await served.sftp() };
}

/** Gathers the payloads of an event. */
export function record(emitter, event) {
  const payloads = [];
  emitter.on(event, (payload) => payloads.push(payload));
  return payloads;
}
