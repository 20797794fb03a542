import { requirePeer } from '../../support/peer';

export type Ssh2 = typeof import('ssh2');

export function loadSsh2(): Ssh2 {
  return requirePeer('ssh2', 'SFTP', () => {
    // eslint-disable-next-line no-useless-catch -- Outside a `try`, bundlers would demand ssh2 of programs that serve only FTP.
    try {
      return require('ssh2') as Ssh2;
    } catch (error) {
      throw error;
    }
  });
}
