// A driver has a method for each operation that its client can do, and declares:
//   modes, securities  every pairing is tested
//   tlsModes           the modes that work with TLS, if they are fewer
//   hasIpv6
//   resumesSessionsOf  the TLS versions in which data connections resume the session
//   listsOverControl   listings open no data connection
//   mangles            for an operation, a pattern for the names that the client itself gets wrong
import { basicFtp } from './basic-ftp.mjs';
import { busybox } from './busybox.mjs';
import { curl } from './curl.mjs';
import { ftplib } from './ftplib.mjs';
import { jsftp } from './jsftp.mjs';
import { lftp } from './lftp.mjs';
import { ncftp } from './ncftp.mjs';
import { promiseFtp } from './promise-ftp.mjs';
import { rclone } from './rclone.mjs';
import { tnftp } from './tnftp.mjs';
import { wget } from './wget.mjs';

export const clients = [curl, wget, lftp, ncftp, tnftp, busybox, rclone, ftplib, basicFtp, jsftp, promiseFtp];
