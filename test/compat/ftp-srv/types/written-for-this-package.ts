import { FtpSrv, ftpErrors } from 'ftp-srv';

export const server = new FtpSrv({
  pasv_url: async (ip: string) => ip,
  anonymous: 'guest',
  file_format: 'ep',
  deny_extension: ['exe'],
  endOnProcessSignal: true,
  atomicUploads: true,
  afterUpload: ({ path }) => path.trim(),
});
server.on('connect', ({ newConnectionCount }) => newConnectionCount.toFixed());
server.on('login', (_login, _resolve, reject) => reject(new ftpErrors.GeneralError('No', 401)));

// @ts-expect-error: the options of ftpd keep their types.
new FtpSrv({ maxConnections: 'many' });
