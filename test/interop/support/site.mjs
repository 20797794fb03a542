import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { certificate } from '../../support/certificates.mjs';
import { scratchFolder, serve } from '../../support/servers.mjs';
import { runProgram } from './programs.mjs';

const DATA_PORT_VERBS = { passive: ['PASV', 'EPSV'], active: ['PORT', 'EPRT'] };

/**
 * A server with its `remote` files, a folder with the client's `local` files, and all that a driver needs to connect.
 * With TLS the server refuses clear logins and, unless `hasClearData`, clear data, so no client can fall back.
 */
export async function openSite(setting, { local, remote } = {}) {
  const { mode = 'passive', security = 'plain', host = '127.0.0.1', hasClearData, tlsVersion, serverOptions } = setting;
  const { key, cert } = await certificate();
  const tls = security !== 'plain' && {
    tlsOptions: { key, cert, minVersion: tlsVersion, maxVersion: tlsVersion },
    tlsOnly: true,
    requireDataTls: !hasClearData,
    implicitTls: security === 'implicit',
  };
  const { server, port, root, logs } = await serve({ files: remote, bind: host, ...tls, ...serverOptions });
  const home = scratchFolder({ 'ca.pem': cert });
  const localRoot = scratchFolder(local);

  const uploads = [];
  const downloads = [];
  server.on('ftp:upload', ({ path, bytes }) => uploads.push({ path, bytes }));
  server.on('ftp:download', ({ path, bytes }) => downloads.push({ path, bytes }));
  const log = () => logs.map(({ message }) => message);
  const commands = () => log().flatMap((line) => /^FTP command: (.*)/.exec(line)?.[1].trim() ?? []);

  return {
    host,
    port,
    authority: `${net.isIPv6(host) ? `[${host}]` : host}:${port}`,
    user: 'user',
    password: 'secret',
    security,
    hasClearData,
    mode,
    isActive: mode === 'active',
    ca: cert,
    caFile: path.join(home, 'ca.pem'),
    localRoot,
    remoteRoot: root,
    localPath: (name) => path.join(localRoot, name),
    localSize: (name) => fs.statSync(path.join(localRoot, name)).size,
    run: (command, args, options) => runProgram(command, args, { home, cwd: localRoot, ...options }),
    server,
    uploads,
    downloads,
    log,
    commands,
    modesUsed: () =>
      Object.keys(DATA_PORT_VERBS).filter((name) =>
        commands().some((command) => DATA_PORT_VERBS[name].includes(command.split(' ')[0])),
      ),
  };
}

export function urlPath(name) {
  return name.split('/').map(encodeURIComponent).join('/');
}
