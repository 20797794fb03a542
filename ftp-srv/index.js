'use strict';
const { FtpSrv, FileSystem, FtpConnection, ftpErrors } = require('../dist/compat/ftp-srv/index.js');

// One assignment for each name, which is how Node finds the names that an ES module can import.
module.exports = FtpSrv;
module.exports.default = FtpSrv;
module.exports.FtpSrv = FtpSrv;
module.exports.FtpServer = FtpSrv;
module.exports.FileSystem = FileSystem;
module.exports.FtpConnection = FtpConnection;
module.exports.ftpErrors = ftpErrors;
module.exports.GeneralError = ftpErrors.GeneralError;
module.exports.SocketError = ftpErrors.SocketError;
module.exports.FileSystemError = ftpErrors.FileSystemError;
module.exports.ConnectorError = ftpErrors.ConnectorError;
