import { curl } from './curl.mjs';
import { commonsVfs, jsch } from './java.mjs';
import { lftp } from './lftp.mjs';
import { dropbear, scp, sftp } from './openssh.mjs';
import { promiseSftp } from './promise-sftp.mjs';
import { psftp } from './psftp.mjs';
import { asyncSsh, paramiko } from './python.mjs';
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
  jsch,
  commonsVfs,
  dropbear,
  asyncSsh,
];
