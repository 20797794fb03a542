import { clearTimeout, setTimeout } from '../../support/clock';
import type { ControlChannel } from '../control/control-channel';
import type { Dialect } from '../dialect';
import { FtpError } from '../wire/reply';
import { DataConnection, type ActiveTarget, type DataContext } from './data-connection';
import type { PassivePorts, PortRequest } from './passive-ports';
import type { Claim, Owner } from './port-claims';
import type { Transfer } from './transfer';

/** How long an upload that has been refused midway is still read and thrown away, so that its client sees the reply. */
const DISCARD_MS = 500;

export interface ChannelContext extends DataContext {
  readonly control: ControlChannel;
  readonly dialect: Dialect;
}

export interface PassiveOffer extends Pick<PortRequest, 'host' | 'range' | 'bindAddress'> {
  onUnused(port: number): void;
}

/** One client's data connections: the target that PASV or PORT has set up for the next transfer, and the running transfer. */
export class DataChannel implements Owner {
  claims: readonly Claim[] = [];
  transfer?: Transfer;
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

  /** Reserves a passive port for one transfer, and returns its number. */
  async listen(offer: PassiveOffer): Promise<number> {
    this.reset();
    const connection = new DataConnection(this.context, this.ports.fastUploads);
    const claim = await this.ports.reserve({
      host: offer.host,
      range: offer.range,
      bindAddress: offer.bindAddress,
      owner: this,
      isCancelled: () => this.context.control.isClosed,
      onSocket: (socket) => connection.attach(socket),
      onExpiry: (port) => {
        offer.onUnused(port);
        connection.fail(new FtpError(425, 'Nobody connected to the passive port in time.'));
      },
    });
    return this.adopt(claim, connection, offer);
  }

  /** Sets the address for active mode. Unlike a passive port, it stays valid for later transfers. */
  dialTo(target: ActiveTarget): void {
    this.reset();
    this.target = target;
  }

  connectionForTransfer(): DataConnection {
    if (this.passive) return this.passive.connection;
    if (this.target) return new DataConnection(this.context, this.ports.fastUploads, this.target);
    throw noDataChannel();
  }

  /**
   * Ends a transfer's use of its data connection. If the client may still be reading or writing, the socket stays open
   * for a while, because closing it could cause a reset. Only the latest such socket is kept, so they cannot pile up.
   */
  endTransfer(transfer: Transfer): void {
    const { connection } = transfer;
    this.transfer = undefined;
    transfer.finish();
    const lingerMs = this.windDown(transfer);
    this.closeFinished();
    if (transfer.isAnnounced) this.reportUnusedPort();
    this.passive?.claim.abandon();
    this.passive = undefined;
    this.hide();
    if (lingerMs === 0 || this.context.control.isClosed) connection.close();
    else
      this.finished = {
        connection,
        timer: lingerMs < Infinity ? setTimeout(() => connection.close(), lingerMs) : undefined,
      };
  }

  reset(): void {
    const { passive } = this;
    this.reportUnusedPort();
    this.passive = this.target = undefined;
    if (!passive) return;
    passive.claim.abandon();
    passive.connection.close();
    this.hide();
  }

  close(): void {
    this.reset();
    this.closeFinished();
    this.ports.forget(this);
  }

  private reportUnusedPort(): void {
    const { passive } = this;
    if (passive?.claim.state === 'waiting') passive.offer.onUnused(passive.claim.port);
  }

  private adopt(claim: Claim, connection: DataConnection, offer: PassiveOffer): number {
    this.passive = { claim, connection, offer };
    if (this.context.control.isClosed) {
      claim.release();
      this.close();
    } else {
      const cancel = (): void => {
        claim.abandon();
        connection.fail(new FtpError(425, 'The passive port was closed.'));
      };
      const { client, dialect, control } = this.context;
      client.shown.pasv = dialect.showPassivePort({ number: claim.port, cancel }, control.localAddress);
    }
    return claim.port;
  }

  /** Gives the time for which the socket should stay open. */
  private windDown({ phase }: Transfer): number {
    const { client } = this.context;
    const socket = client.shown.dataSocket;
    if (phase === 'receiving') {
      socket?.resume();
      return DISCARD_MS;
    }
    if (socket?.destroyed !== false || (phase !== 'committing' && phase !== 'done')) return 0;
    client.guard('_closeSocket()', () => client.connection._closeSocket(socket));
    return Infinity;
  }

  private closeFinished(): void {
    clearTimeout(this.finished?.timer);
    this.finished?.connection.close();
    this.finished = undefined;
  }

  private hide(): void {
    const { shown } = this.context.client;
    shown.pasv = shown.dataSocket = null;
  }
}

export function noDataChannel(): FtpError {
  return new FtpError(425, 'Send PASV, EPSV, PORT or EPRT first.');
}
