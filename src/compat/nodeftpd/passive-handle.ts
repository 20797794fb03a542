import { Server, type AddressInfo } from 'node:net';
import type { PassivePort } from '../../ftp/dialect';
import { nextTick } from '../../support/clock';

/** What programs find in `connection.pasv`. The real listener is shared, so closing this gives up one claim on it. */
export class PassiveHandle extends Server {
  constructor(
    private readonly port: PassivePort,
    private readonly localAddress: string,
  ) {
    super();
  }

  override address(): AddressInfo {
    return {
      address: this.localAddress,
      family: this.localAddress.includes(':') ? 'IPv6' : 'IPv4',
      port: this.port.number,
    };
  }

  override close(callback?: () => void): this {
    this.port.cancel();
    if (callback) this.once('close', callback);
    nextTick(() => this.emit('close'));
    return this;
  }
}
