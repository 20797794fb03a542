import { requirePeer } from '../../support/peer';

export type Ssh2 = typeof import('ssh2');

export function loadSsh2(): Ssh2 {
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- An optional peer, loaded on first use.
  return requirePeer('ssh2', 'SFTP', () => require('ssh2') as Ssh2);
}
