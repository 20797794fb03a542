import { now } from '../support/clock';
import type { Context } from './context';
import type { Target } from './resolve';

const PROGRESS_INTERVAL_MS = 100;

/** Counts one transfer, for the server's stats, the connection's closing line and `ftp:progress`. */
export class Meter {
  bytes = 0;
  private readonly startedAt = now();
  private reportedAt = -Infinity;
  private isRunning = true;

  constructor(
    private readonly context: Context,
    private readonly direction: 'upload' | 'download',
  ) {
    context.visitor.hub.stats.activeTransfers++;
  }

  get duration(): number {
    return Math.round(now() - this.startedAt);
  }

  count(bytes: number, target: Target): void {
    const { visitor, gate } = this.context;
    this.bytes += bytes;
    if (!this.isRunning || visitor.hub.server.listenerCount('ftp:progress') === 0) return;
    if (now() - this.reportedAt < PROGRESS_INTERVAL_MS) return;
    this.reportedAt = now();
    const event = gate.eventFor(target, { direction: this.direction, bytes: this.bytes, duration: this.duration });
    visitor.guard('A listener of ftp:progress', () => visitor.hub.server.emit('ftp:progress', event));
  }

  /** `refused` is a transfer that never began, and counts as neither of the others. */
  stop(outcome: 'completed' | 'failed' | 'refused'): void {
    if (!this.isRunning) return;
    this.isRunning = false;
    const { stats } = this.context.visitor.hub;
    const isUpload = this.direction === 'upload';
    stats.activeTransfers--;
    for (const totals of [stats, this.context.visitor.activity]) {
      totals[isUpload ? 'bytesUploaded' : 'bytesDownloaded'] += this.bytes;
      if (outcome === 'completed') totals[isUpload ? 'uploads' : 'downloads']++;
    }
    if (outcome === 'failed') stats[isUpload ? 'failedUploads' : 'failedDownloads']++;
  }
}
