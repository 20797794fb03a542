import { requirePeer } from '../../support/peer';

export type Ssh2 = typeof import('ssh2');

export function loadSsh2(): Ssh2 {
  return requirePeer('ssh2', 'SFTP', () => require('ssh2') as Ssh2);
}
