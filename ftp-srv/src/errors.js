'use strict';
const { ftpErrors } = require('../index.js');
const { GeneralError, SocketError, FileSystemError, ConnectorError } = ftpErrors;

module.exports = { GeneralError, SocketError, FileSystemError, ConnectorError };
