import type { SecureContext, TlsOptions } from 'node:tls';
import { createContext } from './client-tls';

/**
 * This is the longest lifetime that TLS 1.3 allows. A session that must be resumed has to last as long as its control
 * connection.
 */
const LONGEST_SESSION_SECONDS = 7 * 24 * 3600;

/** Builds the secure context once for each `tlsOptions` object, so that replacing the object replaces the certificate. */
export class Certificates {
  private current?: { options: TlsOptions; context: SecureContext };

  /** Throws if the options are unusable. */
  sharedContext(options: TlsOptions): SecureContext {
    return this.current?.options === options ? this.current.context : this.rebuild(options);
  }

  rebuild(options: TlsOptions): SecureContext {
    this.current = { options, context: createContext(options) };
    return this.current.context;
  }

  /** A context with ticket keys of its own: only sessions that began under it can resume under it. */
  privateContext(options: TlsOptions): SecureContext {
    return createContext({ sessionTimeout: LONGEST_SESSION_SECONDS, ...options, ticketKeys: undefined });
  }
}
