import { curl } from './curl.mjs';
import { lftp } from './lftp.mjs';
import { scp, sftp } from './openssh.mjs';
import { paramiko } from './paramiko.mjs';
import { promiseSftp } from './promise-sftp.mjs';
import { psftp } from './psftp.mjs';
import { rclone } from './rclone.mjs';
import { ssh2SftpClient, ssh2SftpClientFast } from './ssh2-sftp-client.mjs';

/** A driver has a method for each operation that its client can do, as the FTP drivers have. */
export const sftpClients = [
  sftp,
  scp,
  curl,
  lftp,
  rclone,
  paramiko,
  psftp,
  ssh2SftpClient,
  ssh2SftpClientFast,
  promiseSftp,
];
