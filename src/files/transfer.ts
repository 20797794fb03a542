import type { Failure } from '../core/failure';
import { now } from '../support/clock';
import type { Context } from './context';
import type { TransferWatcher } from './edge';
import type { Target } from './resolve';

const PROGRESS_INTERVAL_MS = 100;

/** Counts an upload or a download, for the server's stats, the connection's closing line and `ftp:progress`. */
export abstract class Transfer<File extends { target: Target; watcher: TransferWatcher }> {
  bytes = 0;
  /** Absent until the request has passed its checks. One that never does counts as neither completed nor failed. */
  protected admitted?: File;
  private readonly startedAt = now();
  private reportedAt = -Infinity;
  private isRunning = true;

  constructor(
    protected readonly context: Context,
    private readonly direction: 'upload' | 'download',
  ) {
    context.client.hub.stats.activeTransfers++;
  }

  count(bytes: number): void {
    const { admitted, direction } = this;
    const { client, gate } = this.context;
    this.bytes += bytes;
    if (!admitted || !this.isRunning || client.hub.server.listenerCount('ftp:progress') === 0) return;
    if (now() - this.reportedAt < PROGRESS_INTERVAL_MS) return;
    this.reportedAt = now();
    const event = gate.eventFor(admitted.target, { direction, bytes: this.bytes, duration: this.duration });
    client.guard('A listener of ftp:progress', () => client.hub.server.emit('ftp:progress', event));
  }

  protected get duration(): number {
    return Math.round(now() - this.startedAt);
  }

  protected stop(failure?: Failure): void {
    if (!this.isRunning) return;
    this.isRunning = false;
    if (failure) this.admitted?.watcher.failed(this.bytes, failure.original);
    const { stats } = this.context.client.hub;
    const isUpload = this.direction === 'upload';
    stats.activeTransfers--;
    for (const totals of [stats, this.context.client.activity]) {
      totals[isUpload ? 'bytesUploaded' : 'bytesDownloaded'] += this.bytes;
      if (!failure) totals[isUpload ? 'uploads' : 'downloads']++;
    }
    if (failure && this.admitted) stats[isUpload ? 'failedUploads' : 'failedDownloads']++;
  }
}
