import { LogLevel } from '../../api/options';
import type { Client } from '../../core/client';
import { clearTimeout, now } from '../../support/clock';
import { errorCode } from '../../support/errors';
import { startTimer } from '../../support/waiting';
import type { ControlChannel } from '../control/control-channel';
import { FtpError } from '../wire/reply';
import type { Certificates } from './certificates';
import { ClientTls, peerCertificate } from './client-tls';

/** A client that sent no PROT gets at least this long to start TLS on a download's data connection. */
const HELLO_WAIT_MS = 1000;
const OLD_TLS = /^ERR_SSL_(UNSUPPORTED_PROTOCOL|VERSION_TOO_LOW|NO_SHARED_CIPHER|NO_SUITABLE_SIGNATURE|LEGACY_SIGALG)/;
const NOT_TLS = /^ERR_SSL_(WRONG_VERSION_NUMBER|UNKNOWN_PROTOCOL|HTTP_REQUEST|PACKET_LENGTH_TOO_LONG)/;
const CERTIFICATE_REFUSED = /^ERR_SSL_.*ALERT.*(UNKNOWN_CA|CERTIFICATE)/;

/** TLS as one client has set it up. */
export class Security {
  /** Present once the control connection is encrypted. */
  tls?: ClientTls;
  /**
   * Whether data is encrypted. RFC 4217 says that it is not until PROT P, but many clients encrypt without it, so
   * while it is `unstated` each data connection shows by its first bytes.
   */
  protection: 'clear' | 'private' | 'unstated' = 'clear';
  /** How long to wait for those bytes before sending in clear. */
  helloWait = HELLO_WAIT_MS;
  private bytesBeforeTls = 0;
  private hasExplainedAuth = false;

  constructor(
    private readonly client: Client,
    private readonly control: ControlChannel,
    private readonly certificates: Certificates,
  ) {}

  get requiresDataTls(): boolean {
    const { requireDataTls, requireTlsSessionReuse } = this.client.settings;
    return requireDataTls === true || requireTlsSessionReuse === true;
  }

  get clearDataExplanation(): string {
    const option = this.client.settings.requireDataTls ? 'requireDataTls' : 'requireTlsSessionReuse';
    return `Refused a data connection without TLS, by the ${option} option. Set the client to encrypt its data too (PROT P).`;
  }

  /** Throws if there are no usable `tlsOptions`. A client keeps the certificate that it started with. */
  prepare(): ClientTls {
    const { options, settings } = this.client;
    const { tlsOptions, allowUnauthorizedTls } = options;
    if (!tlsOptions) {
      this.explainMissingCertificate();
      throw new FtpError(502, 'TLS is not available on this server.');
    }
    const context = settings.requireTlsSessionReuse
      ? this.certificates.privateContext(tlsOptions)
      : this.certificates.sharedContext(tlsOptions);
    return new ClientTls(tlsOptions, context, Boolean(allowUnauthorizedTls));
  }

  /** Resolves to whether the handshake succeeded. If not, the connection is being closed. */
  async secureControl(tls: ClientTls): Promise<boolean> {
    const { connection, settings, options } = this.client;
    const startedAt = now();
    this.bytesBeforeTls = this.control.socket.bytesRead;
    const { socket, done } = this.control.upgrade((raw) => tls.secure(raw, 'control'));
    const timer = startTimer(settings.handshakeTimeout, () => socket.destroy(new Error('no TLS handshake in time')));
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
    const certificate = options.tlsOptions?.requestCert ? peerCertificate(socket) : undefined;
    connection.clientCertificate = certificate && { ...certificate, verified: socket.authorized };
    connection.secure = true;
    this.tls = tls;
    // A slow device or network makes the control handshake slow, and will need more time on data connections too.
    this.helloWait = HELLO_WAIT_MS + 2 * (now() - startedAt);
    this.forgetProtection();
    return true;
  }

  forgetProtection(): void {
    if (this.tls) this.protection = 'unstated';
  }

  /** A device says nothing of why its handshake has failed, so the log gives the remedy. */
  remedyFor(error: Error): string | undefined {
    const { arrival, isEncrypted } = this.control;
    const code = errorCode(error) ?? '';
    if (!isEncrypted || this.tls) return undefined;
    if (OLD_TLS.test(code)) {
      return (
        'The client may know only TLS 1.0 or 1.1, only old ciphers, or only RSA certificates. ' +
        "For the first two, add minVersion: 'TLSv1' and ciphers: 'DEFAULT@SECLEVEL=0' to tlsOptions."
      );
    }
    const hasSentHello = arrival.socket.bytesRead > this.bytesBeforeTls && !NOT_TLS.test(code);
    if (!hasSentHello && arrival.protocol === 'ftps') {
      return 'This port expects TLS from the first byte. Choose implicit TLS in the client, or give it the port of its own protocol.';
    }
    if (hasSentHello && (!code || CERTIFICATE_REFUSED.test(code)) && !this.client.options.tlsOptions?.requestCert) {
      return "The client may not trust the server's certificate. Install the certificate in the client, or use one that it trusts.";
    }
    return undefined;
  }

  private explainMissingCertificate(): void {
    // Clients try AUTH TLS and then AUTH SSL.
    if (this.hasExplainedAuth) return;
    this.hasExplainedAuth = true;
    this.client.log(
      LogLevel.WARN,
      'Refused AUTH TLS, because the server has no certificate. Give it one with the tlsOptions option, or choose plain FTP in the client. ' +
        'This is harmless if the client goes on without TLS.',
    );
  }
}
