import type { ControlListener } from '../control/control-channel';
import { ClientTls, peerCertificate } from '../net/tls';
import { FtpError } from '../protocol/reply';
import { startTimer } from '../support/waiting';
import type { Session } from './session';

/** Throws if there are no usable `tlsOptions`. A client keeps the certificate that it started with. */
export function prepareTls({ options, settings, shared }: Session): ClientTls {
  const { tlsOptions, allowUnauthorizedTls } = options;
  if (!tlsOptions) throw new FtpError(502, 'TLS is not available on this server.');
  const context = settings.requireTlsSessionReuse
    ? shared.certificates.privateContext(tlsOptions)
    : shared.certificates.sharedContext(tlsOptions);
  return new ClientTls(tlsOptions, context, Boolean(allowUnauthorizedTls));
}

/** Resolves to whether the handshake succeeded. If not, the connection is being closed. */
export async function secureControl(session: Session, tls: ClientTls, listener: ControlListener): Promise<boolean> {
  const { connection } = session;
  const { socket, done } = session.control.upgrade(listener, (raw) => tls.secure(raw, 'control'));
  const timer = startTimer(session.settings.handshakeTimeout, () =>
    socket.destroy(new Error('no TLS handshake in time')),
  );
  connection.socket = socket;
  try {
    await done;
  } catch (error) {
    socket.destroy(error as Error);
    return false;
  } finally {
    clearTimeout(timer);
  }
  if (socket.destroyed) return false;
  const certificate = session.options.tlsOptions?.requestCert ? peerCertificate(socket) : undefined;
  connection.clientCertificate = certificate && { ...certificate, verified: socket.authorized };
  connection.secure = true;
  session.tls = tls;
  session.parameters.isDataClear = false;
  return true;
}
