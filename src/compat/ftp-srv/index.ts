// The folder ftp-srv/ at the top of the package gives these the shape, and the types, that ftp-srv has.
import { ConnectorError, FileSystemError, GeneralError, SocketError } from './errors';

export { FtpConnection } from './connection';
export { FileSystem } from './file-system';
export { FtpServer as FtpSrv } from './server';
export const ftpErrors = { GeneralError, SocketError, FileSystemError, ConnectorError };
