import fs from 'node:fs';
import path from 'node:path';
import { createHash } from 'node:crypto';
import { keyPair } from '../../sftp/support/keys.mjs';
import { serveSftp } from '../../sftp/support/servers.mjs';
import { scratchFolder } from '../../support/servers.mjs';
import { runProgram } from '../support/programs.mjs';

const HOST = '127.0.0.1';

/**
 * A server with its `remote` files, a folder with the client's `local` files, and all that a driver needs to connect.
 * With a `keyType` the client has a key of that type and no password.
 */
export async function openSftpSite(
  { keyType, hostKeyTypes = ['ed25519', 'ecdsa'], ...serverOptions } = {},
  { local, remote } = {},
) {
  const key = keyType && (await clientKey(keyType));
  const authenticateKey = key && ((login) => login.key.matches(key.public) && { root: served.root });
  const hostKeys = hostKeyTypes.map((type) => keyPair(type, 'host').private);
  const served = await serveSftp({ files: remote, hostKeys, authenticateKey, ...serverOptions });
  const { server, sftpPort: port } = served;
  const publicHostKeys = hostKeyTypes.map((type) => keyPair(type, 'host').public.trim());
  const home = scratchFolder({
    '.ssh/known_hosts': publicHostKeys.map((line) => `[${HOST}]:${port} ${line}\n`).join(''),
    askpass: '#!/bin/sh\necho secret\n',
    ...(key && { key: key.private, 'key.pub': key.public }),
  });
  for (const name of key ? ['askpass', 'key'] : ['askpass']) fs.chmodSync(path.join(home, name), 0o700);
  const localRoot = scratchFolder(local);

  const uploads = [];
  const downloads = [];
  server.on('ftp:upload', ({ path, bytes }) => uploads.push({ path, bytes }));
  server.on('ftp:download', ({ path, bytes }) => downloads.push({ path, bytes }));

  return {
    ...served,
    host: HOST,
    port,
    user: 'user',
    password: key ? undefined : 'secret',
    privateKey: key?.private,
    keyFile: key && path.join(home, 'key'),
    knownHostsFile: path.join(home, '.ssh/known_hosts'),
    hostFingerprints: publicHostKeys.map(fingerprint),
    home,
    localRoot,
    remoteRoot: served.root,
    localPath: (name) => path.join(localRoot, name),
    localSize: (name) => fs.statSync(path.join(localRoot, name)).size,
    run: (command, args, options) => runProgram(command, args, { home, cwd: localRoot, ...options }),
    uploads,
    downloads,
  };
}

/** PuTTY cannot read every key that ssh2 makes. */
async function clientKey(type) {
  const home = scratchFolder();
  await runProgram('ssh-keygen', ['-q', '-t', type, ...(type === 'rsa' ? ['-b', '2048'] : []), '-N', '', '-f', 'key'], {
    home,
  });
  const read = (name) => fs.readFileSync(path.join(home, name), 'utf8');
  return { private: read('key'), public: read('key.pub') };
}

function fingerprint(line) {
  const digest = createHash('sha256').update(line.split(' ')[1], 'base64').digest('base64');
  return `SHA256:${digest.replace(/=$/, '')}`;
}
