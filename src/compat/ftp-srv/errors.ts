// The classes of `ftpErrors`. Programs throw them, and their `code` never picks a reply.

class CodedError extends Error {
  constructor(
    name: string,
    message: string | undefined,
    public code: number,
  ) {
    super(message);
    this.name = name;
  }
}

export class GeneralError extends CodedError {
  constructor(message?: string, code = 400) {
    super('GeneralError', message, code);
  }
}

export class SocketError extends CodedError {
  constructor(message?: string, code = 500) {
    super('SocketError', message, code);
  }
}

export class FileSystemError extends CodedError {
  constructor(message?: string, code = 400) {
    super('FileSystemError', message, code);
  }
}

export class ConnectorError extends CodedError {
  constructor(message?: string, code = 400) {
    super('ConnectorError', message, code);
  }
}
