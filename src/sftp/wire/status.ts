/** The status codes of SFTP version 3 (draft-ietf-secsh-filexfer-02, section 7). */
export const Status = {
  OK: 0,
  EOF: 1,
  NO_SUCH_FILE: 2,
  PERMISSION_DENIED: 3,
  FAILURE: 4,
  BAD_MESSAGE: 5,
  OP_UNSUPPORTED: 8,
} as const;
export type Status = (typeof Status)[keyof typeof Status];

/** A request that the front end itself turns down. The client sees the message. */
export class StatusError extends Error {
  constructor(
    readonly status: Status,
    message: string,
  ) {
    super(message);
  }
}

/** Bytes after which no request can be told from the next, so the channel has to end. */
export class ProtocolError extends Error {}
