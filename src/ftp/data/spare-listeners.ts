import type { Server } from 'node:net';
import { clearInterval, now, setInterval } from '../../support/clock';

const KEEP_MS = 1000;

export interface Listener {
  server: Server;
  port: number;
  /** Absent for every interface. */
  bindAddress: string | undefined;
  /** On a port that the system chose, and so worth keeping for the next transfer. */
  isReusable: boolean;
  /** False if another program has the port. */
  isListening: Promise<boolean>;
}

/**
 * Listeners between one transfer and the next. Each used port stays in TIME_WAIT for a minute, so a new one for every
 * transfer would use up the system's ports at a few hundred transfers a second.
 */
export class SpareListeners {
  /** With the time that each became spare, oldest first. */
  private readonly spare = new Map<Listener, number>();
  private timer?: NodeJS.Timeout;

  add(listener: Listener): void {
    this.spare.set(listener, now());
    this.timer ??= setInterval(() => this.closeOlderThan(now() - KEEP_MS), KEEP_MS).unref();
  }

  take(bindAddress: string | undefined): Listener | undefined {
    for (const listener of this.spare.keys()) {
      if (listener.bindAddress !== bindAddress) continue;
      this.spare.delete(listener);
      return listener;
    }
    return undefined;
  }

  closeOlderThan(time: number): void {
    for (const [listener, since] of this.spare) {
      if (since >= time) return;
      listener.server.close();
      this.spare.delete(listener);
    }
    clearInterval(this.timer);
    this.timer = undefined;
  }
}
