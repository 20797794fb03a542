import { Server, type Socket } from 'node:net';
import type { PeerCertificate, SecureContext, TlsOptions, TLSSocket } from 'node:tls';
import { setImmediate } from '../../support/clock';
import { deferred } from '../../support/waiting';

const loadTls = (): typeof import('node:tls') => require('node:tls') as typeof import('node:tls');

export function createContext(options: TlsOptions): SecureContext {
  // OpenSSL resumes a session with a client certificate only under a session id context.
  return loadTls().createSecureContext({ sessionIdContext: 'ftpd', honorCipherOrder: true, ...options });
}

export interface Handshake {
  socket: TLSSocket;
  /** Rejects if the handshake fails or the client's certificate is not acceptable. */
  done: Promise<void>;
  /** Must be called before anything is written to a data connection. */
  releaseTickets: () => void;
}

/** The server's side of TLS for one client: its control connection, then each of its data connections. */
export class ClientTls {
  /** TLS 1.2 clients without tickets resume by session id, which Node leaves to us to remember. */
  private controlSession?: { id: Buffer; state: Buffer };

  constructor(
    private readonly options: TlsOptions,
    private readonly context: SecureContext,
    private readonly allowUnauthorized: boolean,
  ) {}

  secure(raw: Socket, channel: 'control' | 'data'): Handshake {
    let isEstablished = false;
    let sendTickets: (() => void) | undefined;
    let holdsTickets = channel === 'data';

    // Never listens. A TLSSocket emits its session events on whichever server it is given.
    const sessionEvents = new Server();
    sessionEvents.on('resumeSession', (id: Buffer, answer: (error: null, state: Buffer | null) => void) => {
      answer(null, this.controlSession?.id.equals(id) ? this.controlSession.state : null);
    });
    sessionEvents.on('newSession', (id: Buffer, state: Buffer, proceed: () => void) => {
      if (channel === 'control') this.controlSession = { id, state };
      // TLS 1.3 sends tickets after the handshake. An uploader that closes without reading them resets the connection
      // and loses whatever its kernel had not sent yet. Node writes nothing until `proceed` is called.
      if (isEstablished && holdsTickets) sendTickets = proceed;
      else proceed();
    });

    const { requestCert = false, ALPNProtocols, ALPNCallback, SNICallback, pskCallback, enableTrace } = this.options;
    const passedOn = { ALPNProtocols, ALPNCallback, SNICallback, pskCallback, enableTrace };
    const socket = new (loadTls().TLSSocket)(raw, {
      ...passedOn,
      isServer: true,
      server: sessionEvents,
      secureContext: this.context,
      requestCert,
      rejectUnauthorized: requestCert && !this.allowUnauthorized,
    });

    const done = deferred();
    // Outside a tls.Server, errors after the handshake are reported under this name only.
    socket.on('_tlsError', (error: Error) => socket.destroy(error));
    socket.on('error', done.reject);
    const onHangUp = (): void => {
      if (!isEstablished) done.reject(new Error('the client hung up during the TLS handshake'));
    };
    socket.on('end', onHangUp).on('close', onHangUp);
    socket.once('secure', () => {
      isEstablished = true;
      socket.authorized = requestCert && hasVerifiedCertificate(socket);
      const isAccepted = socket.authorized || !requestCert || this.allowUnauthorized;
      // This event comes from inside OpenSSL. Code that went on from here and found the connection reset would free
      // the session under it, and crash the process.
      setImmediate(() => {
        if (isAccepted) done.resolve();
        else done.reject(new Error('the client certificate does not verify (allowUnauthorizedTls would accept it)'));
      });
    });

    const releaseTickets = (): void => {
      const send = sendTickets;
      sendTickets = undefined;
      holdsTickets = false;
      if (!send || socket.destroyed) return;
      send();
      // `end()` waits for writes but not for the tickets, and would send the FIN ahead of close_notify.
      if (socket.writable) socket.write('');
    };
    return { socket, done: done.promise, releaseTickets };
  }
}

export function peerCertificate(socket: TLSSocket): PeerCertificate | undefined {
  const certificate = socket.getPeerCertificate() as Partial<PeerCertificate> | null;
  return certificate?.raw ? (certificate as PeerCertificate) : undefined;
}

/** Only a tls.Server fills in `authorized`, so ask OpenSSL as it does. If that ever stops working, nobody verifies. */
function hasVerifiedCertificate(socket: TLSSocket): boolean {
  const { ssl } = socket as { ssl?: { verifyError?: () => Error | null } };
  // A resumed TLS 1.3 session reports no error even when it never had a certificate.
  return ssl?.verifyError !== undefined && !ssl.verifyError() && peerCertificate(socket) !== undefined;
}
