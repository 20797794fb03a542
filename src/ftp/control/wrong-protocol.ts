/** What other protocols send first, one character for each byte, with the log line for each. */
const OPENINGS: [RegExp, string][] = [
  [
    /^\x16\x03/,
    'The client starts with TLS (implicit TLS), but this port starts in plain FTP. ' +
      "Choose explicit TLS (FTPES) in the client, or give it a port that is started with protocol: 'ftps'.",
  ],
  [
    /^SSH-\d/,
    'The client speaks SSH (SFTP), but this port serves FTP. ' +
      "Choose FTP in the client, or give it a port that is started with protocol: 'sftp'.",
  ],
  [
    /^(PROXY (TCP|UNK)|\r\n\r\n\0\r\nQ)/,
    'The client has sent a PROXY header. If it is your proxy, add its address to the trustedProxies option.',
  ],
];

/** Gives a line for the log if these bytes begin another protocol. */
export function explainWrongProtocol(chunk: Buffer): string | undefined {
  const start = chunk.toString('latin1', 0, 9);
  return OPENINGS.find(([opening]) => opening.test(start))?.[1];
}
