import { FtpError } from '../protocol/reply';
import { DataConnection, type ActiveTarget, type DataContext } from './data-connection';
import type { PassivePorts, PortRequest } from './passive-ports';
import type { Claim } from './port-claims';

export interface ChannelContext extends DataContext {
  readonly isClosed: boolean;
  showPassivePort(port: { number: number; cancel(): void } | null): void;
}

export interface PassiveOffer extends Pick<PortRequest, 'host' | 'range' | 'bindAddress'> {
  onUnused(port: number): void;
}

/** Where one client's next transfer will go: what PASV or PORT has set up. */
export class DataChannel {
  private passive?: { claim: Claim; connection: DataConnection; offer: PassiveOffer };
  private target?: ActiveTarget;
  private finished?: { connection: DataConnection; timer?: NodeJS.Timeout };

  constructor(
    private readonly context: ChannelContext,
    private readonly ports: PassivePorts,
  ) {}

  get isConfigured(): boolean {
    return this.passive !== undefined || this.target !== undefined;
  }

  /** Resolves to the port. It is good for one transfer. */
  async listen(offer: PassiveOffer): Promise<number> {
    this.reset();
    const connection = new DataConnection(this.context);
    const claim = await this.ports.reserve({
      host: offer.host,
      range: offer.range,
      bindAddress: offer.bindAddress,
      owner: this,
      isCancelled: () => this.context.isClosed,
      onSocket: (socket) => connection.attach(socket),
      onExpiry: (port) => {
        offer.onUnused(port);
        connection.fail(new FtpError(425, 'Nobody connected to the passive port in time.'));
      },
    });
    this.passive = { claim, connection, offer };
    if (this.context.isClosed) {
      claim.release();
      this.close();
    } else {
      const cancel = (): void => {
        claim.abandon();
        connection.fail(new FtpError(425, 'The passive port was closed.'));
      };
      this.context.showPassivePort({ number: claim.port, cancel });
    }
    return claim.port;
  }

  /** The target stays for later transfers. */
  dialTo(target: ActiveTarget): void {
    this.reset();
    this.target = target;
  }

  connectionForTransfer(): DataConnection {
    if (this.passive) return this.passive.connection;
    if (this.target) return new DataConnection(this.context, this.target);
    throw noDataChannel();
  }

  /**
   * Ends a transfer's use of its connection. One that the client may still be reading or writing stays open for a
   * while, since closing it could reset it. Only the latest stays, so they cannot pile up.
   */
  afterTransfer(connection: DataConnection, lingerMs: number): void {
    this.closeFinished();
    this.passive?.claim.abandon();
    this.passive = undefined;
    this.hide();
    if (lingerMs === 0 || this.context.isClosed) connection.close();
    else
      this.finished = {
        connection,
        timer: lingerMs < Infinity ? setTimeout(() => connection.close(), lingerMs) : undefined,
      };
  }

  reset(): void {
    const { passive } = this;
    this.passive = this.target = undefined;
    if (!passive) return;
    if (passive.claim.state === 'waiting') passive.offer.onUnused(passive.claim.port);
    passive.claim.abandon();
    passive.connection.close();
    this.hide();
  }

  close(): void {
    this.reset();
    this.closeFinished();
    this.ports.forget(this);
  }

  private closeFinished(): void {
    clearTimeout(this.finished?.timer);
    this.finished?.connection.close();
    this.finished = undefined;
  }

  private hide(): void {
    this.context.showPassivePort(null);
    this.context.showDataSocket(null);
  }
}

export function noDataChannel(): FtpError {
  return new FtpError(425, 'Send PASV, EPSV, PORT or EPRT first.');
}
